"""Locating a UE from a pilot on evenly spaced subcarriers, as the APs receive it."""

import math

import numpy as np

from goia_env._compiled.jit import Complexes, Floats
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import GoiaError
from goia_env.phy._geometry import array_axes
from goia_env.phy._radio import SPEED_OF_LIGHT_M_S, from_db
from goia_env.phy._wideband import MIN_COMB_SUBCARRIERS, Comb, estimate_variance, locate_each
from goia_env.sites._paths import Paths

# Ranges repeat after c / spacing. Any sooner than this, and strong echoes pass for first paths.
_LEAST_PERIOD_DIAGONALS = 1.5
_LEAST_FILLED_SHARE = 0.95  # of the band that was asked for


def comb_of(scenario: Scenario, res: int, bandwidth_hz: float) -> Comb:
    """Return the number and spacing of the subcarriers of `res` REs, spread evenly over the band.

    Raise `GoiaError` if they are too few, do not fit or fill the band, or leave ranges ambiguous.
    """
    subcarriers, grid_hz = res * scenario.num_subcarriers, scenario.subcarrier_spacing_hz
    if subcarriers < MIN_COMB_SUBCARRIERS:
        raise GoiaError(
            f"A sounding needs at least {MIN_COMB_SUBCARRIERS} subcarriers, and res={res} gives "
            f"{subcarriers}. Raise res."
        )
    in_band = math.floor(bandwidth_hz / grid_hz + 1e-9)
    if subcarriers > in_band:
        raise GoiaError(
            f"res={res} takes {subcarriers * grid_hz:g} Hz, more than bandwidth_hz="
            f"{bandwidth_hz:g}. Lower res, or raise the bandwidth, which is in Hz: 100e6."
        )
    stride, diagonal_m = in_band // subcarriers, math.hypot(*scenario.area_size_m)
    needed_m = _LEAST_PERIOD_DIAGONALS * diagonal_m
    widest = math.floor(SPEED_OF_LIGHT_M_S / (needed_m * grid_hz))
    if stride > widest:
        enough = in_band // ((widest + 1) * scenario.num_subcarriers) + 1
        remedy = f"Raise res to {enough}, or lower the bandwidth" if widest else "Shrink the area"
        raise GoiaError(
            f"With res={res} over {bandwidth_hz / 1e6:g} MHz, ranges repeat every "
            f"{SPEED_OF_LIGHT_M_S / (stride * grid_hz):.0f} m, and an area {diagonal_m:.0f} m "
            f"across needs {needed_m:.0f} m. {remedy}."
        )
    if (spanned_hz := subcarriers * stride * grid_hz) < _LEAST_FILLED_SHARE * bandwidth_hz:
        raise GoiaError(
            f"The evenly spaced subcarriers of res={res} span only {spanned_hz / 1e6:.10g} MHz of "
            f"the {bandwidth_hz / 1e6:g} MHz. Change res, or make bandwidth_hz a multiple of "
            f"{subcarriers * grid_hz / 1e6:.10g}e6."
        )
    return Comb(subcarriers, stride * grid_hz)


def gains_of(paths: Paths, scenario: Scenario) -> Floats:
    """Return each link's power gain (S, L): the sum over its paths, times the antenna gain."""
    power = np.sum(np.abs(paths.amplitudes) ** 2, axis=-1)
    return np.asarray(from_db(scenario.antenna_gain_dbi) * power)


def response(paths: Paths, place: int, scenario: Scenario, comb: Comb) -> Complexes:
    """Return the channel (L APs, n subcarriers, M antennas) of UE position number `place`.

    The subcarriers are those of `comb`, centred on the carrier.
    """
    amplitudes, turns_per_hz = paths.amplitudes[place], paths.lengths_m[place] / SPEED_OF_LIGHT_M_S
    lowest_hz = scenario.carrier_hz - comb.spacing_hz * (comb.subcarriers - 1) / 2
    # A running product along the comb is far faster than an exponential for each subcarrier.
    factors = np.empty((len(amplitudes), comb.subcarriers, amplitudes.shape[1]), np.complex128)
    factors[:, 0] = amplitudes * np.exp(-2j * np.pi * lowest_hz * turns_per_hz)
    factors[:, 1:] = np.exp(-2j * np.pi * comb.spacing_hz * turns_per_hz)[:, None]
    cosines = np.einsum("lkx,lx->lk", paths.directions[place, ..., :2], array_axes(scenario))
    antennas = np.arange(scenario.num_antennas) - (scenario.num_antennas - 1) / 2
    steering = np.exp(1j * np.pi * cosines[..., None] * antennas)
    gain = math.sqrt(from_db(scenario.antenna_gain_dbi))
    return np.asarray(gain * (np.cumprod(factors, axis=1) @ steering))


def sounded_fixes(
    paths: Paths, scenario: Scenario, comb: Comb, height_m: float, rng: np.random.Generator
) -> Floats:
    """Estimate positions (S, 2) from `paths`, each by one noisy pilot with unknown clock offset."""
    deviation = math.sqrt(estimate_variance(scenario) / 2)

    def estimate(place: int) -> Complexes:
        channel = response(paths, place, scenario, comb)
        clock = np.exp(-2j * np.pi * rng.random() * np.arange(comb.subcarriers))
        real, imaginary = rng.normal(0, deviation, (2, *channel.shape))
        return np.asarray(channel * clock[:, None] + real + 1j * imaginary)

    estimates = map(estimate, range(len(paths.amplitudes)))
    return locate_each(estimates, scenario, comb, height_m)
