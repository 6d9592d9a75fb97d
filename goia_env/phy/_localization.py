"""The rules for Q_loc, the number of REs that locate a UE, and the demand Q_u (eqs. 10 to 13).

`speb` in `_bound.py` defines the Fisher matrix J = n s (v D + A) of n REs, and its symbols.
"""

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
    """Return the paper's Q_loc = ⌈SPEB of one RE / ε²⌉ (eq. 11), where ε is `target_m`."""
    one_re = squared_bound(information, 1, subcarrier_variance(0.0, radio), radio)
    return whole_res(one_re * (1 / target_m**2))


@kernel
def wideband_res(information: Information, target_m: float, radio: Radio) -> int:
    """Return the fewest consecutive REs whose position error bound is at most `target_m`.

    The REs start at resource block 0. Bisection finds their number, since more REs never raise the
    bound.
    """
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
    """Return the six coefficients of ε² det J - tr J, which is positive if √(tr J⁻¹) < ε.

    ε is `target_m`. J = n s (v D + A) + `prior` is the position's Fisher matrix from n REs whose
    subcarrier indices have the variance v. `information` holds D, from delays, and A, from angles,
    and s turns a gain into an SNR. The coefficients are those of n²v², n²v, n², nv, n and 1.
    """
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
    """Return det(X + Y) - det X - det Y for two symmetric 2 × 2 matrices X and Y."""
    return one[0] * other[2] + one[2] * other[0] - 2 * one[1] * other[1]


@inline
def margin(terms: MarginTerms, count: Real, variance: Real) -> Real:
    """Return ε² det J - tr J, which is positive if `count` REs give a position error bound < ε.

    J is their Fisher matrix, and `variance` is that of their subcarrier indices. `terms` are the
    polynomial's coefficients, from `margin_terms`.
    """
    squares = variance * (variance * terms[0] + terms[1]) + terms[2]
    return count * (count * squares + (variance * terms[3] + terms[4])) + terms[5]


@inline
def _suffice(count: int, terms: MarginTerms, radio: Radio) -> bool:
    """Return whether any `count` consecutive REs give a position error bound below ε.

    That must hold wherever in the band they start. `terms` come from `margin_terms`.
    """
    return bool(margin(terms, float(count), least_variance(count, radio)) > 0)


@kernel
def fewest_res(terms: MarginTerms, at_least: int, radio: Radio) -> int:
    """Return the fewest consecutive REs that give a position error bound below ε.

    That must hold wherever in the band they start. `terms` come from `margin_terms`. The result
    lies between `at_least` and `MAX_DEMAND_RES`.
    """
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
    """Return the half axes of a position covariance's 3σ ellipse: major x, y, then minor x, y."""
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
    """Return the covariance (xx, xy, yy), in m², of a position estimated from a single RE.

    `information` comes from `information_of`. `scale` turns the gains that weight it into SNRs, and
    is 1 if they are SNRs already.
    """
    one_re = combined(information, subcarrier_variance(0.0, radio), scale, (0.0, 0.0, 0.0))
    return covariance_of(one_re, radio)


def worst_case_position(scenario: Scenario, path_gain: PathGain | None = None) -> Floats:
    """Return the position x̃ with the largest error bound, at which the paper sizes Q_loc.

    The search covers a 101 × 101 grid that includes the border, less the points within 1 m of an
    AP, each point with its own true gains. Ties go to the smallest x, then the smallest y.

    Args:
        scenario: gives the area, the APs and the radio.
        path_gain: a function to use in place of `path_gains`, with the same arguments and result.

    Returns:
        The position in metres, (2,).

    Raises:
        ScenarioError: if the Fisher matrix of one RE is singular at some point of the grid.
    """
    if path_gain is None:
        return np.array(_built_in_worst_case(scenario))
    return np.array(_search_grid(scenario, path_gain))


@functools.lru_cache(maxsize=256)
def _built_in_worst_case(scenario: Scenario) -> tuple[float, float]:
    """Return the (x, y) with the largest position error bound under `path_gains`, and cache it."""
    return _search_grid(scenario, path_gains)


def _search_grid(scenario: Scenario, path_gain: PathGain) -> tuple[float, float]:
    """Return the (x, y) with the largest position error bound on a 101 × 101 grid over the area.

    Points within 1 m of an AP are left out. Raise `ScenarioError` if none is left, or if a bound is
    infinite.
    """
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
    """Raise `ScenarioError` if the position error bound is infinite on over half of the area.

    A Fisher matrix that is singular only along some lines still lets the APs locate a UE.
    """
    grid = area_grid(scenario, 24)
    if np.isinf(speb(grid, np.ones(scenario.num_aps), scenario)).mean() > 0.5:
        raise _cannot_locate("The network", scenario, "over most of the area")


def _cannot_locate(who: str, scenario: Scenario, where: str) -> ScenarioError:
    """Return an error saying that `who` cannot locate a UE, as the Fisher matrix is singular.

    `where` names the places, such as "over most of the area". The message lists remedies.
    """
    return ScenarioError(
        f"{who} cannot locate a UE: with num_aps={scenario.num_aps}, "
        f"num_antennas={scenario.num_antennas} and num_subcarriers={scenario.num_subcarriers} "
        f"the Fisher matrix of one RE is singular {where}. Add APs, antennas or "
        "subcarriers, move the APs off one line (ap_positions_m), or set localization='none'."
    )


def _informations(positions: Floats, gains: Floats, scenario: Scenario) -> list[Information]:
    """Return, for each of R UEs, the Fisher information on its position from delays and angles.

    `positions` has the shape (R, 2), and `gains` (R, L). Each item is two matrices as (xx, xy, yy).
    """
    sums = link_sums(positions[:, 0], positions[:, 1], gains.T, scenario)
    return list(zip(*information_of(sums, radio_of(scenario)), strict=True))


