"""From the APs' direction cosines and pseudo-ranges to a position.

An array cannot tell front from back, so each packet gets several trials, and the best fit wins.
"""

import math
from typing import NamedTuple

import numpy as np

from goia_env._compiled.draws import Singles
from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel, unsigned
from goia_env._compiled.simd import aligned_zeros
from goia_env._compiled.vector_math import clipped, smaller, wrapped
from goia_env.phy import _gauss_newton as lane
from goia_env.phy._bound import aperture, sharpness, squared_diagonal
from goia_env.phy._radio import Radio

# A quick search is believed if three APs have heard the packet, and the fit is plausible. Each
# trial must also gain less than the first number by another step, or lie behind by the second.
_SETTLED, _FAR_BEHIND = 1.0, 50.0
_MANY_APS = 6  # so many seldom all fit a wrong place
# A prior is dropped if that improves the fit by this much: χ²(2) exceeds it once in a million.
_JUMP = 27.6
_THREE_SIGMAS = 9.0  # as a difference between two fits
# No cosine, and no range as a share of the area, is trusted beyond what single precision holds.
_MOST_INFORMATION = 1e12
# A trial starts at the guess, on either side of the anchor's array, or at the array's other end.
_GUESS, _FRONT, _BACK, _OTHER_END = range(4)
_SIDES = (np.nan, 1.0, -1.0, 0.0)


class Packets(NamedTuple):
    """All that the solver knows of R packets, and its answers."""

    cosines: Floats  # (L, R)
    ranges: Floats  # (L, R) in metres, with an unknown offset for each packet
    signals: Floats  # (L, R) λ, the estimate of s β in one RE; 0 where noise could explain it
    weights: Floats  # (L, R) the estimate of s β, times the number of REs
    variances: Floats  # (R,) v, that of the subcarrier indices
    priors: Floats  # (3, R) the information that the guess carries; 0 for a mere start
    guesses: Floats  # (2, R) a place to start from, or NaN
    fixes: Floats  # (2, R)
    rivals: Floats  # (2, R) another place that fits nearly as well, often a mirror image; or NaN
    kept_prior: Bools  # (R,) whether the fix rests on the prior
    misfits: Floats  # (R,) the fix's χ²
    unsettled: Bools  # (R,) whether a quick search has left doubt


class Trials(NamedTuple):
    numbers: Singles
    links: Singles
    packets: Ints  # the packet of each


def new_packets(num_aps: int, count: int) -> Packets:
    cosines, ranges, signals, weights = np.zeros((4, num_aps, count))
    guesses, fixes, rivals = np.zeros((3, 2, count))
    variances, misfits = np.zeros((2, count))
    priors, (kept_prior, unsettled) = np.zeros((3, count)), np.zeros((2, count), np.bool_)
    return Packets(
        cosines,
        ranges,
        signals,
        weights,
        variances,
        priors,
        guesses,
        fixes,
        rivals,
        kept_prior,
        misfits,
        unsettled,
    )


def new_trials(num_aps: int) -> Trials:
    return Trials(
        aligned_zeros((lane.TRIAL_SIZE,), np.float32),
        aligned_zeros((num_aps, lane.LINK_SIZE), np.float32),
        np.zeros(lane.LANES, np.int64),
    )


@inline
def _enter_trials(
    packet: int,
    used: int,
    quick: bool,
    packets: Packets,
    aps: Floats,
    axes: Floats,
    radio: Radio,
    trials: Trials,
) -> int:
    """Give each of the packet's trials a lane, and return the first lane that is left."""
    at, links, anchor, strongest = trials.numbers, trials.links, unsigned(0), -1.0
    for ap in range(unsigned(radio.num_aps)):
        weight = packets.weights[ap, packet]
        anchor, strongest = (ap, weight) if weight > strongest else (anchor, strongest)
    for ap in range(unsigned(radio.num_aps)):
        weight, cosine = packets.weights[ap, packet], packets.cosines[ap, packet]
        farther = packets.ranges[ap, packet] - packets.ranges[anchor, packet]
        farther = wrapped(farther, lane.period_m(radio))
        by_angle = smaller(weight * aperture(radio), _MOST_INFORMATION)
        by_range = weight * sharpness(radio) * packets.variances[packet]
        by_range = smaller(by_range, _MOST_INFORMATION / squared_diagonal(radio))
        for kind in range(len(_SIDES)):  # more than it may need, but one store
            i = used + kind
            links[ap, lane.COSINE + i], links[ap, lane.RANGE + i] = cosine, farther
            links[ap, lane.BY_ANGLE + i], links[ap, lane.BY_RANGE + i] = by_angle, by_range
    x, y, cosine = aps[anchor, 0], aps[anchor, 1], wrapped(packets.cosines[anchor, packet], 2.0)
    may_wrap = (1 - abs(cosine)) ** 2 * strongest * aperture(radio) < 16
    has_prior, has_guess = packets.priors[0, packet] > 0, not math.isnan(packets.guesses[0, packet])
    # A prior that fits better than its rivals' handicap cannot lose to them.
    last = _GUESS if quick and has_prior else _OTHER_END if may_wrap else _BACK
    for kind in range(_GUESS if has_guess else _FRONT, last + 1):
        i, guessed = used % lane.LANES, kind == _GUESS  # the compiler now knows that i ≥ 0
        at[lane.ANCHOR_X + i], at[lane.ANCHOR_Y + i] = x, y
        at[lane.AXIS_X + i], at[lane.AXIS_Y + i] = axes[anchor, 0], axes[anchor, 1]
        at[lane.RAY_COSINE + i] = -math.copysign(1.0, cosine) if kind == _OTHER_END else cosine
        at[lane.SIDE + i] = _SIDES[kind]
        at[lane.START_X + i] = packets.guesses[0, packet] - x if guessed else 0.0
        at[lane.START_Y + i] = packets.guesses[1, packet] - y if guessed else 0.0
        at[lane.PRIOR_XX + i] = packets.priors[0, packet] if guessed else 0.0
        at[lane.PRIOR_XY + i] = packets.priors[1, packet] if guessed else 0.0
        at[lane.PRIOR_YY + i] = packets.priors[2, packet] if guessed else 0.0
        at[lane.HANDICAP + i] = _JUMP if has_prior and not guessed else 0.0
        trials.packets[i] = packet
        used += 1
    return used


