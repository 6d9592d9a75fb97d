"""Three ways to solve the pull subframe's knapsack."""

from typing import NamedTuple

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel, signed, unsigned
from goia_env._compiled.simd import SIMD_WIDTH, above, count_lanes, load_vector, lowest_lane, only

GREEDY, HEURISTIC, EXACT = range(3)

# A gain must exceed rounding, or sums such as 0.1 + 0.2 would beat 0.3.
_STRICT_GAIN = 1 + 1e-12
_MARGIN = 1 + 1e-9  # keeps a bound above any rounding of the sum that it bounds
_RUN = 2 * SIMD_WIDTH
_FEW = 62  # a set of so many requests fits the bits of an integer
_STRETCH = 16
_REMEMBERED = 64


class Knapsack(NamedTuple):
    """Working room for one scheduling problem. A request's rank is its place in `order`."""

    density: Floats  # V / Q_u of each request
    order: Ints  # the requests by falling density
    spare: Ints
    values: Floats  # by rank
    demands: Ints  # by rank
    real_demands: Floats  # by rank
    to_beat: Floats  # by rank, what a refill must gain
    waiting: Ints  # the ranks that are not taken


class BestTotals(NamedTuple):
    """The exact method's."""

    best_value: Floats  # the best total for each capacity
    improved: Bools  # whether request k is in that best total


def knapsack_room(num_requests: int) -> Knapsack:
    kinds = float, np.uint32, np.uint32, float, np.int64, float, float, np.uint32
    return Knapsack(*(np.zeros(num_requests + SIMD_WIDTH, kind) for kind in kinds))


# Where these two are None, the code that needs them is not even compiled.
def totals_room(num_requests: int, capacity: int, method: int) -> BestTotals | None:
    if method != EXACT:
        return None
    return BestTotals(np.zeros(capacity + 1), np.zeros((num_requests, capacity + 1), np.bool_))


def refill_room(num_requests: int) -> Floats | None:
    """For each refill: its REs, how far it got, the REs left, and its gain."""
    return np.zeros((_REMEMBERED, 4)) if num_requests > _FEW else None


@inline
def _sort_by_density(count: int, room: Knapsack) -> None:
    """Short runs are ranked by counting, which is free of branches, and then merged."""
    density, order = room.density, room.order
    for spare in range(SIMD_WIDTH):
        density[unsigned(count + spare)] = -1.0
    for first in range(0, count, _RUN):
        low = load_vector(density, first)
        high = load_vector(density, min(first + SIMD_WIDTH, count))
        for place in range(min(count - first, _RUN)):
            own = density[unsigned(first + place)]
            higher = above(low, own) | above(high, own) << SIMD_WIDTH
            lower = above(own, low) | above(own, high) << SIMD_WIDTH
            earlier = (1 << place) - 1  # which wins a tie
            order[unsigned(first + count_lanes(higher | (earlier & ~lower)))] = first + place
    width = _RUN
    while width < count:
        for first in range(0, count - width, 2 * width):
            _merge(order[first : min(first + 2 * width, count)], width, density, room.spare)
        width *= 2


@inline
def _merge(order: Ints, middle: int, density: Floats, spare: Ints) -> None:
    for place in range(middle):
        spare[place] = order[place]
    left, right = 0, middle
    while left < middle:
        overtakes = right < len(order) and density[order[right]] > density[spare[left]]
        order[left + right - middle] = order[right] if overtakes else spare[left]
        left, right = left + (not overtakes), right + overtakes


@inline
def _take_what_fits(waiting: int, free: int, room: Knapsack) -> tuple[int, int]:
    """From a set of ranks, in order. Returns those that still wait, and the REs left."""
    untried = waiting
    while untried:
        rank, untried = lowest_lane(untried), untried & (untried - 1)
        fits = room.demands[unsigned(rank)] <= free
        waiting, free = waiting ^ (signed(fits) << rank), free - room.demands[unsigned(rank)] * fits
    return waiting, free


@inline
def _gainful_drops(taken: int, waiting: int, free: int, room: Knapsack) -> int:
    """Of the first window that has any, the taken ranks whose REs the waiting would use better."""
    first = gainful = 0
    while taken >> first and not gainful:
        left, gained = load_vector(room.real_demands, first) + only(-1, free), only(0, 0.0)
        untried = waiting
        while untried:  # each lane has dropped another request
            rank, untried = unsigned(lowest_lane(untried)), untried & (untried - 1)
            fits = above(left, room.real_demands[rank] - 1)
            left = left + only(fits, -room.real_demands[rank])
            gained = gained + only(fits, room.values[rank])
        gainful = taken & (above(gained, load_vector(room.to_beat, first)) << first)
        first = min(first + SIMD_WIDTH, _FEW)
    return gainful


