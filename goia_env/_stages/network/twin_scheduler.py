"""`scheduler="twin"`: grant the requests whose readings tell a field's twin the most.

A knapsack adds values up, but two neighbours tell the twin the same thing. So this scheduler picks
one request at a time, and lowers its copy W of the twin's covariance P as if that reading had come.
"""

import math

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel, signed
from goia_env._compiled.vector_math import log
from goia_env._frame.kernels import Out
from goia_env._frame.plan import Plan
from goia_env._stages.filters import tiled
from goia_env._stages.filters.kalman import LEAST_VARIANCE

_LEAST_ONE_MINUS_V = 2.0**-53


def declare(plan: Plan) -> None:
    """Add the scheduler that grants the requests whose readings most improve a field's twin."""
    ues = plan.scenario.num_ues
    plan.scratch("remaining", "W, the covariance after the grants so far", *tiled.shape(ues))
    plan.scratch("grant_sums", "a_u, Σ_v a_v W_uv², and a row of W", 3, tiled.padded(ues))
    plan.scratch("surprises", "g² / S_u(P)⁴ of each request", plan.max_requests)
    plan.play.append(_grant_by_twin_gain)


@inline
def _reading_variance(covariances: Floats, ue: int, reading_noise: float) -> float:
    """Return S_u = P_uu + `reading_noise`², the variance of a reading less the twin's estimate."""
    return max(tiled.diagonal_entry(covariances, ue), LEAST_VARIANCE) + reading_noise**2


@kernel
def _grant_by_twin_gain(
    worlds: Ints,
    successes: Ints,
    candidates: Ints,
    heard: Ints,
    pull_weights: Floats,
    pull_demands: Ints,
    num_pull_res: int,
    areas: Floats,
    twin_covariances: Floats,
    reading_noise: float,
    remaining: Floats,
    grant_sums: Floats,
    surprises: Floats,
    granted: Out[Bools],
) -> None:
    """Grant requests greedily, by the field twin's expected improvement per RE, while they fit.

    The improvement is (Σ_v a_v W_uv² / S_u(W)²) (g_u² r_u⁴ + S_u(W) / 2). Here a holds the area
    shares, P is the twin's covariance and W that after the grants so far, S_u is the variance of
    u's reading, and r_u = S_u(W) / S_u(P). The reading differs from the twin by g, where g² = -2
    ln(1 - V). For a UE that was not heard, g² is taken as S_u(P) / 2.
    """
    weights, reaches, row = grant_sums[0], grant_sums[1], grant_sums[2]
    for world in worlds:
        ues, free_res = heard[world, : candidates[world]], num_pull_res
        tiled.copy(twin_covariances[world], remaining)
        for ue in range(areas.shape[1]):
            weights[ue] = areas[world, ue]
        for request, ue in enumerate(ues):
            squared_gap = -2 * log(max(1 - pull_weights[world, request], _LEAST_ONE_MINUS_V))
            variance = _reading_variance(remaining, signed(ue), reading_noise)
            if request >= successes[world]:
                squared_gap = variance / 2
            surprises[request], granted[world, request] = squared_gap / variance**4, False
        while free_res:
            tiled.sum_squares(remaining, weights, reaches)
            best, most = -1, -1.0
            for request, ue in enumerate(ues):
                if not granted[world, request] and pull_demands[world, request] <= free_res:
                    variance = _reading_variance(remaining, signed(ue), reading_noise)
                    news = surprises[request] * variance**4 + variance / 2
                    gain = reaches[ue] * news / (variance**2 * pull_demands[world, request])
                    if gain > most:
                        best, most = request, gain
            if best < 0:
                break
            granted[world, best], free_res = True, free_res - pull_demands[world, best]
            chosen = signed(ues[best])
            per_deviation = 1 / math.sqrt(_reading_variance(remaining, chosen, reading_noise))
            tiled.row_less_outer_products(remaining, chosen, grant_sums[2:], 0)
            for other in range(len(row)):
                row[other] *= per_deviation
            tiled.subtract_outer_products(grant_sums[2:], 1, remaining)