@inline
def _leaves_doubt(at: Singles, i: int, best: int, heard: int) -> bool:
    """Whether that trial might still improve on the `best`."""
    own, winner = at[i:], at[best:]
    # On a long ray, a trial that lies far behind may only have begun at the wrong distance.
    reach = own[lane.RAY_X] ** 2 + own[lane.RAY_Y] ** 2
    falls_short = reach < winner[lane.BEST_X] ** 2 + winner[lane.BEST_Y] ** 2
    behind = own[lane.BEST_COST] - winner[lane.BEST_COST]
    is_outvoted = (heard >= _MANY_APS) & (behind - own[lane.GAIN] > _FAR_BEHIND)
    return not (falls_short | is_outvoted if behind > _FAR_BEHIND else own[lane.GAIN] < _SETTLED)


@inline
def _put_place(at: Singles, i: int, radio: Radio, places: Floats, packet: int) -> None:
    own = at[i:]
    x, y = np.float64(own[lane.ANCHOR_X]), np.float64(own[lane.ANCHOR_Y])
    places[0, packet] = clipped(x + own[lane.BEST_X], radio.half_side_m)
    places[1, packet] = clipped(y + own[lane.BEST_Y], radio.half_depth_m)


@inline
def _pick_winners(used: int, trials: Trials, radio: Radio, packets: Packets) -> None:
    at, end = trials.numbers, 0
    xs, ys, costs = at[lane.BEST_X :], at[lane.BEST_Y :], at[lane.BEST_COST :]
    while end < used:
        first = best = unsigned(end)
        while end < used and trials.packets[unsigned(end)] == trials.packets[first]:
            best = unsigned(end) if costs[unsigned(end)] < costs[best] else best
            end += 1
        packet, cost, heard = unsigned(trials.packets[first]), costs[best], 0
        for ap in range(radio.num_aps):
            heard += packets.signals[ap, packet] > 0
        has_prior = at[lane.PRIOR_XX :][best] > 0
        plausible = cost < (_JUMP if has_prior else 2.0 * radio.num_aps + 12)
        unsettled, farthest = (heard < 3) | (not plausible), 0.0
        packets.rivals[0, packet] = np.nan
        for i in range(first, unsigned(end)):
            unsettled |= _leaves_doubt(at, i, best, heard)
            apart = abs(xs[i] - xs[best]) + abs(ys[i] - ys[best])
            if (apart > farthest) & (costs[i] < cost + _THREE_SIGMAS):
                farthest = apart
                _put_place(at, i, radio, packets.rivals, packet)
        _put_place(at, best, radio, packets.fixes, packet)
        packets.misfits[packet], packets.kept_prior[packet] = cost, has_prior
        packets.unsettled[packet] = unsettled


@kernel
def search(
    first: int,
    end: int,
    quick: bool,
    packets: Packets,
    aps: Floats,
    axes: Floats,
    radio: Radio,
    trials: Trials,
) -> None:
    """Find the fixes of the packets in that range that are marked as unsettled."""
    used = 0
    for packet in range(max(first, 0), end):
        if packets.unsettled[packet]:
            used = _enter_trials(
                packet, used % lane.LANES, quick, packets, aps, axes, radio, trials
            )
        if used > lane.LANES - len(_SIDES) or (used and packet == end - 1):
            lane.run_trials(trials.numbers, trials.links, used, quick, aps, axes, radio)
            _pick_winners(used, trials, radio, packets)
            used = 0