@inline
def _solve_few(count: int, capacity: int, search: bool, room: Knapsack, granted: Bools) -> None:
    everybody = (1 << count) - 1
    waiting, free = _take_what_fits(everybody, capacity, room)
    while search:
        gainful = _gainful_drops(everybody ^ waiting, waiting, free, room)
        if not gainful:
            break
        dropped = lowest_lane(gainful)
        waiting, free = _take_what_fits(waiting, free + room.demands[dropped], room)
        waiting |= 1 << dropped
    for rank in range(count):
        granted[room.order[rank]] = not (waiting >> rank) & 1


@kernel
def _long_refill(
    res: int, to_beat: float, count: int, smallest: int, room: Knapsack, refills: Floats
) -> float:
    """The gain from `res` REs, or as much of it as settles whether it is above `to_beat`.

    The densities only fall, which bounds what is still to come. A later refill of as many REs goes
    on from here.
    """
    state = refills[res % _REMEMBERED]
    if state[0] != res:
        state[0], state[1], state[2], state[3] = res, 0, res, 0.0
    place, left, gained = int(state[1]), int(state[2]), state[3]
    while place < count and left >= smallest and gained <= to_beat:
        density = room.values[room.waiting[place]] / room.demands[room.waiting[place]]
        if (gained + left * density) * _MARGIN < to_beat:
            break
        for rank in room.waiting[place : min(place + _STRETCH, count)]:
            fits = room.demands[rank] <= left
            left -= room.demands[rank] * fits
            gained += room.values[rank] * fits
        place += _STRETCH
    state[1], state[2], state[3] = place, left, gained
    return float(gained)


@inline
def _first_gainful_drop(
    count: int, free: int, num_waiting: int, room: Knapsack, refills: Floats
) -> int:
    """The first taken rank whose REs the waiting requests would use better, or -1."""
    best, smallest = room.waiting[0], 2**62
    best_density = room.values[best] / room.demands[best] * _MARGIN
    for rank in room.waiting[:num_waiting]:
        smallest = min(smallest, room.demands[rank])
    for slot in range(_REMEMBERED):
        refills[slot, 0] = 0
    for place in range(count):
        res, to_beat = free + room.demands[place], room.to_beat[place]
        hopeful = (res >= smallest) & (res * best_density > to_beat)
        if hopeful and _long_refill(res, to_beat, num_waiting, smallest, room, refills) > to_beat:
            return place
    return -1


@kernel
def _solve_many(
    count: int, capacity: int, search: bool, room: Knapsack, refills: Floats, granted: Bools
) -> None:
    """The same rule as `_solve_few`, with bounds that keep it close to linear in time."""
    for rank in range(count):
        room.to_beat[rank] = np.inf  # while it waits
    first, free, dropped = 0, capacity, -1
    while True:
        num_waiting = 0
        for rank in range(first, count):
            if room.to_beat[rank] == np.inf:
                if room.demands[rank] <= free and rank != dropped:
                    free -= room.demands[rank]
                    room.to_beat[rank] = room.values[rank] * _STRICT_GAIN
                else:
                    room.waiting[num_waiting], num_waiting = rank, num_waiting + 1
        dropped = _first_gainful_drop(count, free, num_waiting, room, refills) if search else -1
        if dropped < 0:
            break
        room.to_beat[dropped] = np.inf
        first, free = min(signed(room.waiting[0]), dropped), free + room.demands[dropped]
    for rank in range(count):
        granted[room.order[rank]] = room.to_beat[rank] < np.inf


@kernel
def _solve_exactly(
    values: Floats, demands: Ints, capacity: int, room: BestTotals, granted: Bools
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
    values: Floats,
    demands: Ints,
    capacity: int,
    method: int,
    room: Knapsack,
    totals: BestTotals | None,
    refills: Floats | None,
    granted: Bools,
) -> None:
    """Mark in `granted` the requests that get their whole demand."""
    count, requested = len(values), 0
    for request in range(count):
        requested += signed(demands[request])
        granted[request], room.density[request] = True, values[request] / demands[request]
    if requested <= capacity:
        return
    if totals is not None:
        _solve_exactly(values, demands, capacity, totals, granted)
        return
    _sort_by_density(count, room)
    for rank in range(count):
        value, demand = values[room.order[rank]], demands[room.order[rank]]
        room.values[rank], room.to_beat[rank] = value, value * _STRICT_GAIN
        room.demands[rank], room.real_demands[rank] = demand, demand
    if count <= _FEW:
        _solve_few(count, capacity, method == HEURISTIC, room, granted)
    elif refills is not None:
        _solve_many(count, capacity, method == HEURISTIC, room, refills, granted)
