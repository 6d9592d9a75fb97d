"""The range and direction of the first path to arrive at each AP, from a wideband estimate."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from goia_env._compiled.jit import Bools, Complexes, Floats, Ints
from goia_env.phy._radio import SPEED_OF_LIGHT_M_S

_PADDING = 4  # taps in a resolution cell, and beams for each antenna
_DETECTION_SNR = 16.0
# The first path may lie up to a third of the comb's period ahead of the strongest. The farther
# ahead, the stronger it must be, since very late echoes wrap around to there.
_LOOKBACK = 1 / 3
_FIRST_PATH_DB = -24.0, -9.0
# The range is read where the first peak rises through this share of its top, or out of the noise.
_EDGE = 0.2
_EDGE_SNR = 9.0
# What echoes that cannot be resolved do to a clear link at 100 MHz, and how that grows with the
# resolution cell. They were fitted in a ray-traced hall, at 9 and 100 MHz.
_FLOOR_RESOLUTION_M = 3.0
_RANGE_FLOOR_M, _RANGE_FLOOR_POWER = 0.24, 0.75
_COSINE_FLOOR, _COSINE_FLOOR_POWER = 0.008, 0.5
_BLIND_COSINE_VARIANCE = 4.0  # a lone antenna's, to which all directions are much alike


class Links(NamedTuple):
    """Each AP's range and direction to one UE, from the earliest path. APs are the last axis."""

    heard: Bools  # whether any peak stands above the noise
    snrs: Floats  # of the first peak
    ranges_m: Floats  # up to an offset common to all APs, and modulo c / spacing
    cosines: Floats  # between the path and the array, modulo 2
    range_variances: Floats
    cosine_variances: Floats


class _Pulse(NamedTuple):
    """A window over the subcarriers, and the rising edge of the delay profile it gives one path."""

    window: Complexes  # of norm 1
    levels: Floats  # rising to 1
    delays: Floats  # at those levels, in resolution cells after the path's true delay


@functools.lru_cache(maxsize=16)
def _one_sided_pulse(subcarriers: int) -> _Pulse:
    """Return a window over the subcarriers that suppresses late echoes in a delay profile.

    Only the earliest path matters, so the window allows sidelobes after a peak. In return, the
    rising edge is steeper than a symmetric window's, and sidelobes before it are over 30 dB down.
    It costs about 1 dB of SNR. The result also tabulates that edge.
    """
    from scipy.linalg import solve_toeplitz  # slow to import

    lags = np.arange(subcarriers)
    # The covariance of echoes spread evenly from half a cell to 0.6 periods late, and of noise.
    soonest, latest = 0.5 / subcarriers, 0.6
    span, middle = latest - soonest, (latest + soonest) / 2
    covariance = span * np.sinc(lags * span) * np.exp(-2j * np.pi * lags * middle)
    covariance[0] += 1e-3
    window = solve_toeplitz(covariance, np.ones(subcarriers)).conj()
    delays = np.arange(-0.5, 2.5, 0.01)
    shape = np.abs(np.exp(2j * np.pi * np.outer(delays, lags) / subcarriers) @ window)
    rising = slice(shape.argmax() + 1)
    return _Pulse(window / np.linalg.norm(window), shape[rising] / shape.max(), delays[rising])


