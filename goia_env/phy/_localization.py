"""The position bound in closed form, the worst-case position, and the REs that locate a UE.

With the gains, phases and clock offset eliminated, n REs whose subcarrier indices have the
population variance v give the position the information

    J = n · 2 T F M (p/σ²) · (v D + A)
    D = (2π ΔF / c)² (Σ β_l u_l u_lᵀ - w wᵀ / Σ β_l),   w = Σ β_l u_l
    A = π² (M² - 1) / 12 · Σ β_l (t_l·e_l / d_l)² t_l t_lᵀ

where u_l points from AP l to the UE, t_l is its normal, d_l the distance and e_l the array's axis.
"""

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Floats, Ints, Real, inline, kernel
from goia_env._compiled.vector_math import larger
from goia_env._scenario.fields import Scenario, variants
from goia_env._support.errors import GoiaError, ScenarioError
from goia_env.phy._geometry import (
    ap_positions,
    array_axes,
    as_gains,
    as_positions,
    free_space_gains,
)
from goia_env.phy._radio import SPEED_OF_LIGHT_M_S, Radio, radio_of, whole_res
from goia_env.phy._rate import communication_res

PathGain: TypeAlias = Callable[[Floats, Scenario], ArrayLike]
# The xx, xy and yy entries of D, then those of A.
Information: TypeAlias = tuple[Real, Real, Real, Real, Real, Real]

NUM_LINK_TERMS = 8
_GRID_POINTS = 101
_TIE = 1e-9
_SINGULAR = 1e-13


@inline
def fill_link_terms(x: Real, y: Real, aps: Floats, axes: Floats, radio: Radio, out: Floats) -> None:
    """What each AP adds to the bound at (x, y) for a unit gain: u, u uᵀ and its part of A."""
    aperture = np.pi**2 * (radio.num_antennas**2 - 1) / 12
    for ap in range(radio.num_aps):
        dx, dy = x - aps[ap, 0], y - aps[ap, 1]
        distance = larger(np.sqrt(dx * dx + dy * dy), 1e-12)
        ux, uy = dx / distance, dy / distance
        angle = aperture * ((ux * axes[ap, 1] - uy * axes[ap, 0]) / distance) ** 2
        out[ap, 0], out[ap, 1] = ux, uy
        out[ap, 2], out[ap, 3], out[ap, 4] = ux * ux, ux * uy, uy * uy
        out[ap, 5], out[ap, 6], out[ap, 7] = angle * uy * uy, -angle * ux * uy, angle * ux * ux


@inline
def position_information(terms: Floats, gains: Floats, radio: Radio) -> Information:
    total = wx = wy = uxx = uxy = uyy = axx = axy = ayy = 0.0
    for ap in range(radio.num_aps):
        gain = gains[ap]
        total = total + gain
        wx, wy = wx + gain * terms[ap, 0], wy + gain * terms[ap, 1]
        uxx, uxy = uxx + gain * terms[ap, 2], uxy + gain * terms[ap, 3]
        uyy, axx = uyy + gain * terms[ap, 4], axx + gain * terms[ap, 5]
        axy, ayy = axy + gain * terms[ap, 6], ayy + gain * terms[ap, 7]
    return information_of((wx, wy, uxx, uxy, uyy, axx, axy, ayy), total, radio)


@inline
def information_of(sums: tuple[Real, ...], total: Real, radio: Radio) -> Information:
    """From the link terms' sums over the APs, weighted by the gains, and the gains' total."""
    wx, wy, uxx, uxy, uyy, axx, axy, ayy = sums
    k = (2 * np.pi / SPEED_OF_LIGHT_M_S * radio.subcarrier_spacing_hz) ** 2
    share = 1 / total
    dxx, dxy, dyy = uxx - wx * wx * share, uxy - wx * wy * share, uyy - wy * wy * share
    return k * dxx, k * dxy, k * dyy, axx, axy, ayy


