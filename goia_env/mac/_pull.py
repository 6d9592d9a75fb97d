"""Pull scheduling: three ways to solve the knapsack, and the schedule on the resource grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Bools, Floats, Ints, entry_point, inline, kernel, unsigned
from goia_env._support.errors import GoiaError
from goia_env._support.seeds import whole_number

GREEDY, HEURISTIC, EXACT = range(3)

# A gain must exceed rounding, or sums such as 0.1 + 0.2 would beat 0.3.
_STRICT_GAIN = 1 + 1e-12


class Knapsack(NamedTuple):
    """Working room for one scheduling problem."""

    density: Floats  # V / Q_u of each request
    order: Ints  # the requests by falling density
    taken: Ints  # the scheduled requests, in that order
    waiting_values: Floats  # the other requests, in that order
    waiting_demands: Ints
    best_value: Floats  # exact method: the best total for each capacity
    improved: Bools  # exact method: whether request k is in that best total


def knapsack_room(num_requests: int, capacity: int, method: int) -> Knapsack:
    columns = capacity + 1 if method == EXACT else 0
    return Knapsack(
        density=np.zeros(num_requests),
        order=np.zeros(num_requests, np.uint32),
        taken=np.zeros(num_requests + 1, np.uint32),
        waiting_values=np.zeros(num_requests + 1),
        waiting_demands=np.zeros(num_requests + 1, np.int64),
        best_value=np.zeros(columns),
        improved=np.zeros((num_requests, columns), np.bool_),
    )


@inline
def _sort_by_density(values: Floats, demands: Ints, room: Knapsack) -> None:
    """Ranks by counting: quadratic, but free of branches, which wins for a frame's requests."""
    count = len(values)
    for request in range(count):
        room.density[request] = values[request] / demands[request]
        room.order[request] = count
    for request in range(count):
        rank = 0
        for other in range(count):
            rank += room.density[other] > room.density[request]
        while room.order[unsigned(rank)] != count:  # ties go by index
            rank += 1
        room.order[unsigned(rank)] = request


@inline
def _fill(demands: Ints, free: int, skipped: int, order: Ints, granted: Bools) -> int:
    """Grant each waiting request but `skipped` that still fits. Returns the REs left."""
    for rank in range(len(demands)):
        request = order[rank]
        fits = (demands[request] <= free) & (not granted[request]) & (request != skipped)
        granted[request] |= fits
        free -= demands[request] * fits
    return free


@inline
def _first_gainful_drop(
    values: Floats, demands: Ints, free: int, room: Knapsack, granted: Bools
) -> int:
    """The first scheduled request whose REs the waiting ones would use better, or -1."""
    num_taken = num_waiting = 0
    for rank in range(len(values)):
        request = room.order[rank]
        room.taken[unsigned(num_taken)] = request
        room.waiting_values[unsigned(num_waiting)] = values[request]
        room.waiting_demands[unsigned(num_waiting)] = demands[request]
        num_taken += granted[request]
        num_waiting += not granted[request]
    for place in range(num_taken):
        dropped = room.taken[place]
        left, gained = free + demands[dropped], 0.0
        for waiting in range(num_waiting):
            fits = room.waiting_demands[waiting] <= left
            left -= room.waiting_demands[waiting] * fits
            gained += room.waiting_values[waiting] * fits
        if gained > values[dropped] * _STRICT_GAIN:
            return int(dropped)
    return -1


@kernel
def _solve_exactly(
    values: Floats, demands: Ints, capacity: int, room: Knapsack, granted: Bools
) -> None:
    best = room.best_value
    for res in range(capacity + 1):
        best[res] = 0.0
    for request in range(len(values)):
        for res in range(capacity, demands[request] - 1, -1):
            with_request = best[res - demands[request]] + values[request]
            room.improved[request, res] = with_request > best[res]
            best[res] = max(with_request, best[res])
    free = capacity
    for request in range(len(values) - 1, -1, -1):
        granted[request] = demands[request] <= free and room.improved[request, free]
        free -= demands[request] * granted[request]


@inline
def solve(
    values: Floats, demands: Ints, capacity: int, method: int, room: Knapsack, granted: Bools
) -> None:
    """Mark in `granted` the requests that get their whole demand."""
    requested = 0
    for request in range(len(values)):
        requested += demands[request]
    for request in range(len(values)):
        granted[request] = requested <= capacity
    if requested <= capacity:
        return
    if method == EXACT:
        _solve_exactly(values, demands, capacity, room, granted)
        return
    _sort_by_density(values, demands, room)
    free, dropped = capacity, -1
    while True:
        free = _fill(demands, free, dropped, room.order, granted)
        if method == GREEDY:
            return
        dropped = _first_gainful_drop(values, demands, free, room, granted)
        if dropped < 0:
            return
        granted[dropped] = False
        free += demands[dropped]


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
    values: Floats, demands: Ints, capacity: int, method: int, room: Knapsack, granted: Bools
) -> None:
    solve(values, demands, capacity, method, room, granted)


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
    _solve_one(voi, needed, capacity, method, knapsack_room(len(voi), capacity, method), granted)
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