def detect_first_paths(estimate: Complexes, noise_variance: float, spacing_hz: float) -> Links:
    """Measure the range and direction of the first path to arrive at each AP.

    `estimate` (L, n, M) is the channel on n subcarriers that lie `spacing_hz` apart. Each of its
    entries has noise of the variance `noise_variance`.
    """
    aps, subcarriers, antennas = estimate.shape
    taps, each, pulse = _PADDING * subcarriers, np.arange(aps), _one_sided_pulse(subcarriers)
    weights = pulse.window[:, None] / np.sqrt(noise_variance * antennas)
    responses = np.fft.ifft(estimate * weights, taps, axis=1, norm="forward")
    # The best beam's amplitude at each delay, in standard deviations of its noise.
    profile = np.abs(np.fft.fft(responses, _PADDING * antennas, axis=2)).max(axis=2)

    # Delays wrap around, so each profile is read backwards from its strongest peak.
    strongest = profile.argmax(axis=1)
    backwards = profile[each[:, None], (strongest[:, None] - np.arange(taps)) % taps]
    first = _first_peak(backwards)
    peak = backwards[each, first]
    snrs = np.maximum(peak**2, _DETECTION_SNR)

    # Echoes distort a peak's leading edge less than its top.
    share = np.maximum(np.sqrt(_EDGE_SNR / snrs), _EDGE)
    level = share * peak
    below = (np.arange(taps) > first[:, None]) & (backwards < level[:, None])
    heard = (peak**2 >= _DETECTION_SNR) & below.any(axis=1)
    foot = below.argmax(axis=1)
    lower, upper = backwards[each, foot], backwards[each, foot - 1]
    edge = strongest - foot + (level - lower) / np.where(heard, upper - lower, 1.0)

    resolution_m = SPEED_OF_LIGHT_M_S / (subcarriers * spacing_hz)
    ranges_m = (edge / _PADDING - np.interp(share, pulse.levels, pulse.delays)) * resolution_m
    cosines = _strongest_direction(responses[each, (strongest - foot + 1) % taps])
    return Links(heard, snrs, ranges_m, cosines, *_variances(snrs, share, resolution_m, antennas))


def _first_peak(backwards: Floats) -> Ints:
    """Return, for each AP, by how many taps the earliest peak precedes the strongest one, (L,).

    `backwards` (L, taps) holds each delay profile, read from its strongest peak to earlier delays.

    A peak counts only if it stands above the noise, and is not too far below the strongest.
    """
    steps = np.arange(backwards.shape[1])
    least_db = np.interp(steps / len(steps), (0, _LOOKBACK), _FIRST_PATH_DB, right=np.inf)
    credible = (
        (backwards >= np.roll(backwards, 1, axis=1))
        & (backwards >= np.roll(backwards, -1, axis=1))
        & (backwards * 10 ** (-least_db / 20) >= backwards[:, :1])
        & (backwards**2 >= _DETECTION_SNR)
    )
    return np.asarray(np.where(credible, steps, 0).max(axis=1))


def _strongest_direction(snapshots: Complexes) -> Floats:
    """Return the direction cosine of each AP's strongest beam, from antenna samples (L, M)."""
    if snapshots.shape[1] == 1:
        return np.zeros(len(snapshots))
    beams = 16 * snapshots.shape[1]
    pattern = np.abs(np.fft.fft(snapshots, beams))
    best = pattern.argmax(axis=1)
    around = (best[:, None] + np.array([-1, 0, 1])) % beams
    left, top, right = np.take_along_axis(pattern, around, axis=1).T
    curvature = np.maximum(2 * top - left - right, 1e-30)  # of the parabola through those three
    return np.asarray(2 * (best + (right - left) / (2 * curvature)) / beams)


def _variances(
    snrs: Floats, edge_shares: Floats, resolution_m: float, antennas: int
) -> tuple[Floats, Floats]:
    """Return the variances of each AP's measured range, in m², and direction cosine, if unblocked.

    Each is a noise term plus a floor from unresolved echoes. `edge_shares` is the fraction of the
    delay profile's first peak at which the arrival is read. `resolution_m` is c / bandwidth.
    """
    coarseness = resolution_m / _FLOOR_RESOLUTION_M
    ranges = resolution_m**2 / snrs + (_RANGE_FLOOR_M * coarseness**_RANGE_FLOOR_POWER) ** 2
    if antennas == 1:
        return ranges, np.full(len(snrs), _BLIND_COSINE_VARIANCE)
    cramer_rao = 6 / (np.pi**2 * (antennas**2 - 1) * snrs * edge_shares**2)
    return ranges, cramer_rao + (_COSINE_FLOOR * coarseness**_COSINE_FLOOR_POWER) ** 2