def _res_at_given_positions(
    rule: Callable[[Information, float, Radio], int],
    positions: Floats,
    gains: Floats,
    scenario: Scenario,
) -> list[int]:
    """Return each UE's Q_loc as `rule(information, ε, radio)` gives it.

    `information` is the Fisher information on the position, at the UE's `positions` and `gains`.
    """
    radio = radio_of(scenario)
    return [
        rule(each, scenario.peb_target_m, radio)
        for each in _informations(positions, gains, scenario)
    ]


def _res_around_a_fix(positions: Floats, gains: Floats, scenario: Scenario) -> list[int]:
    """Return each UE's Q_loc when its position is known only by an estimate from one RE.

    The position error bound must meet ε at the UE's row of `positions`, and at the four ends of the
    axes of that estimate's 3σ ellipse.
    """
    radio, fewest = radio_of(scenario), [0] * len(gains)
    spreads = [
        ellipse_axes(push_covariance(each, radio.detector_scale, radio))
        for each in _informations(positions, gains, scenario)
    ]
    major, minor = np.reshape(spreads, (-1, 2, 2)).swapaxes(0, 1)
    for offset in (0, major, -major, minor, -minor):
        for item, there in enumerate(_informations(positions + offset, gains, scenario)):
            terms = margin_terms(there, (0.0, 0.0, 0.0), scenario.peb_target_m, radio)
            fewest[item] = fewest_res(terms, fewest[item], radio)
    return fewest


def _res_of_the_survey(positions: Floats, gains: Floats, scenario: Scenario) -> list[int]:
    """Return the same Q_loc for each UE: the REs per position fix in `scenario.site`'s survey."""
    assert scenario.site is not None
    return [scenario.site.contents.res for _ in gains]


_RULES: Mapping[str, Callable[[Floats, Floats, Scenario], list[int]] | None] = variants(
    "localization",
    worst_case=functools.partial(_res_at_given_positions, narrowband_res),
    none=None,
    wideband=functools.partial(_res_at_given_positions, wideband_res),
    estimated=_res_around_a_fix,
    tracked=_res_around_a_fix,
    surveyed=_res_of_the_survey,
)


def makes_a_fix(scenario: Scenario) -> bool:
    """Return whether UEs get position estimates, as under three values of `localization`.

    They are "estimated", "tracked" and "surveyed".
    """
    return solves_for_a_fix(scenario) or _RULES[scenario.localization] is _res_of_the_survey


def solves_for_a_fix(scenario: Scenario) -> bool:
    """Return whether the network solves for UEs' positions from the APs' measurements.

    It does if `localization` is "estimated" or "tracked".
    """
    return _RULES[scenario.localization] is _res_around_a_fix


def localization_res(
    gains: ArrayLike, scenario: Scenario, *, position_m: ArrayLike | None = None
) -> Ints:
    """Return Q_loc, the number of REs that bring a UE's position error bound down to ε.

    The scenario's `localization` chooses the rule:

    - "worst_case" is ⌈SPEB of one RE / ε²⌉, eq. 11 of the paper.
    - "wideband" is the fewest consecutive REs, from block 0 on, whose joint bound meets ε.
    - "estimated" is the fewest consecutive REs that meet ε wherever they start, at the worst of
      `position_m` and the four ends of the 3σ ellipse of a fix there.
    - "tracked" is the same, which is the demand of a UE that has no track yet.
    - "surveyed" is the site's `res`, and "none" is 0.

    Args:
        gains: the linear power gains β or their estimates β̂, (..., L). They are used as given,
            whatever the scenario's `gain_estimator`.
        scenario: gives the rule, the target ε as `peb_target_m`, the APs and the radio.
        position_m: where the bound is taken, (2,) or (..., 2), in metres. "estimated" and "tracked"
            need it. The other rules take the worst-case position by default.

    Returns:
        The numbers of REs, of shape (...).
    """
    linear = as_gains(gains, scenario)
    if (rule := _RULES[scenario.localization]) is None:
        return np.zeros(linear.shape[:-1], dtype=np.int64)
    if position_m is None and solves_for_a_fix(scenario):
        raise GoiaError(
            f"localization={scenario.localization!r} sizes Q_loc for where a UE is. "
            "Pass position_m."
        )
    if rule is _res_of_the_survey and position_m is None:
        position_m = 0, 0  # any place needs the same
    positions = worst_case_position(scenario) if position_m is None else as_positions(position_m)
    shape = np.broadcast_shapes(positions.shape[:-1], linear.shape[:-1])
    items = (np.broadcast_to(each, (*shape, each.shape[-1])) for each in (positions, linear))
    positions, linear = (each.reshape(-1, each.shape[-1]) for each in items)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array(rule(positions, linear, scenario), dtype=np.int64).reshape(shape)


def demand_res(
    size_bytes: ArrayLike,
    gains: ArrayLike,
    scenario: Scenario,
    *,
    position_m: ArrayLike | None = None,
) -> Ints:
    """Return a UE's demand Q_u = max(Q_com, Q_loc) in pull REs (eq. 13 of the paper).

    Args:
        size_bytes: the size B of the UE's reading, (...), in bytes.
        gains: the linear power gains β or their estimates β̂, (..., L).
        scenario: gives the radio, the `localization` rule and its target ε.
        position_m: where the position bound is taken, as in `localization_res`.

    Returns:
        The numbers of REs, of shape (...).
    """
    to_locate = localization_res(gains, scenario, position_m=position_m)
    return np.maximum(communication_res(size_bytes, gains, scenario), to_locate)
