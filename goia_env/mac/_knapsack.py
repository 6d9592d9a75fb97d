"""The pull subframe's knapsack (eq. 14 of the paper), solved greedily, by local search or exactly.

Start at `solve`. A request's *density* is V / Q_u, and its *rank* is its place in the order of
falling density. The greedy pass takes each request that still fits, by rank. The paper's heuristic
then *drops* one taken request and *refills* the freed REs greedily from the *waiting* requests,
which are those not taken. It keeps the first drop that gains, and starts over.
"""

from typing import NamedTuple

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel, signed, unsigned
from goia_env._compiled.simd import SIMD_WIDTH, above, count_lanes, load_vector, lowest_lane, only

GREEDY, HEURISTIC, EXACT = range(3)

# A gain must exceed rounding, or sums such as 0.1 + 0.2 would beat 0.3.
_STRICT_GAIN = 1 + 1e-12
_MARGIN = 1 + 1e-9  # keeps a bound above any rounding of the sum that it bounds
_SORTED_RUN = 2 * SIMD_WIDTH  # requests that are ranked at once, before merging
# A set of so many requests fits an integer's bits. Without their solver, `paper` takes 25% longer.
_BITSET_SIZE = 62
_REFILL_BLOCK = 16  # requests that a refill tries between two checks of its bound
_CACHED_REFILLS = 64


class Knapsack(NamedTuple):
    """Scratch buffers of the greedy and heuristic pull schedulers, with an entry per request."""

    density: Floats  # V / Q_u of each request
    order: Ints  # the requests by falling density
    spare: Ints  # a copy of one half of a merge
    values: Floats  # V, by rank
    demands: Ints  # Q_u, by rank
    real_demands: Floats  # Q_u as floats, for SIMD comparisons
    to_beat: Floats  # by rank, the VoI that a refill must exceed to replace that request
    waiting: Ints  # the ranks that are not taken


class BestTotals(NamedTuple):
    """Dynamic-programming tables that find the set of pull requests with the most VoI in Q REs."""

    best_value: Floats  # the best total VoI for each capacity
    improved: Bools  # at [k, c], whether request k raised the best total for the capacity c


def knapsack_scratch(num_requests: int) -> Knapsack:
    """Allocate the greedy and heuristic pull schedulers' buffers, padded by one SIMD vector."""
    kinds = float, np.uint32, np.uint32, float, np.int64, float, float, np.uint32
    return Knapsack(*(np.zeros(num_requests + SIMD_WIDTH, kind) for kind in kinds))


def totals_scratch(num_requests: int, capacity: int, method: int) -> BestTotals | None:
    """Allocate the dynamic-programming tables of the pull scheduler if `method` is `EXACT`.

    Otherwise return None, so that the exact scheduler is not compiled.
    """
    if method != EXACT:
        return None
    return BestTotals(np.zeros(capacity + 1), np.zeros((num_requests, capacity + 1), np.bool_))


def refill_scratch(num_requests: int) -> Floats | None:
    """Allocate the heuristic pull scheduler's cache, or return None for at most 62 requests.

    A row holds the progress of greedily filling some REs with unscheduled requests: the number of
    REs, the next request to try, the REs left, and the VoI so far. With None, the solver for more
    than 62 requests is not compiled.
    """
    return np.zeros((_CACHED_REFILLS, 4)) if num_requests > _BITSET_SIZE else None


@inline
def _sort_by_density(count: int, scratch: Knapsack) -> None:
    """Fill `scratch.order` with the first `count` requests by falling V / Q_u, ties by index.

    Short runs are ranked by counting, which is free of branches, and are then merged.
    """
    density, order = scratch.density, scratch.order
    for spare in range(SIMD_WIDTH):
        density[unsigned(count + spare)] = -1.0
    for first in range(0, count, _SORTED_RUN):
        low = load_vector(density, first)
        high = load_vector(density, min(first + SIMD_WIDTH, count))
        for place in range(min(count - first, _SORTED_RUN)):
            own = density[unsigned(first + place)]
            higher = above(low, own) | above(high, own) << SIMD_WIDTH
            lower = above(own, low) | above(own, high) << SIMD_WIDTH
            earlier = (1 << place) - 1  # which wins a tie
            order[unsigned(first + count_lanes(higher | (earlier & ~lower)))] = first + place
    width = _SORTED_RUN
    while width < count:
        for first in range(0, count - width, 2 * width):
            _merge(order[first : min(first + 2 * width, count)], width, density, scratch.spare)
        width *= 2


