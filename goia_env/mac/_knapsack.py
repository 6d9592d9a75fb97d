"""Three ways to solve the pull subframe's knapsack."""

from typing import NamedTuple

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel, unsigned
from goia_env._compiled.lanes import WINDOW, above, count_lanes, lowest_lane, only, window

GREEDY, HEURISTIC, EXACT = range(3)

# A gain must exceed rounding, or sums such as 0.1 + 0.2 would beat 0.3.
_STRICT_GAIN = 1 + 1e-12
_MARGIN = 1 + 1e-9  # keeps a bound above any rounding of the sum that it bounds
_RUN = 2 * WINDOW
_FEW = 48
_STRETCH = 16
_REMEMBERED = 64
_UNLESS_TAKEN = np.array([np.inf, 0.0])  # a table, since the compiler would branch


class Knapsack(NamedTuple):
    """Working room for one scheduling problem."""

    density: Floats  # V / Q_u of each request
    order: Ints  # the requests by falling density
    spare: Ints
    values: Floats  # in that order
    demands: Ints
    real_demands: Floats
    to_beat: Floats  # what a refill must gain if the request is dropped; infinite while it waits
    waiting_values: Floats  # of those not taken, in that order
    waiting_demands: Ints
    refills: Floats  # (_REMEMBERED, 4) a refill's REs, how far it got, the REs left, and its gain
    best_value: Floats  # exact method: the best total for each capacity
    improved: Bools  # exact method: whether request k is in that best total


def knapsack_room(num_requests: int, capacity: int, method: int) -> Knapsack:
    columns = capacity + 1 if method == EXACT else 0
    return Knapsack(
        density=np.zeros(num_requests + WINDOW),
        order=np.zeros(num_requests, np.uint32),
        spare=np.zeros(num_requests, np.uint32),
        values=np.zeros(num_requests),
        demands=np.zeros(num_requests, np.int64),
        real_demands=np.zeros(num_requests + WINDOW),
        to_beat=np.zeros(num_requests + WINDOW),
        waiting_values=np.zeros(num_requests + 1),
        waiting_demands=np.zeros(num_requests + 1, np.int64),
        refills=np.zeros((_REMEMBERED, 4)),
        best_value=np.zeros(columns),
        improved=np.zeros((num_requests, columns), np.bool_),
    )


@inline
def _sort_by_density(count: int, room: Knapsack) -> None:
    """Short runs are ranked by counting, which is free of branches, and then merged."""
    density, order = room.density, room.order
    for spare in range(WINDOW):
        density[unsigned(count + spare)] = -1.0
    for first in range(0, count, _RUN):
        low = window(density, first)
        high = window(density, min(first + WINDOW, count))
        for place in range(min(count - first, _RUN)):
            own = density[unsigned(first + place)]
            higher = above(low, own) | above(high, own) << WINDOW
            lower = above(own, low) | above(own, high) << WINDOW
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
def _fill(first: int, count: int, free: int, skipped: int, room: Knapsack) -> tuple[int, int, int]:
    """From rank `first` on, take each waiting request but `skipped` that fits, and list the rest.

    Returns the REs left, the number that wait, and the first rank that does.
    """
    num_waiting, first_waiting = 0, first
    for rank in range(unsigned(first), unsigned(count)):
        demand, had = room.demands[rank], room.to_beat[rank] < np.inf
        fits = (demand <= free) & (not had) & (np.int64(rank) != skipped)
        has = had | fits
        room.to_beat[rank] = room.values[rank] * _STRICT_GAIN + _UNLESS_TAKEN[unsigned(has)]
        free -= demand * fits
        room.waiting_values[unsigned(num_waiting)] = room.values[rank]
        room.waiting_demands[unsigned(num_waiting)] = demand
        num_waiting += not has
        first_waiting += num_waiting == 0
    return free, num_waiting, first_waiting


@kernel
def _long_refill(res: int, to_beat: float, count: int, smallest: int, room: Knapsack) -> float:
    """The gain from `res` REs, or as much of it as settles whether it is above `to_beat`.

    The densities only fall, which bounds what is still to come. A later refill of as many REs goes
    on from here.
    """
    state = room.refills[res % _REMEMBERED]
    if state[0] != res:
        state[0], state[1], state[2], state[3] = res, 0, res, 0.0
    place, left, gained = int(state[1]), int(state[2]), state[3]
    while place < count and left >= smallest and gained <= to_beat:
        density = room.waiting_values[place] / room.waiting_demands[place]
        if (gained + left * density) * _MARGIN < to_beat:
            break
        for each in range(unsigned(place), unsigned(min(place + _STRETCH, count))):
            fits = room.waiting_demands[each] <= left
            left -= room.waiting_demands[each] * fits
            gained += room.waiting_values[each] * fits
        place += _STRETCH
    state[1], state[2], state[3] = place, left, gained
    return float(gained)


@kernel
def _first_gainful_drop_of_many(count: int, free: int, num_waiting: int, room: Knapsack) -> int:
    best_density, smallest = room.waiting_values[0] / room.waiting_demands[0] * _MARGIN, 2**62
    for place in range(num_waiting):
        smallest = min(smallest, room.waiting_demands[place])
    for slot in range(_REMEMBERED):
        room.refills[slot, 0] = 0
    for rank in range(count):
        res, to_beat = free + room.demands[rank], room.to_beat[rank]
        hopeful = (res >= smallest) & (res * best_density > to_beat)
        if hopeful and _long_refill(res, to_beat, num_waiting, smallest, room) > to_beat:
            return rank
    return -1


@inline
def _first_gainful_drop(count: int, free: int, num_waiting: int, room: Knapsack) -> int:
    """The rank of the first taken request whose REs the waiting ones would use better, or -1."""
    if num_waiting > _FEW:
        return _first_gainful_drop_of_many(count, free, num_waiting, room)
    for first in range(0, count, WINDOW):  # each lane drops another request
        left, gained = window(room.real_demands, first) + only(-1, free), only(0, 0.0)
        for place in range(num_waiting):
            fits = above(left, room.waiting_demands[place] - 1)
            left = left + only(fits, -room.waiting_demands[place])
            gained = gained + only(fits, room.waiting_values[place])
        gainful = above(gained, window(room.to_beat, first))
        if gainful:
            return first + lowest_lane(gainful)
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
    count, requested = len(values), 0
    for request in range(count):
        requested += demands[request]
        granted[request], room.density[request] = True, values[request] / demands[request]
    if requested <= capacity:
        return
    if method == EXACT:
        _solve_exactly(values, demands, capacity, room, granted)
        return
    _sort_by_density(count, room)
    for rank in range(count):
        request = room.order[rank]
        room.values[rank], room.demands[rank] = values[request], demands[request]
        room.real_demands[rank], room.to_beat[rank] = demands[request], np.inf
    for spare in range(WINDOW):
        room.to_beat[unsigned(count + spare)] = np.inf
    first, free, dropped = 0, capacity, -1
    while True:
        free, num_waiting, first = _fill(first, count, free, dropped, room)
        dropped = -1 if method == GREEDY else _first_gainful_drop(count, free, num_waiting, room)
        if dropped < 0:
            break
        room.to_beat[dropped] = np.inf
        first, free = min(first, dropped), free + room.demands[dropped]
    for rank in range(count):
        granted[room.order[rank]] = room.to_beat[rank] < np.inf