@inline
def _trace_and_determinant(information: Information, variance: Real) -> tuple[Real, Real]:
    dxx, dxy, dyy, axx, axy, ayy = information
    xx, xy, yy = variance * dxx + axx, variance * dxy + axy, variance * dyy + ayy
    return xx + yy, xx * yy - xy * xy


@inline
def squared_bound(information: Information, count: Real, variance: Real, radio: Radio) -> Real:
    """tr J⁻¹ for `count` REs; infinite or NaN where J is singular."""
    trace, determinant = _trace_and_determinant(information, variance)
    samples = radio.num_symbols * radio.num_subcarriers * radio.num_antennas
    return np.abs(trace) / (count * (2 * samples * radio.snr) * larger(determinant, 0.0))


@inline
def _subcarrier_variance(block_variance: Real, radio: Radio) -> Real:
    squared = radio.num_subcarriers**2
    return squared * block_variance + (squared - 1) / 12


@inline
def _block_sums(count: int, num_rbs: int) -> tuple[float, float]:
    """Σ b and Σ b² over the blocks b of REs 0, ..., count - 1."""
    laps, n, r = float(count // num_rbs), float(num_rbs), float(count % num_rbs)
    return (
        (laps * n * (n - 1) + r * (r - 1)) / 2,
        (laps * n * (n - 1) * (2 * n - 1) + r * (r - 1) * (2 * r - 1)) / 6,
    )


@inline
def meets_target(information: Information, first: int, count: int, radio: Radio) -> bool:
    """Whether `count` consecutive REs from RE `first` on bring the bound down to ε."""
    sum_before, squares_before = _block_sums(first, radio.num_rbs)
    sum_after, squares_after = _block_sums(first + count, radio.num_rbs)
    mean = (sum_after - sum_before) / count
    variance = _subcarrier_variance((squares_after - squares_before) / count - mean**2, radio)
    return bool(squared_bound(information, count, variance, radio) <= radio.peb_target_m**2)


@inline
def narrowband_res(information: Information, radio: Radio) -> int:
    one_re = squared_bound(information, 1, _subcarrier_variance(0.0, radio), radio)
    return whole_res(one_re * (1 / radio.peb_target_m**2))


@kernel
def wideband_res(information: Information, radio: Radio) -> int:
    """Bisects: information grows with more REs, and a wider band never hurts."""
    too_few, fewest = 0, narrowband_res(information, radio)
    while fewest - too_few > 1:
        middle = (too_few + fewest) // 2
        if meets_target(information, 0, middle, radio):
            fewest = middle
        else:
            too_few = middle
    return fewest


_RULES = variants("localization", worst_case=narrowband_res, none=None, wideband=wideband_res)


def link_terms(positions: Floats, scenario: Scenario) -> Floats:
    """The link terms at `positions` (..., 2), as (L, NUM_LINK_TERMS, ...)."""
    terms = np.empty((scenario.num_aps, NUM_LINK_TERMS, *positions.shape[:-1]))
    aps, axes = ap_positions(scenario), array_axes(scenario)
    fill_link_terms(positions[..., 0], positions[..., 1], aps, axes, radio_of(scenario), terms)
    return terms


def speb(
    positions_m: ArrayLike, gains: ArrayLike, scenario: Scenario, *, res: ArrayLike = (0,)
) -> Floats:
    """The squared position error bound tr J⁻¹, in m²; infinite where J is singular.

    Args:
        positions_m: x, (..., 2).
        gains: β or β̂, (..., L), linear.
        res: the indices of the pull REs used together. RE i lies on block i mod `num_rbs`.
    """
    radio = radio_of(scenario)
    blocks = np.asarray(res) % scenario.num_rbs
    if blocks.size == 0:
        raise GoiaError("res is empty. List at least one RE.")
    variance = _subcarrier_variance(blocks.var(), radio)
    terms = link_terms(as_positions(positions_m), scenario)
    by_ap = np.moveaxis(as_gains(gains, scenario), -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        bound = squared_bound(
            position_information(terms, by_ap, radio), blocks.size, variance, radio
        )
        # The rank depends only on which APs hear the UE, so rounding is judged on equal gains.
        heard = (by_ap > 0).astype(np.float64)
        trace, determinant = _trace_and_determinant(
            position_information(terms, heard, radio), variance
        )
    delay_scale = variance * (2 * np.pi * radio.subcarrier_spacing_hz / SPEED_OF_LIGHT_M_S) ** 2
    regular = determinant > _SINGULAR * np.abs(trace) * (np.abs(trace) + delay_scale)
    return np.where(regular & ~np.isnan(bound), bound, np.inf)


def worst_case_position(scenario: Scenario, path_gain: PathGain | None = None) -> Floats:
    """The position x̃ with the largest bound, (2,), in metres.

    The search covers a 101 x 101 grid that includes the border, less the points within 1 m of an
    AP, each point with its own true gains. Ties go to the smallest x, then the smallest y.

    Args:
        path_gain: replaces `free_space_gains`.

    Raises:
        ScenarioError: if the Fisher matrix of one RE is singular at some point of the grid.
    """
    if path_gain is None:
        return np.array(_free_space_worst_case(scenario))
    return np.array(_search_grid(scenario, path_gain))


@functools.lru_cache(maxsize=256)
def _free_space_worst_case(scenario: Scenario) -> tuple[float, float]:
    return _search_grid(scenario, free_space_gains)


def _search_grid(scenario: Scenario, path_gain: PathGain) -> tuple[float, float]:
    ticks = np.linspace(-0.5, 0.5, _GRID_POINTS) * scenario.area_side_m
    grid = np.stack(np.meshgrid(ticks, ticks, indexing="ij"), axis=-1).reshape(-1, 2)
    distances = np.linalg.norm(grid[:, None, :] - ap_positions(scenario), axis=-1)
    grid = grid[distances.min(axis=1) > 1]
    if len(grid) == 0:
        raise ScenarioError("The whole area is within 1 m of an AP. Raise area_side_m.")
    bounds = speb(grid, path_gain(grid, scenario), scenario)
    x, y = grid[np.argmax(bounds >= bounds.max() * (1 - _TIE))]
    if np.isinf(bounds.max()):
        raise ScenarioError(
            f"The worst-case search cannot locate a UE: with num_aps={scenario.num_aps}, "
            f"num_antennas={scenario.num_antennas} and num_subcarriers={scenario.num_subcarriers} "
            f"the Fisher matrix of one RE is singular at ({x:g}, {y:g}) m. Add APs, antennas or "
            "subcarriers, move the APs off one line (ap_positions_m), or set localization='none'."
        )
    return float(x), float(y)


def localization_res(
    gains: ArrayLike, scenario: Scenario, *, position_m: ArrayLike | None = None
) -> Ints:
    """Q_loc, the REs that bring the bound down to ε under the scenario's `localization` rule.

    "worst_case" is ⌈SPEB of one RE / ε²⌉. "wideband" is the fewest consecutive REs, from block 0
    on, whose joint bound meets ε. "none" is 0.

    Args:
        gains: β or β̂, (..., L), linear.
        position_m: where the bound is taken, (2,); by default the worst-case position.
    """
    linear = as_gains(gains, scenario)
    if (rule := _RULES[scenario.localization]) is None:
        return np.zeros(linear.shape[:-1], dtype=np.int64)
    position = worst_case_position(scenario) if position_m is None else as_positions(position_m)
    terms, radio = link_terms(position, scenario), radio_of(scenario)
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = linear.reshape(-1, radio.num_aps)
        needed = [rule(position_information(terms, row, radio), radio) for row in rows]
    return np.array(needed, dtype=np.int64).reshape(linear.shape[:-1])


def demand_res(size_bytes: ArrayLike, gains: ArrayLike, scenario: Scenario) -> Ints:
    """Q_u = max(Q_com, Q_loc), for sizes B (...) and gains β or β̂ (..., L)."""
    return np.maximum(
        communication_res(size_bytes, gains, scenario), localization_res(gains, scenario)
    )
