"""The likeliest position, given links of which any may be blocked.

A link's first path is one of three kinds, and the likelihood is their mixture:

- direct: its range and cosine scatter about the truth, with heavy tails;
- a detour, such as over a rack by way of the ceiling: a little late, from the right direction;
- an echo: far later, from any direction.

The unknowns are a state (x, y, offset), where the offset is the UE's clock in metres.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env.phy._wideband_detection import Links

_DETOUR_ODDS, _DETOUR_DELAY_M, _DETOUR_SPREAD = 0.5, 2.0, 2.0  # spread: of a direct cosine's
_ECHO_DELAY_M = 15.0
_EVEN_ODDS_STRENGTH = 0.16  # 8 dB below the strongest link's, allowing for the distances
_MOST_TRUST, _TRUSTED_RESOLUTION_M = 0.8, 3.0
_OUTLIER_DENSITY = 1.5e-4  # of a false alarm, or of an echo so late that it wraps around

_GRID_POINTS = 1800
_CLOCK_LINKS = 3  # at each point, each of this many strongest links is tried as a direct one
_STARTS = 8
# The likelihood is first blurred to the size of a grid cell, and sharpens with each step.
_STEPS, _FIRST_BLUR, _SHARPENING = 14, 0.4, 0.7


class Geometry(NamedTuple):
    """The APs' placement, the area's size, and the period and resolution of measured ranges."""

    aps: Floats  # (L, 2)
    axes: Floats  # (L, 2), along each array
    height_m: float  # of the APs above the UE
    half_size_m: Floats  # (2,)
    period_m: float  # after which ranges repeat
    resolution_m: float  # c / bandwidth


class _Prediction(NamedTuple):
    """The range and direction that each AP would measure for a UE at given positions, (..., L)."""

    ranges_m: Floats
    cosines: Floats
    towards_x: Floats  # the unit vector from the AP, without its z
    towards_y: Floats


class _Fit(NamedTuple):
    """The residuals, weights and log-likelihood of candidates for a UE's (x, y, clock offset)."""

    range_errors_m: Floats  # measured less predicted, (..., L)
    cosine_errors: Floats
    range_weights: Floats  # the errors' weights in a Gauss–Newton step, (..., L)
    cosine_weights: Floats
    log_likelihood: Floats  # (...)


def solve_fixes(links: list[Links], geometry: Geometry) -> Floats:
    """Return the likeliest positions of S UEs, (S, 2), from each one's ranges and directions.

    A grid search gives several starts, which Gauss–Newton refines. Where no AP hears the UE, the
    result is the area's centre.
    """
    step_m = math.sqrt(4 * geometry.half_size_m.prod() / _GRID_POINTS)
    grid, blur_m = _grid(geometry, step_m), _FIRST_BLUR * step_m
    predicted = _Prediction(*map(_single, _predict(grid, geometry)))
    states = np.array([_starts(own, grid, predicted, blur_m, geometry) for own in links])
    stacked = Links(*(np.array(values)[:, None] for values in zip(*links, strict=True)))
    for step in range(_STEPS):
        states += _gauss_newton_step(stacked, states, blur_m * _SHARPENING**step, step_m, geometry)
        states[..., :2] = np.clip(states[..., :2], -geometry.half_size_m, geometry.half_size_m)
    scores = _fit(
        stacked, _predict(states, geometry), states[..., 2:], 0.0, geometry
    ).log_likelihood
    best = states[np.arange(len(states)), scores.argmax(axis=1), :2]
    return np.where(stacked.heard.any(axis=2), best, 0.0)


def _grid(geometry: Geometry, step_m: float) -> Floats:
    """Return the centres of cells about `step_m` wide that cover the area, (cells, 2)."""
    counts = np.clip(np.round(2 * geometry.half_size_m / step_m), 1, _GRID_POINTS).astype(int)
    ticks = [(2 * np.arange(count) + 1) / count - 1 for count in counts]
    return np.asarray(np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2) * geometry.half_size_m)


def _predict(positions: Floats, geometry: Geometry) -> _Prediction:
    """Return the range and direction that each AP would measure for a UE at `positions`."""
    dx, dy = positions[..., 0:1] - geometry.aps[:, 0], positions[..., 1:2] - geometry.aps[:, 1]
    ranges_m = np.sqrt(np.maximum(dx * dx + dy * dy + geometry.height_m**2, 1e-4))
    x, y = dx / ranges_m, dy / ranges_m
    return _Prediction(ranges_m, x * geometry.axes[:, 0] + y * geometry.axes[:, 1], x, y)


def _single(values: Floats) -> Any:
    """Return `values` as float32, to speed up the grid search, the position solver's main cost."""
    return values.astype(np.float32)


def _wrapped(values: Floats, period: float) -> Floats:
    """Return `values` less the nearest multiples of `period`."""
    return values - period * np.rint(values / period)


