"""The position fix from one RE's channel estimate."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Complexes, Floats, entry_point
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import GoiaError
from goia_env._support.seeds import whole_number
from goia_env.phy._bound import subcarrier_variance
from goia_env.phy._estimation import detected_signal
from goia_env.phy._geometry import ap_positions, array_axes, check_has_signal
from goia_env.phy._localization import check_fix_possible
from goia_env.phy._periodogram import measure_peak
from goia_env.phy._radio import Radio, radio_of
from goia_env.phy._solver import solve_fixes
from goia_env.phy._trials import Packets, Trials, new_packets, new_trials


@entry_point
def _locate(
    estimate: Complexes,
    indices: Floats,
    counts: Floats,
    packets: Packets,
    aps: Floats,
    axes: Floats,
    radio: Radio,
    trials: Trials,
) -> None:
    """Estimate one UE's position from its channel `estimate` (L, F, M), into `packets.fixes`.

    `indices` (F,) are the subcarriers' indices, and `counts` (F,) the number of REs summed on each.
    """
    for ap in range(radio.num_aps):
        peak = measure_peak(estimate[ap], indices, counts, radio)
        packets.cosines[ap, 0], packets.ranges[ap, 0] = peak
    solve_fixes(1, packets, aps, axes, radio, trials)


def locate(estimate: ArrayLike, scenario: Scenario, *, resource_block: int = 0) -> Floats:
    """Estimate a UE's position from its channel on one RE, with no other knowledge.

    The peak of each AP's periodogram gives a direction cosine and a pseudo-range, which is the
    distance plus an offset from the UE's clock. Weighted Gauss–Newton joins them, starting on both
    sides of the strongest AP. A weak AP whose measurements do not fit is set aside.

    Args:
        estimate: the channel estimate ĥ, (L, F, M), as `least_squares_estimate` gives it from all T
            symbols.
        scenario: gives the area, the APs and the radio.
        resource_block: the index of the RE's resource block.

    Returns:
        The position (x, y) in metres, which lies inside the area.

    Raises:
        ScenarioError: if the scenario has too few APs or antennas to locate anybody.
    """
    radio, samples = radio_of(scenario), np.array(estimate, np.complex128, order="C")
    shape = radio.num_aps, radio.num_subcarriers, radio.num_antennas
    if samples.shape != shape:
        raise GoiaError(f"The estimate must have shape (L, F, M) = {shape}, not {samples.shape}.")
    check_has_signal(samples)
    check_fix_possible(scenario)
    block = whole_number("resource_block", resource_block, 0, radio.num_rbs - 1)
    indices = block * shape[1] + np.arange(shape[1], dtype=np.float64)
    packets = new_packets(radio.num_aps, 1)
    energies = np.mean(np.abs(samples) ** 2, axis=(1, 2))
    for ap, energy in enumerate(energies):
        packets.signals[ap, 0], packets.weights[ap, 0] = detected_signal(energy, radio)
    packets.variances[0], packets.guesses[:] = subcarrier_variance(0.0, radio), np.nan
    site = ap_positions(scenario), array_axes(scenario), radio, new_trials(radio.num_aps)
    _locate(samples, indices, np.ones(shape[1]), packets, *site)
    return np.array(packets.fixes[:, 0])
