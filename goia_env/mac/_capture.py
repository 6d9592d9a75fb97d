"""Framed slotted ALOHA with capture, in which a strong request can survive a collision."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Bools, Floats, Ints, inline
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import GoiaError
from goia_env.mac._push import framed_slotted_aloha


@inline
def resolve_capture(
    chosen_res: Ints,
    gains: Floats,
    snr: float,
    ratio: float,
    power_by_re: Floats,
    noise_factors: Floats,
    decoded: Bools,
) -> None:
    """Mark the push attempts whose SINR at one AP reaches the capture threshold.

    Args:
        chosen_res: the push RE of each attempt.
        gains: each attempt's gain β at this AP.
        snr: the transmit power over the noise power, p/σ².
        ratio: the SINR that capture needs, linear.
        power_by_re: a scratch buffer with an entry for each RE, all zero before and after.
        noise_factors: receives each attempt's interference plus noise, over the noise alone.
        decoded: is set for the captured attempts, and keeps its other entries.
    """
    for attempt in range(len(chosen_res)):
        power_by_re[chosen_res[attempt]] += gains[attempt]
    for attempt in range(len(chosen_res)):
        noise_factors[attempt] = 1 + snr * (power_by_re[chosen_res[attempt]] - gains[attempt])
        decoded[attempt] |= snr * gains[attempt] >= ratio * noise_factors[attempt]
    for attempt in range(len(chosen_res)):
        power_by_re[chosen_res[attempt]] = 0.0


def capture_push(chosen_res: ArrayLike, gains: ArrayLike, scenario: Scenario) -> Bools:
    """Return which UEs get through the push: those alone on their RE, and those captured.

    A UE is captured if at some AP β ≥ γ (Σ β of the others on its RE + σ²/p). The paper leaves
    capture out.

    Args:
        chosen_res: the push RE that each UE picked, (U,), or -1 for a UE that is silent.
        gains: the linear power gains β, (U, L).
        scenario: gives the threshold γ as `capture_db`, and the powers p and σ². Under
            `ue_classes`, each β counts with its class's power.

    Returns:
        A mask of the UEs that are heard, (U,).
    """
    heard, chosen = framed_slotted_aloha(chosen_res), np.asarray(chosen_res)
    linear = np.array(gains, dtype=np.float64)
    if (
        linear.ndim != 2
        or len(linear) != len(chosen)
        or not np.all(np.isfinite(linear) & (linear >= 0))
    ):
        raise GoiaError("gains must be linear powers of at least 0, of shape (U, L).")
    if scenario.ue_classes and len(linear) != scenario.num_ues:
        raise GoiaError(f"With ue_classes, give all {scenario.num_ues} UEs, in their order.")
    for each in scenario.classes():
        linear[each.ues] *= 10 ** ((each.scenario.tx_power_dbm - scenario.tx_power_dbm) / 10)
    ues = np.flatnonzero(chosen >= 0)
    compact_res, decoded = np.unique(chosen[ues], return_inverse=True)[1], heard[ues]
    snr = 10 ** ((scenario.tx_power_dbm - scenario.noise_power_dbm) / 10)
    for at_one_ap in linear[ues].T:
        scratch = np.zeros(len(ues)), np.zeros(len(ues))
        resolve_capture(
            compact_res, at_one_ap, snr, 10 ** (scenario.capture_db / 10), *scratch, decoded
        )
    heard[ues] = decoded
    return heard