def _fit(
    links: Links, predicted: _Prediction, offsets_m: Floats, blur_m: float, geometry: Geometry
) -> _Fit:
    """Return the residuals, Gauss–Newton weights and log-likelihood of candidate UE states.

    A state is a position, given by its `predicted` measurements, and a clock offset in `offsets_m`.
    `blur_m` widens the likelihood, as an error of that size in the position would.
    """
    range_errors_m = _wrapped(links.ranges_m - predicted.ranges_m - offsets_m, geometry.period_m)
    cosine_errors = _wrapped(links.cosines - predicted.cosines, 2.0)
    per_m = 1 / np.sqrt(links.range_variances + blur_m**2)
    per_cosine = 1 / np.sqrt(links.cosine_variances + (blur_m / predicted.ranges_m) ** 2)
    lateness, turn_squared = range_errors_m * per_m, (cosine_errors * per_cosine) ** 2

    # Student's densities with 3 degrees of freedom, in two dimensions and in one.
    closeness = 3 / (3 + lateness**2 + turn_squared)
    direct = closeness**2 * np.sqrt(closeness) * per_m * per_cosine / (2 * math.pi)
    bearing = 3 / (3 + turn_squared / _DETOUR_SPREAD**2)
    on_bearing = bearing**2 * per_cosine * (2 / (math.pi * math.sqrt(3) * _DETOUR_SPREAD))
    detour = _DETOUR_ODDS * _delay_density(range_errors_m, _DETOUR_DELAY_M) * on_bearing
    echo = _delay_density(range_errors_m, _ECHO_DELAY_M) / 2
    is_late = np.clip(0.5 + lateness / 4, 0.0, 1.0)  # a step that the range's error softens
    clear = _chance_of_clear(links, predicted, geometry)
    direct = clear * direct
    detour = (1 - clear) * is_late * detour
    echo = (1 - clear) * is_late * echo
    density = direct + detour + echo + _OUTLIER_DENSITY

    # A direct path's range and cosine pull on the fix, and so does a detour's cosine.
    counts = np.where(links.heard, 1 / density, 0.0)
    as_direct = counts * direct * closeness * (5 / 3)
    as_detour = counts * detour * bearing * (4 / 3) / _DETOUR_SPREAD**2
    weights = as_direct * per_m**2, (as_direct + as_detour) * per_cosine**2
    return _Fit(
        range_errors_m,
        cosine_errors,
        *weights,
        np.where(links.heard, np.log(density), 0.0).sum(axis=-1),
    )


def _chance_of_clear(links: Links, predicted: _Prediction, geometry: Geometry) -> Floats:
    """Return the probability that the earliest path from a UE to each AP is the line of sight.

    A path that is faint for its `predicted` range has probably bounced. The strongest link is the
    reference, so no gain has to be calibrated. In a narrow band the result stays nearer 0.5, since
    many paths merge into the earliest peak.
    """
    strengths = links.snrs / links.snrs.max(axis=-1, keepdims=True)
    at_one_metre = strengths * predicted.ranges_m**2
    reference = np.where(strengths == 1, at_one_metre, 0.0).max(axis=-1, keepdims=True)
    odds = (at_one_metre / (_EVEN_ODDS_STRENGTH * reference)) ** 2
    trust = _MOST_TRUST * min(_TRUSTED_RESOLUTION_M / geometry.resolution_m, 1.0)
    return np.asarray(0.5 + trust * (odds / (1 + odds) - 0.5))


def _delay_density(range_errors_m: Floats, mean_m: float) -> Floats:
    """Return the exponential density, of mean `mean_m`, at the magnitudes of `range_errors_m`.

    It models how much longer an indirect path is than the line of sight.
    """
    return np.exp(np.abs(range_errors_m) / -mean_m) / mean_m


def _starts(
    links: Links, grid: Floats, predicted: _Prediction, blur_m: float, geometry: Geometry
) -> Floats:
    """Return the 8 likeliest (x, y, clock offset) of a UE on `grid`, as starts for Gauss–Newton.

    `links` holds the APs' measurements, and `predicted` those expected at each grid point. `blur_m`
    widens the likelihood, as an error of that size in the position would.
    """
    strongest = np.argsort(-links.snrs, kind="stable")[:_CLOCK_LINKS]
    single = Links(links.heard, *map(_single, links[1:]))
    offsets_m = (single.ranges_m - predicted.ranges_m).T[strongest]
    fits = (_fit(single, predicted, offset_m[:, None], blur_m, geometry) for offset_m in offsets_m)
    scores = np.array([fit.log_likelihood for fit in fits])
    points = np.argsort(-scores.max(axis=0), kind="stable")[:_STARTS]
    return np.column_stack([grid[points], offsets_m[scores[:, points].argmax(axis=0), points]])


def _gauss_newton_step(
    links: Links, states: Floats, blur_m: float, step_m: float, geometry: Geometry
) -> Floats:
    """Return a Gauss–Newton step for each candidate (x, y, clock offset) of a UE in `states`.

    `links` holds the APs' measurements. `blur_m` widens the likelihood, as an error of that size in
    the position would. A smaller `step_m` damps the step more.
    """
    predicted = _predict(states, geometry)
    fit = _fit(links, predicted, states[..., 2:], blur_m, geometry)
    ranges_m, cosines, x, y = predicted
    by_range = np.stack([x, y, np.ones_like(x)], axis=-1)
    across = geometry.axes[:, 0] - cosines * x, geometry.axes[:, 1] - cosines * y, np.zeros_like(x)
    slopes = np.concatenate([by_range, np.stack(across, axis=-1) / ranges_m[..., None]], axis=-2)
    weights = np.concatenate([fit.range_weights, fit.cosine_weights], axis=-1)[..., None]
    residuals = np.concatenate([fit.range_errors_m, fit.cosine_errors], axis=-1)[..., None]
    weighted = (slopes * weights).mT
    damping = np.eye(3) / (4 * step_m) ** 2  # for what too few direct links leave open
    return np.asarray(np.linalg.solve(weighted @ slopes + damping, weighted @ residuals)[..., 0])
