"""The position error bound of the paper's eqs. 10 and 12, in closed form.

The Fisher matrix of a position is J = n s (v D + A) for n REs whose subcarrier indices have the
variance v. D is the information from the delays, A that from the angles, and s turns a gain into an
SNR. The docstring of `speb` gives their formulas.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Floats, Real, inline
from goia_env._compiled.vector_math import larger
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import GoiaError
from goia_env.phy._geometry import ap_positions, array_axes, as_gains, as_positions
from goia_env.phy._radio import SPEED_OF_LIGHT_M_S, Radio, radio_of

# The xx, xy and yy entries of a symmetric matrix.
Matrix: TypeAlias = tuple[Real, Real, Real]
# The xx, xy and yy entries of the delay information D, then those of the angle information A.
Information: TypeAlias = tuple[Real, Real, Real, Real, Real, Real]

NUM_LINK_TERMS = 9
_SINGULAR = 1e-13


@inline
def angle_information(radio: Radio) -> float:
    """Return π² (M² - 1) / 12 for an AP's array of M antennas.

    Times the SNR, it is the Fisher information on the cosine between the array and a UE's
    direction.
    """
    return np.pi**2 * (radio.num_antennas**2 - 1) / 12


@inline
def range_information(radio: Radio) -> float:
    """Return (2π ΔF / c)², in 1/m², for the subcarrier spacing ΔF.

    Times the SNR and the variance of the subcarrier indices, it is the Fisher information on a
    range.
    """
    return (2 * np.pi / SPEED_OF_LIGHT_M_S * radio.subcarrier_spacing_hz) ** 2


@inline
def link_terms(dx: Real, dy: Real, axis: tuple[float, float], radio: Radio) -> tuple[Real, ...]:
    """Return one AP's nine terms of the Fisher information on a UE's position, for a gain of 1.

    The UE lies at (dx, dy) metres from the AP, whose array runs along `axis`. The terms are the
    unit vector u to the UE (x, y), u uᵀ (xx, xy, yy), the information from the angle (xx, xy, yy),
    and 1, which sums to the total gain.
    """
    inverse_distance = 1 / larger(np.sqrt(dx * dx + dy * dy), 1e-12)
    ux, uy = dx * inverse_distance, dy * inverse_distance
    angle = angle_information(radio) * ((ux * axis[1] - uy * axis[0]) * inverse_distance) ** 2
    by_angle = angle * uy * uy, -angle * ux * uy, angle * ux * ux
    return ux, uy, ux * ux, ux * uy, uy * uy, by_angle[0], by_angle[1], by_angle[2], 1.0


def link_sums(x: Real, y: Real, gains: Floats, scenario: Scenario) -> Floats:
    """Return the gain-weighted sums over the APs that give the Fisher information on a position.

    The UE is at (x, y), and `gains` has the shape (L, ...). The result (9, ...) sums the unit
    vector u from AP to UE (x, y), u uᵀ (xx, xy, yy), the angle's information (xx, xy, yy), and 1.
    """
    radio, site = radio_of(scenario), (gains, ap_positions(scenario), array_axes(scenario))
    parts = (
        np.broadcast_arrays(
            *(gain * term for term in link_terms(x - ap[0], y - ap[1], axis, radio))
        )
        for gain, ap, axis in zip(*site, strict=True)
    )
    return np.asarray(sum(map(np.array, parts)))


@inline
def information_of(sums: Any, radio: Radio) -> Information:
    """Return the 2 × 2 Fisher information on a position from delays (D) and from angles (A).

    `sums` comes from `link_sums`. The result is (xx, xy, yy) of D, then of A. The Fisher matrix of
    some REs is proportional to v D + A, where v is the variance of their subcarrier indices.
    """
    wx, wy, uxx, uxy, uyy, axx, axy, ayy, total = sums
    k, share = range_information(radio), 1 / larger(total, 1e-300)
    dxx, dxy, dyy = uxx - wx * wx * share, uxy - wx * wy * share, uyy - wy * wy * share
    return k * dxx, k * dxy, k * dyy, axx, axy, ayy


@inline
def combined(information: Information, variance: Real, scale: Real, prior: Matrix) -> Matrix:
    """Return the 2 × 2 Fisher matrix of a UE's position, `scale` (v D + A) + `prior`.

    `information` holds the matrices D, from delays, and A, from angles. v is the `variance` of the
    REs' subcarrier indices. Each matrix is given as (xx, xy, yy).
    """
    dxx, dxy, dyy, axx, axy, ayy = information
    xx, xy, yy = variance * dxx + axx, variance * dxy + axy, variance * dyy + ayy
    return scale * xx + prior[0], scale * xy + prior[1], scale * yy + prior[2]


@inline
def matrix_at(entries: Floats) -> Matrix:
    """Read a symmetric 2 × 2 matrix from an array of its xx, xy and yy entries."""
    return entries[0], entries[1], entries[2]


@inline
def store_matrix(matrix: Matrix, entries: Floats) -> None:
    """Write a symmetric 2 × 2 matrix to an array of its xx, xy and yy entries."""
    entries[0], entries[1], entries[2] = matrix


@inline
def matrix_on(buffer: Floats, item: int) -> Matrix:
    """Return `buffer[:, item]` as a tuple: the (xx, xy, yy) of a symmetric 2 × 2 matrix."""
    return buffer[0, item], buffer[1, item], buffer[2, item]


@inline
def put_matrix(matrix: Matrix, buffer: Floats, item: int) -> None:
    """Write the (xx, xy, yy) of a symmetric 2 × 2 matrix to `buffer[:, item]`."""
    buffer[0, item], buffer[1, item], buffer[2, item] = matrix


@inline
def widened(covariance: Matrix, variance: float) -> Matrix:
    """Return a symmetric 2 × 2 matrix with `variance` added to both entries of its diagonal."""
    return covariance[0] + variance, covariance[1], covariance[2] + variance


@inline
def trace_and_determinant(matrix: Matrix) -> tuple[Real, Real]:
    """Return the trace and the determinant of a symmetric 2 × 2 matrix (xx, xy, yy)."""
    return matrix[0] + matrix[2], matrix[0] * matrix[2] - matrix[1] * matrix[1]


@inline
def inverse(matrix: Matrix) -> Matrix:
    """Return the inverse of a symmetric 2 × 2 matrix (xx, xy, yy), which must be regular."""
    share = 1 / trace_and_determinant(matrix)[1]
    return matrix[2] * share, -matrix[1] * share, matrix[0] * share


@inline
def covariance_of(matrix: Matrix, radio: Radio) -> Matrix:
    """Return the position-error covariance in m², the inverse of the Fisher `matrix`.

    Where the matrix is singular, the covariance is finite but far wider than the area.
    """
    least = larger(1e-4 / squared_diagonal(radio), 1e-14 * (matrix[0] + matrix[2]))
    regular = widened(matrix, least)
    trace, determinant = trace_and_determinant(regular)
    xx, xy, yy = inverse(regular)
    invertible, wide = (trace > 0) & (determinant > 0), 1e4 * squared_diagonal(radio)
    return xx if invertible else wide, xy if invertible else 0.0, yy if invertible else wide


@inline
def meets_target(matrix: Matrix, target_m: float) -> bool:
    """Return whether the Fisher `matrix` J gives a position error bound √(tr J⁻¹) ≤ `target_m`."""
    trace, determinant = trace_and_determinant(matrix)
    return bool((trace > 0) & (trace <= target_m**2 * determinant))


@inline
def squared_diagonal(radio: Radio) -> float:
    """Return the squared diagonal of the rectangular area in which the UEs move, in m²."""
    return 4 * (radio.half_side_m**2 + radio.half_depth_m**2)


@inline
def squared_bound(information: Information, count: Real, variance: Real, radio: Radio) -> Real:
    """Return the squared position error bound tr J⁻¹ of eq. 10, in m², for `count` REs.

    J is their Fisher matrix, and `variance` is that of their subcarrier indices. `information`
    comes from `information_of`. The result is infinite or NaN if J is singular.
    """
    trace, determinant = trace_and_determinant(
        combined(information, variance, 1.0, (0.0, 0.0, 0.0))
    )
    return np.abs(trace) / (count * radio.detector_scale * larger(determinant, 0.0))


@inline
def subcarrier_variance(block_variance: Real, radio: Radio) -> Real:
    """Return the variance of some REs' subcarrier indices, given that of their resource blocks."""
    squared = radio.num_subcarriers**2
    return squared * block_variance + (squared - 1) / 12