@inline
def _merge(order: Ints, middle: int, density: Floats, spare: Ints) -> None:
    """Merge `order[:middle]` and `order[middle:]` in place. `spare` is a scratch buffer.

    Both parts, and the result, list indices into `density` by falling value.
    """
    for place in range(middle):
        spare[place] = order[place]
    left, right = 0, middle
    while left < middle:
        overtakes = right < len(order) and density[order[right]] > density[spare[left]]
        order[left + right - middle] = order[right] if overtakes else spare[left]
        left, right = left + (not overtakes), right + overtakes


@inline
def _take_what_fits(waiting: int, free: int, scratch: Knapsack) -> tuple[int, int]:
    """Schedule, by falling V / Q_u, each `waiting` pull request that still fits the `free` REs.

    Bit k of `waiting` stands for the request with the k-th highest V / Q_u, from 0. Returns that
    bitset less the requests now scheduled, and the number of REs left.
    """
    untried = waiting
    while untried:
        rank, untried = lowest_lane(untried), untried & (untried - 1)
        fits = scratch.demands[unsigned(rank)] <= free
        waiting = waiting ^ (signed(fits) << rank)
        free = free - scratch.demands[unsigned(rank)] * fits
    return waiting, free


@inline
def _gainful_drops(taken: int, waiting: int, free: int, scratch: Knapsack) -> int:
    """Return a bitset of `taken` pull requests that it pays to replace, or 0 if there are none.

    It pays if `waiting` requests, packed greedily into its REs and the `free` ones, have more VoI.
    Bit k stands for the request with the k-th highest V / Q_u. Requests are tried 16 at a time, and
    only the first group with a gain is reported.
    """
    first = gainful = 0
    while taken >> first and not gainful:
        left, gained = load_vector(scratch.real_demands, first) + only(-1, free), only(0, 0.0)
        untried = waiting
        while untried:  # each lane has dropped another request
            rank, untried = unsigned(lowest_lane(untried)), untried & (untried - 1)
            fits = above(left, scratch.real_demands[rank] - 1)
            left = left + only(fits, -scratch.real_demands[rank])
            gained = gained + only(fits, scratch.values[rank])
        gainful = taken & (above(gained, load_vector(scratch.to_beat, first)) << first)
        first = min(first + SIMD_WIDTH, _BITSET_SIZE)
    return gainful


@inline
def _solve_with_bitsets(
    count: int, capacity: int, search: bool, scratch: Knapsack, granted: Bools
) -> None:
    """Mark in `granted` which of at most 62 pull requests get their REs, out of `capacity`.

    `scratch` holds the requests by falling V / Q_u, and they are packed greedily. With `search`,
    one scheduled request at a time is then replaced by unscheduled ones while that raises the VoI.
    """
    everybody = (1 << count) - 1
    waiting, free = _take_what_fits(everybody, capacity, scratch)
    while search:
        gainful = _gainful_drops(everybody ^ waiting, waiting, free, scratch)
        if not gainful:
            break
        dropped = lowest_lane(gainful)
        waiting, free = _take_what_fits(waiting, free + scratch.demands[dropped], scratch)
        waiting |= 1 << dropped
    for rank in range(count):
        granted[scratch.order[rank]] = not (waiting >> rank) & 1


@kernel
def _refill_gain(
    res: int, to_beat: float, count: int, smallest: int, scratch: Knapsack, refills: Floats
) -> float:
    """Return the VoI of greedily packing the first `count` unscheduled requests into `res` REs.

    The sum stops early once it is certain to end above or below `to_beat`. `refills` caches the
    progress, so that a later call with the same `res` resumes there. `smallest` is the least demand
    among those requests.
    """
    state = refills[res % _CACHED_REFILLS]
    if state[0] != res:
        state[0], state[1], state[2], state[3] = res, 0, res, 0.0
    place, left, gained = int(state[1]), int(state[2]), state[3]
    while place < count and left >= smallest and gained <= to_beat:
        density = scratch.values[scratch.waiting[place]] / scratch.demands[scratch.waiting[place]]
        if (gained + left * density) * _MARGIN < to_beat:
            break
        for rank in scratch.waiting[place : min(place + _REFILL_BLOCK, count)]:
            fits = scratch.demands[rank] <= left
            left -= scratch.demands[rank] * fits
            gained += scratch.values[rank] * fits
        place += _REFILL_BLOCK
    state[1], state[2], state[3] = place, left, gained
    return float(gained)


