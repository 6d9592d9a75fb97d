"""The use-and-then-forget rate, and the REs that a payload needs."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Floats, Ints, Real, inline
from goia_env._compiled.vector_math import log, smaller
from goia_env._scenario.fields import Scenario
from goia_env.phy._geometry import as_gains
from goia_env.phy._radio import Radio, radio_of, whole_res

_BITS_PER_NAT = 1 / np.log(2)


@inline
def _efficiency(total_gain: Real, radio: Radio) -> Real:
    total_snr = radio.snr * total_gain
    sinr = radio.num_antennas * total_snr * total_snr / (2 * total_snr + radio.num_aps)
    return smaller(log(1 + sinr * radio.sinr_share) * _BITS_PER_NAT, radio.top_efficiency)


@inline
def res_to_deliver(size_bytes: float, total_gain: float, radio: Radio) -> int:
    data_symbols = (radio.num_symbols - 1) * radio.num_subcarriers
    return whole_res(8 * size_bytes / (_efficiency(total_gain, radio) * data_symbols))


def loses_weak_pushes(scenario: Scenario) -> bool:
    """The paper takes every push that is alone on its RE to be decoded."""
    return scenario.rate_model != "bound"


def least_total_gain(bits: int, radio: Radio) -> float:
    """The Σβ at which one RE carries `bits`, or infinity if it never does."""
    efficiency = bits / ((radio.num_symbols - 1) * radio.num_subcarriers)
    if efficiency > radio.top_efficiency:
        return np.inf
    sinr, antennas = (2**efficiency - 1) / radio.sinr_share, radio.num_antennas
    root = np.sqrt(sinr**2 + antennas * sinr * radio.num_aps)
    return float((sinr + root) / (antennas * radio.snr))


def spectral_efficiency(gains: ArrayLike, scenario: Scenario) -> Floats:
    """ρ = log₂(1 + γ) in bit/s/Hz, with the SINR γ = (p/σ²) M (Σβ)² / (2 Σβ + L σ²/p).

    This is the use-and-then-forget bound for maximum-ratio combining. Under `rate_model="nr"`,
    ρ = min(log₂(1 + γ/Γ), 7.2) with Γ = 3 dB, which 5G's codes reach.

    Args:
        gains: β or β̂, (..., L), linear.
    """
    return np.asarray(_efficiency(as_gains(gains, scenario).sum(axis=-1), radio_of(scenario)))


def communication_res(size_bytes: ArrayLike, gains: ArrayLike, scenario: Scenario) -> Ints:
    """Q_com = ⌈8 B / (ρ (T - 1) F)⌉, the REs that carry `size_bytes`.

    Args:
        size_bytes: B, (...).
        gains: β or β̂, (..., L), linear.
    """
    radio = radio_of(scenario)
    each = np.vectorize(lambda size, total: res_to_deliver(size, total, radio), otypes=[np.int64])
    with np.errstate(divide="ignore"):
        return np.asarray(each(size_bytes, as_gains(gains, scenario).sum(axis=-1)))