@inline
def _block_sums(count: int, num_rbs: int) -> tuple[float, float]:
    """Return Σ b and Σ b² over the REs i = 0, ..., `count` - 1, with b = i mod `num_rbs`."""
    laps, n, r = float(count // num_rbs), float(num_rbs), float(count % num_rbs)
    return (
        (laps * n * (n - 1) + r * (r - 1)) / 2,
        (laps * n * (n - 1) * (2 * n - 1) + r * (r - 1) * (2 * r - 1)) / 6,
    )


@inline
def variance_from(first: int, count: int, radio: Radio) -> float:
    """Return the subcarrier indices' variance over `count` consecutive REs from RE `first` on."""
    sum_before, squares_before = _block_sums(first, radio.num_rbs)
    sum_after, squares_after = _block_sums(first + count, radio.num_rbs)
    mean = (sum_after - sum_before) / count
    return float(subcarrier_variance((squares_after - squares_before) / count - mean**2, radio))


@inline
def run_variance(count: Real, radio: Radio) -> Real:
    """Return the subcarrier indices' variance over `count` consecutive REs within one slot."""
    return subcarrier_variance((count * count - 1) * (1 / 12), radio)


@inline
def least_variance(count: int, radio: Radio) -> float:
    """Return the least variance of subcarrier indices that `count` consecutive REs can have.

    The minimum is over where they start. Every whole pass through the band has the same variance,
    and the remaining REs add least when they lie in the band's middle.
    """
    blocks = radio.num_rbs
    if count <= blocks:
        return float(run_variance(count, radio))
    rest = count % blocks
    laps = float(count - rest)
    off_centre = (blocks - rest) % 2 / 4 * laps * rest / count
    squares = (laps * (blocks**2 - 1) + rest * (rest**2 - 1)) / 12 + off_centre
    return float(subcarrier_variance(squares / count, radio))


def speb(
    positions_m: ArrayLike, gains: ArrayLike, scenario: Scenario, *, res: ArrayLike = (0,)
) -> Floats:
    """Return the squared position error bound tr J⁻¹ of a UE (eqs. 10 and 12 of the paper).

    Eliminating the gains, phases and clock offset from `fisher_matrix` leaves a 2 × 2 matrix J. For
    n REs whose subcarrier indices have the variance v, which is (F² - 1) / 12 for one RE, it is::

        J = n s (v D + A),   s = 2 T F M p/σ²
        D = (2π ΔF / c)² (Σ β_l u_l u_lᵀ - w wᵀ / Σ β_l),   w = Σ β_l u_l
        A = π² (M² - 1) / 12 · Σ β_l (t_l·e_l / d_l)² t_l t_lᵀ

    Here u_l is the unit vector from AP l to the UE, t_l its normal, d_l the distance and e_l the
    array's axis. D comes from the delays, and A from the angles of arrival.

    Args:
        positions_m: the UE's position x, (..., 2), in metres.
        gains: the linear power gains β or their estimates β̂, (..., L).
        scenario: gives the APs, their arrays, the resource grid and the powers.
        res: the indices of the pull REs used together. RE i lies on block i mod `num_rbs`.

    Returns:
        The bound in m², of shape (...). It is infinite where J is singular.
    """
    radio = radio_of(scenario)
    blocks = np.asarray(res) % scenario.num_rbs
    if blocks.size == 0:
        raise GoiaError("res is empty. List at least one RE.")
    variance = subcarrier_variance(blocks.var(), radio)
    x, y = np.moveaxis(as_positions(positions_m), -1, 0)
    by_ap = np.moveaxis(as_gains(gains, scenario), -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        information = information_of(link_sums(x, y, by_ap, scenario), radio)
        bound = squared_bound(information, blocks.size, variance, radio)
        # The rank depends only on which APs hear the UE, so rounding is judged on equal gains.
        heard = information_of(link_sums(x, y, np.sign(by_ap), scenario), radio)
        trace, determinant = trace_and_determinant(combined(heard, variance, 1.0, (0, 0, 0)))
    delay_scale = variance * range_information(radio)
    regular = determinant > _SINGULAR * np.abs(trace) * (np.abs(trace) + delay_scale)
    return np.where(regular & ~np.isnan(bound), bound, np.inf)