@inline
def _first_gainful_drop(
    count: int, free: int, num_waiting: int, scratch: Knapsack, refills: Floats
) -> int:
    """Return the first scheduled request that it pays to replace, or -1 if there is none.

    It pays if unscheduled requests, packed greedily into its REs and the `free` ones, have more
    VoI. The result is an index into the `count` requests sorted by falling V / Q_u.
    """
    best, smallest = scratch.waiting[0], 2**62
    best_density = scratch.values[best] / scratch.demands[best] * _MARGIN
    for rank in scratch.waiting[:num_waiting]:
        smallest = min(smallest, scratch.demands[rank])
    for slot in range(_CACHED_REFILLS):
        refills[slot, 0] = 0
    for place in range(count):
        res, to_beat = free + scratch.demands[place], scratch.to_beat[place]
        if (res < smallest) | (res * best_density <= to_beat):
            continue
        if _refill_gain(res, to_beat, num_waiting, smallest, scratch, refills) > to_beat:
            return place
    return -1


@kernel
def _solve_with_bounds(
    count: int, capacity: int, search: bool, scratch: Knapsack, refills: Floats, granted: Bools
) -> None:
    """Mark in `granted` which of any number of pull requests get their REs, out of `capacity`.

    `scratch` holds the requests by falling V / Q_u, and they are packed greedily. With `search`,
    one scheduled request at a time is then replaced by unscheduled ones while that raises the VoI.
    Bounds on each replacement's gain keep the time close to linear in `count`. The result is the
    same as that of `_solve_with_bitsets`.
    """
    for rank in range(count):
        scratch.to_beat[rank] = np.inf  # while it waits
    first, free, dropped = 0, capacity, -1
    while True:
        num_waiting = 0
        for rank in range(first, count):
            if scratch.to_beat[rank] == np.inf:
                if scratch.demands[rank] <= free and rank != dropped:
                    free -= scratch.demands[rank]
                    scratch.to_beat[rank] = scratch.values[rank] * _STRICT_GAIN
                else:
                    scratch.waiting[num_waiting], num_waiting = rank, num_waiting + 1
        dropped = _first_gainful_drop(count, free, num_waiting, scratch, refills) if search else -1
        if dropped < 0:
            break
        scratch.to_beat[dropped] = np.inf
        first, free = min(signed(scratch.waiting[0]), dropped), free + scratch.demands[dropped]
    for rank in range(count):
        granted[scratch.order[rank]] = scratch.to_beat[rank] < np.inf


@kernel
def _solve_exactly(
    values: Floats, demands: Ints, capacity: int, scratch: BestTotals, granted: Bools
) -> None:
    """Mark in `granted` the requests with the most total VoI that fit into `capacity` REs."""
    best = scratch.best_value
    for res in range(capacity + 1):
        best[res] = 0.0
    for request in range(len(values)):
        for res in range(capacity, demands[request] - 1, -1):
            with_request = best[res - demands[request]] + values[request]
            scratch.improved[request, res] = with_request > best[res]
            best[res] = max(with_request, best[res])
    free = capacity
    for request in range(len(values) - 1, -1, -1):
        granted[request] = demands[request] <= free and scratch.improved[request, free]
        free -= demands[request] * granted[request]


@inline
def solve(
    values: Floats,
    demands: Ints,
    capacity: int,
    method: int,
    scratch: Knapsack,
    totals: BestTotals | None,
    refills: Floats | None,
    granted: Bools,
) -> None:
    """Choose which requests get their whole demand in the pull subframe (eq. 14 of the paper).

    Args:
        values: the VoI V of each request.
        demands: the demand Q_u of each request, in REs.
        capacity: the number of pull REs, Q.
        method: `GREEDY`, `HEURISTIC` or `EXACT`.
        scratch: buffers from `knapsack_scratch`.
        totals: tables from `totals_scratch`.
        refills: the cache from `refill_scratch`.
        granted: receives whether each request is scheduled.
    """
    count, requested = len(values), 0
    for request in range(count):
        requested += signed(demands[request])
        granted[request], scratch.density[request] = True, values[request] / demands[request]
    if requested <= capacity:
        return
    if totals is not None:
        _solve_exactly(values, demands, capacity, totals, granted)
        return
    _sort_by_density(count, scratch)
    for rank in range(count):
        value, demand = values[scratch.order[rank]], demands[scratch.order[rank]]
        scratch.values[rank], scratch.to_beat[rank] = value, value * _STRICT_GAIN
        scratch.demands[rank], scratch.real_demands[rank] = demand, demand
    if count <= _BITSET_SIZE:
        _solve_with_bitsets(count, capacity, method == HEURISTIC, scratch, granted)
    elif refills is not None:
        _solve_with_bounds(count, capacity, method == HEURISTIC, scratch, refills, granted)
