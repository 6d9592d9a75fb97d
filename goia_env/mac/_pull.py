"""Pull scheduling: the three schedulers, and the schedule on the resource grid."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Bools, Ints, entry_point, inline
from goia_env._support.errors import GoiaError
from goia_env._support.seeds import whole_number
from goia_env.mac._knapsack import (
    EXACT,
    GREEDY,
    HEURISTIC,
    knapsack_scratch,
    refill_scratch,
    solve,
    totals_scratch,
)


@inline
def assign_res(ues: Ints, demands: Ints, granted: Bools, holders: Ints) -> None:
    """Fill `holders` with the UE that holds each pull RE, or -1 for an unused RE.

    The `ues` whose requests are `granted` take their `demands` as consecutive REs, in turn.
    """
    first = 0
    for request in range(len(ues)):
        if granted[request]:
            for re in range(first, first + demands[request]):
                holders[re] = ues[request]
            first += demands[request]
    for re in range(first, len(holders)):
        holders[re] = -1


_solve_one = entry_point(solve)  # the compiled solver, for calls from Python


def _as_demands(demands: ArrayLike, shape: tuple[int, ...]) -> Ints:
    """Return the requests' demands Q_u as an int64 array.

    Raise unless they have the one-dimensional `shape`, and are whole numbers from 1 to 2^31 - 1.
    """
    needed = np.asarray(demands, dtype=np.float64)
    if len(shape) != 1 or needed.shape != shape:
        raise GoiaError(f"Give one demand for each request: got shapes {shape} and {needed.shape}.")
    if not np.all((needed >= 1) & (needed < 2**31) & (needed == np.floor(needed))):
        raise GoiaError("Each demand must be a whole number of REs, from 1 to 2^31 - 1.")
    return needed.astype(np.int64)


def _schedule(values: ArrayLike, demands: ArrayLike, capacity: int, method: int) -> Bools:
    """Return the mask of the pull requests that `method` schedules, or raise on a bad argument.

    `method` is `GREEDY`, `HEURISTIC` or `EXACT`.
    """
    voi = np.array(values, dtype=np.float64)
    needed = _as_demands(demands, voi.shape)
    if not np.all(np.isfinite(voi) & (voi >= 0)):
        raise GoiaError("Each value must be a finite number of at least 0.")
    capacity = min(whole_number("capacity", capacity, 0), int(needed.sum()))
    granted = np.zeros(len(voi), np.bool_)
    scratch = (
        knapsack_scratch(len(voi)),
        totals_scratch(len(voi), capacity, method),
        refill_scratch(len(voi)),
    )
    _solve_one(voi, needed, capacity, method, *scratch, granted)
    return granted


def greedy_schedule(values: ArrayLike, demands: ArrayLike, capacity: int) -> Bools:
    """Schedule requests by falling V / Q_u, ties by index, taking each that still fits.

    This is the first half of the paper's heuristic for the knapsack of its eq. 14.

    Args:
        values: the VoI V of each request, (S,).
        demands: the demand Q_u of each request in REs, (S,).
        capacity: the number of pull REs, Q.

    Returns:
        A mask of the requests that are scheduled, (S,).
    """
    return _schedule(values, demands, capacity, GREEDY)


def heuristic_schedule(values: ArrayLike, demands: ArrayLike, capacity: int) -> Bools:
    """Schedule requests with the paper's heuristic for the knapsack of its eq. 14.

    It starts from `greedy_schedule`. Then, in the same order, it drops one scheduled request and
    refills without it. It keeps the first strict gain and starts over, until there is none.

    Args:
        values: the VoI V of each request, (S,).
        demands: the demand Q_u of each request in REs, (S,).
        capacity: the number of pull REs, Q.

    Returns:
        A mask of the requests that are scheduled, (S,).
    """
    return _schedule(values, demands, capacity, HEURISTIC)


def exact_schedule(values: ArrayLike, demands: ArrayLike, capacity: int) -> Bools:
    """Schedule the most valuable set of requests that fits (eq. 14 of the paper).

    Dynamic programming finds it in a time proportional to S Q.

    Args:
        values: the VoI V of each request, (S,).
        demands: the demand Q_u of each request in REs, (S,).
        capacity: the number of pull REs, Q.

    Returns:
        A mask of the requests that are scheduled, (S,).
    """
    return _schedule(values, demands, capacity, EXACT)


def allocate_res(scheduled: ArrayLike, demands: ArrayLike, capacity: int) -> Ints:
    """Lay a schedule out on the pull REs, as the vector g of the paper's eq. 14.

    The scheduled requests take consecutive REs by index. RE i lies on resource block
    i mod `num_rbs` of slot i // `num_rbs`.

    Args:
        scheduled: a mask of the requests that are scheduled, (S,).
        demands: the demand Q_u of each request in REs, (S,).
        capacity: the number of pull REs, Q.

    Returns:
        The index of the request that holds each pull RE, or -1 for an unused RE, (Q,).

    Raises:
        GoiaError: if the scheduled requests need more than Q REs.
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
