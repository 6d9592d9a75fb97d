"""The rules for Q_loc, the REs that locate a UE, and the sites on which they can work."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Floats, Ints, Real, inline, kernel
from goia_env._compiled.vector_math import larger
from goia_env._scenario.fields import Scenario, variants
from goia_env._support.errors import GoiaError, ScenarioError
from goia_env.phy._bound import (
    Information,
    Matrix,
    combined,
    covariance_of,
    information_of,
    least_variance,
    link_sums,
    speb,
    squared_bound,
    subcarrier_variance,
    trace_and_determinant,
    variance_from,
)
from goia_env.phy._geometry import ap_positions, area_grid, as_gains, as_positions
from goia_env.phy._path_gain import PathGain, path_gains
from goia_env.phy._radio import MAX_DEMAND_RES, Radio, radio_of, whole_res
from goia_env.phy._rate import communication_res

MarginTerms: TypeAlias = tuple[Real, Real, Real, Real, Real, Real]

_GRID_POINTS = 101
_TIE = 1e-9
_ELLIPSE_SIGMAS = 3


@inline
def narrowband_res(information: Information, target_m: float, radio: Radio) -> int:
    one_re = squared_bound(information, 1, subcarrier_variance(0.0, radio), radio)
    return whole_res(one_re * (1 / target_m**2))


@kernel
def wideband_res(information: Information, target_m: float, radio: Radio) -> int:
    """Bisects: information grows with more REs, and a wider band never hurts."""
    too_few, fewest = 0, narrowband_res(information, target_m, radio)
    while fewest - too_few > 1:
        middle = (too_few + fewest) // 2
        bound = squared_bound(information, middle, variance_from(0, middle, radio), radio)
        if bound <= target_m**2:
            fewest = middle
        else:
            too_few = middle
    return fewest


@inline
def margin_terms(
    information: Information, prior: Matrix, target_m: float, radio: Radio
) -> MarginTerms:
    """ε² det J - tr J for J = n s (v D + A) + `prior`, as a polynomial in n and v."""
    by_range, by_angle = information[:3], information[3:]
    scale, squared = radio.detector_scale, target_m * target_m
    range_trace, range_determinant = trace_and_determinant(by_range)
    angle_trace, angle_determinant = trace_and_determinant(by_angle)
    prior_trace, prior_determinant = trace_and_determinant(prior)
    return (
        squared * scale * scale * range_determinant,
        squared * scale * scale * _mixed_determinant(by_range, by_angle),
        squared * scale * scale * angle_determinant,
        scale * (squared * _mixed_determinant(by_range, prior) - range_trace),
        scale * (squared * _mixed_determinant(by_angle, prior) - angle_trace),
        squared * prior_determinant - prior_trace,
    )


@inline
def _mixed_determinant(one: Matrix, other: Matrix) -> Real:
    return one[0] * other[2] + one[2] * other[0] - 2 * one[1] * other[1]


@inline
def margin(terms: MarginTerms, count: Real, variance: Real) -> Real:
    """Above 0 if `count` REs with that v meet ε."""
    squares = variance * (variance * terms[0] + terms[1]) + terms[2]
    return count * (count * squares + (variance * terms[3] + terms[4])) + terms[5]


@inline
def _suffice(count: int, terms: MarginTerms, radio: Radio) -> bool:
    return bool(margin(terms, float(count), least_variance(count, radio)) > 0)


@kernel
def fewest_res(terms: MarginTerms, at_least: int, radio: Radio) -> int:
    """The fewest REs that meet ε, wherever they start."""
    too_few, stride = at_least - 1, 1
    while not _suffice(too_few + stride, terms, radio):
        too_few, stride = too_few + stride, 2 * stride
        if too_few >= MAX_DEMAND_RES - 1:
            return int(MAX_DEMAND_RES)
    while stride > 1:
        stride //= 2
        too_few += 0 if _suffice(too_few + stride, terms, radio) else stride
    return min(too_few + 1, int(MAX_DEMAND_RES))


@inline
def ellipse_axes(covariance: Matrix) -> tuple[float, float, float, float]:
    """The two half axes of the 3σ ellipse, as (x, y) each."""
    xx, xy, yy = covariance
    mean, gap = (xx + yy) / 2, math.sqrt(((xx - yy) / 2) ** 2 + xy**2)
    cosine = (xx - yy) / (2 * gap) if gap > 0 else 1.0  # of twice the major axis's angle
    along = math.sqrt(larger(1 + cosine, 0.0) / 2)
    across = math.copysign(math.sqrt(larger(1 - cosine, 0.0) / 2), xy)
    major = _ELLIPSE_SIGMAS * math.sqrt(mean + gap)
    minor = _ELLIPSE_SIGMAS * math.sqrt(larger(mean - gap, 0.0))
    return major * along, major * across, -minor * across, minor * along


@inline
def push_covariance(information: Information, scale: float, radio: Radio) -> Matrix:
    """That of a fix from one RE."""
    one_re = combined(information, subcarrier_variance(0.0, radio), scale, (0.0, 0.0, 0.0))
    return covariance_of(one_re, radio)


def worst_case_position(scenario: Scenario, path_gain: PathGain | None = None) -> Floats:
    """The position x̃ with the largest bound, (2,), in metres.

    The search covers a 101 x 101 grid that includes the border, less the points within 1 m of an
    AP, each point with its own true gains. Ties go to the smallest x, then the smallest y.

    Args:
        path_gain: replaces `path_gains`.

    Raises:
        ScenarioError: if the Fisher matrix of one RE is singular at some point of the grid.
    """
    if path_gain is None:
        return np.array(_built_in_worst_case(scenario))
    return np.array(_search_grid(scenario, path_gain))


@functools.lru_cache(maxsize=256)
def _built_in_worst_case(scenario: Scenario) -> tuple[float, float]:
    return _search_grid(scenario, path_gains)


def _search_grid(scenario: Scenario, path_gain: PathGain) -> tuple[float, float]:
    grid = area_grid(scenario, _GRID_POINTS)
    distances = np.linalg.norm(grid[:, None, :] - ap_positions(scenario), axis=-1)
    grid = grid[distances.min(axis=1) > 1]
    if len(grid) == 0:
        raise ScenarioError("The whole area is within 1 m of an AP. Raise area_side_m.")
    bounds = speb(grid, path_gain(grid, scenario), scenario)
    x, y = grid[np.argmax(bounds >= bounds.max() * (1 - _TIE))]
    if np.isinf(bounds.max()):
        raise _cannot_locate("The worst-case search", scenario, f"at ({x:g}, {y:g}) m")
    return float(x), float(y)


@functools.lru_cache(maxsize=256)
def check_fix_possible(scenario: Scenario) -> None:
    """A fix can live with a bound that is singular along some lines, but not all over the area."""
    grid = area_grid(scenario, 24)
    if np.isinf(speb(grid, np.ones(scenario.num_aps), scenario)).mean() > 0.5:
        raise _cannot_locate("The network", scenario, "over most of the area")


def _cannot_locate(who: str, scenario: Scenario, where: str) -> ScenarioError:
    return ScenarioError(
        f"{who} cannot locate a UE: with num_aps={scenario.num_aps}, "
        f"num_antennas={scenario.num_antennas} and num_subcarriers={scenario.num_subcarriers} "
        f"the Fisher matrix of one RE is singular {where}. Add APs, antennas or "
        "subcarriers, move the APs off one line (ap_positions_m), or set localization='none'."
    )


def _informations(positions: Floats, gains: Floats, scenario: Scenario) -> list[Information]:
    """For each row of `positions` (R, 2) and `gains` (R, L)."""
    sums = link_sums(positions[:, 0], positions[:, 1], gains.T, scenario)
    return list(zip(*information_of(sums, radio_of(scenario)), strict=True))


def _at_one_position(
    rule: Callable[[Information, float, Radio], int],
    positions: Floats,
    gains: Floats,
    scenario: Scenario,
) -> list[int]:
    radio = radio_of(scenario)
    return [
        rule(each, scenario.peb_target_m, radio)
        for each in _informations(positions, gains, scenario)
    ]


def _without_a_track(positions: Floats, gains: Floats, scenario: Scenario) -> list[int]:
    radio, fewest = radio_of(scenario), [0] * len(gains)
    spreads = [
        ellipse_axes(push_covariance(each, radio.detector_scale, radio))
        for each in _informations(positions, gains, scenario)
    ]
    major, minor = np.reshape(spreads, (-1, 2, 2)).swapaxes(0, 1)
    for offset in (0, major, -major, minor, -minor):
        for row, there in enumerate(_informations(positions + offset, gains, scenario)):
            terms = margin_terms(there, (0.0, 0.0, 0.0), scenario.peb_target_m, radio)
            fewest[row] = fewest_res(terms, fewest[row], radio)
    return fewest


def _as_surveyed(positions: Floats, gains: Floats, scenario: Scenario) -> list[int]:
    assert scenario.site is not None
    return [scenario.site.contents.res for _ in gains]


_RULES: Mapping[str, Callable[[Floats, Floats, Scenario], list[int]] | None] = variants(
    "localization",
    worst_case=functools.partial(_at_one_position, narrowband_res),
    none=None,
    wideband=functools.partial(_at_one_position, wideband_res),
    estimated=_without_a_track,
    tracked=_without_a_track,
    surveyed=_as_surveyed,
)


def makes_a_fix(scenario: Scenario) -> bool:
    return solves_for_a_fix(scenario) or _RULES[scenario.localization] is _as_surveyed


def solves_for_a_fix(scenario: Scenario) -> bool:
    return _RULES[scenario.localization] is _without_a_track


def localization_res(
    gains: ArrayLike, scenario: Scenario, *, position_m: ArrayLike | None = None
) -> Ints:
    """Q_loc, the REs that bring the bound down to ε under the scenario's `localization` rule.

    "worst_case" is ⌈SPEB of one RE / ε²⌉. "wideband" is the fewest consecutive REs, from block 0
    on, whose joint bound meets ε. "none" is 0. "estimated" is the fewest that meet ε wherever they
    start, at the worst of `position_m` and the four ends of the 3σ ellipse of a fix there.
    "tracked" is the same: the demand of a UE without a track. "surveyed" is the site's `res`.

    Args:
        gains: β or β̂, (..., L), linear. They are used as given, whatever the `gain_estimator`.
        position_m: where the bound is taken, (2,) or (..., 2). The rules that make a fix need it;
            the others take the worst-case position by default.
    """
    linear = as_gains(gains, scenario)
    if (rule := _RULES[scenario.localization]) is None:
        return np.zeros(linear.shape[:-1], dtype=np.int64)
    if position_m is None and solves_for_a_fix(scenario):
        raise GoiaError(
            f"localization={scenario.localization!r} sizes Q_loc for where a UE is. "
            "Pass position_m."
        )
    if rule is _as_surveyed and position_m is None:
        position_m = 0, 0  # any place needs the same
    positions = worst_case_position(scenario) if position_m is None else as_positions(position_m)
    shape = np.broadcast_shapes(positions.shape[:-1], linear.shape[:-1])
    rows = (np.broadcast_to(each, (*shape, each.shape[-1])) for each in (positions, linear))
    positions, linear = (each.reshape(-1, each.shape[-1]) for each in rows)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array(rule(positions, linear, scenario), dtype=np.int64).reshape(shape)


def demand_res(
    size_bytes: ArrayLike,
    gains: ArrayLike,
    scenario: Scenario,
    *,
    position_m: ArrayLike | None = None,
) -> Ints:
    """Q_u = max(Q_com, Q_loc), for sizes B (...) and the arguments of `localization_res`."""
    to_locate = localization_res(gains, scenario, position_m=position_m)
    return np.maximum(communication_res(size_bytes, gains, scenario), to_locate)
