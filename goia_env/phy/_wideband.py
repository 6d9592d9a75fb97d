"""The position fix from evenly spaced subcarriers over a wide band, under multipath."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Complexes, Floats
from goia_env._scenario.fields import Scenario
from goia_env._scenario.values import read_named, real
from goia_env._support.errors import GoiaError
from goia_env.phy._geometry import ap_positions, array_axes, check_has_signal
from goia_env.phy._radio import SPEED_OF_LIGHT_M_S, from_db
from goia_env.phy._wideband_detection import detect_first_paths
from goia_env.phy._wideband_solver import Geometry, solve_fixes

MIN_COMB_SUBCARRIERS = 8


class Comb(NamedTuple):
    """The evenly spaced subcarriers on which a UE sounds the channel."""

    subcarriers: int
    spacing_hz: float


def estimate_variance(scenario: Scenario) -> float:
    """Return σ² / (p T), the noise variance of a channel estimate averaged over the T symbols."""
    return from_db(scenario.noise_power_dbm - scenario.tx_power_dbm) / scenario.num_symbols


def locate_each(
    estimates: Iterable[Complexes], scenario: Scenario, comb: Comb, height_m: float
) -> Floats:
    """Return the positions of S UEs, (S, 2), from their channel `estimates` under multipath.

    Each estimate is (L, n, M), on the n subcarriers of `comb`. The APs stand `height_m` above the
    UEs. This is `locate_wideband` without the checks of its arguments.
    """
    variance, period_m = estimate_variance(scenario), SPEED_OF_LIGHT_M_S / comb.spacing_hz
    links = [detect_first_paths(estimate, variance, comb.spacing_hz) for estimate in estimates]
    geometry = Geometry(
        aps=ap_positions(scenario),
        axes=array_axes(scenario),
        height_m=height_m,
        half_size_m=np.array(scenario.area_size_m) / 2,
        period_m=period_m,
        resolution_m=period_m / comb.subcarriers,
    )
    return solve_fixes(links, geometry)


def locate_wideband(
    estimate: ArrayLike, scenario: Scenario, *, spacing_hz: float, height_m: float = 0.0
) -> Floats:
    """Estimate a UE's position under multipath, from its channel on a comb of subcarriers.

    Each AP reads the range and direction of the first path to arrive, on its leading edge. The
    solver then finds the likeliest position and clock offset, and sets blocked links aside.

    Args:
        estimate: the least-squares channel estimate ĥ, (L, n, M), on n evenly spaced subcarriers in
            rising order, averaged over the T symbols. Its noise variance is taken to be the
            scenario's σ² / (p T).
        scenario: gives the area, the APs and the powers.
        spacing_hz: the frequency step from one subcarrier of the comb to the next.
        height_m: the height of the APs above the UE.

    Returns:
        The position (x, y) in metres, which lies inside the area. If no AP hears the UE above the
        noise, it is the area's centre.

    Raises:
        GoiaError: if there are too few APs or subcarriers, or ranges repeat within the area.
    """
    samples = np.asarray(estimate, np.complex128)
    aps, antennas = scenario.num_aps, scenario.num_antennas
    fits = samples.ndim == 3 and samples.shape[::2] == (aps, antennas)
    if not fits or samples.shape[1] < MIN_COMB_SUBCARRIERS:
        raise GoiaError(
            f"The estimate must have shape (L, n, M) = ({aps}, n, {antennas}), with n at least "
            f"{MIN_COMB_SUBCARRIERS}, not {samples.shape}."
        )
    check_has_signal(samples)
    if aps < (3 if antennas == 1 else 2):
        raise GoiaError(
            "A fix needs two APs with several antennas, or three with one. Raise num_aps."
        )
    spacing_hz = read_named("spacing_hz", real(1, 1e11), spacing_hz)
    period_m, diagonal_m = SPEED_OF_LIGHT_M_S / spacing_hz, math.hypot(*scenario.area_size_m)
    if period_m < diagonal_m:
        raise GoiaError(
            f"With spacing_hz={spacing_hz:g}, ranges repeat every {period_m:.0f} m, which is less "
            f"than the area's diagonal of {diagonal_m:.0f} m. Use a denser comb."
        )
    height_m = read_named("height_m", real(-1e4, 1e4), height_m)
    comb = Comb(samples.shape[1], spacing_hz)
    return np.array(locate_each([samples], scenario, comb, height_m)[0])
