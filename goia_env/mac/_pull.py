"""Pull scheduling: the three schedulers, and the schedule on the resource grid."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Bools, Floats, Ints, entry_point, inline
from goia_env._support.errors import GoiaError
from goia_env._support.seeds import whole_number
from goia_env.mac._knapsack import (
    EXACT,
    GREEDY,
    HEURISTIC,
    BestTotals,
    Knapsack,
    knapsack_room,
    refill_room,
    solve,
    totals_room,
)


@inline
def assign_res(ues: Ints, demands: Ints, granted: Bools, holders: Ints) -> None:
    """Give the granted `ues` consecutive REs in turn; an unused RE's holder is -1."""
    first = 0
    for request in range(len(ues)):
        if granted[request]:
            for re in range(first, first + demands[request]):
                holders[re] = ues[request]
            first += demands[request]
    for re in range(first, len(holders)):
        holders[re] = -1


@entry_point
def _solve_one(
    values: Floats,
    demands: Ints,
    capacity: int,
    method: int,
    room: Knapsack,
    totals: BestTotals | None,
    refills: Floats | None,
    granted: Bools,
) -> None:
    solve(values, demands, capacity, method, room, totals, refills, granted)


def _as_demands(demands: ArrayLike, shape: tuple[int, ...]) -> Ints:
    needed = np.asarray(demands, dtype=np.float64)
    if len(shape) != 1 or needed.shape != shape:
        raise GoiaError(f"Give one demand for each request: got shapes {shape} and {needed.shape}.")
    if not np.all((needed >= 1) & (needed < 2**31) & (needed == np.floor(needed))):
        raise GoiaError("Each demand must be a whole number of REs, from 1 to 2^31 - 1.")
    return needed.astype(np.int64)


def _schedule(values: ArrayLike, demands: ArrayLike, capacity: int, method: int) -> Bools:
    voi = np.array(values, dtype=np.float64)
    needed = _as_demands(demands, voi.shape)
    if not np.all(np.isfinite(voi) & (voi >= 0)):
        raise GoiaError("Each value must be a finite number of at least 0.")
    capacity = min(whole_number("capacity", capacity, 0), int(needed.sum()))
    granted = np.zeros(len(voi), np.bool_)
    rooms = knapsack_room(len(voi)), totals_room(len(voi), capacity, method), refill_room(len(voi))
    _solve_one(voi, needed, capacity, method, *rooms, granted)
    return granted


def greedy_schedule(values: ArrayLike, demands: ArrayLike, capacity: int) -> Bools:
    """Go through the requests by falling V / Q_u, ties by index, and take each that still fits.

    Args:
        values: V of each request, (S,).
        demands: Q_u of each request, (S,).
        capacity: Q.

    Returns:
        Which requests are scheduled, (S,).
    """
    return _schedule(values, demands, capacity, GREEDY)


def heuristic_schedule(values: ArrayLike, demands: ArrayLike, capacity: int) -> Bools:
    """The paper's scheduler: `greedy_schedule`, then a remove-one local search.

    In the greedy order, drop one scheduled request and refill without it. Keep the first strict
    gain and start over, until there is none. The arguments are those of `greedy_schedule`.
    """
    return _schedule(values, demands, capacity, HEURISTIC)


def exact_schedule(values: ArrayLike, demands: ArrayLike, capacity: int) -> Bools:
    """The best set, by dynamic programming. The arguments are those of `greedy_schedule`."""
    return _schedule(values, demands, capacity, EXACT)


def allocate_res(scheduled: ArrayLike, demands: ArrayLike, capacity: int) -> Ints:
    """The schedule g, (Q,): the index of the request that holds each pull RE, or -1.

    The scheduled requests take consecutive REs by index. RE i lies on resource block
    i mod `num_rbs` of slot i // `num_rbs`.
    """
    granted = np.asarray(scheduled, dtype=np.bool_)
    needed = _as_demands(demands, granted.shape)
    holders = np.empty(whole_number("capacity", capacity, 0), np.int64)
    if needed[granted].sum() > capacity:
        raise GoiaError(
            f"The scheduled requests need {needed[granted].sum()} REs, more than the capacity "
            f"of {capacity}. Schedule fewer."
        )
    assign_res(np.arange(len(granted)), needed, granted, holders)
    return holders
