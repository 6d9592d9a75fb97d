"""From the APs' direction cosines and pseudo-ranges to a position.

A linear array cannot tell front from back, so each packet gets several *trials*, which are runs of
Gauss–Newton from different starts. The best fit wins. `_gauss_newton.py` runs the trials.
"""

import math
from typing import NamedTuple

import numpy as np

from goia_env._compiled.draws import Singles
from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel, unsigned
from goia_env._compiled.simd import aligned_zeros
from goia_env._compiled.vector_math import clipped, smaller, wrapped
from goia_env.phy import _gauss_newton as newton
from goia_env.phy._bound import angle_information, range_information, squared_diagonal
from goia_env.phy._radio import Radio

# A quick search is accepted if three APs have heard the packet, and the fit is plausible. In χ²,
# each trial must also gain less than _SETTLED by another step, or trail the best by _FAR_BEHIND.
_SETTLED, _FAR_BEHIND = 1.0, 50.0
_MANY_APS = 6  # this many APs seldom all fit a wrong position
# A prior is dropped if that improves the fit by this much: χ²(2) exceeds it once in a million.
_PRIOR_PENALTY = 27.6
_THREE_SIGMAS = 9.0  # as a difference in χ² between two fits
# No cosine, and no range as a share of the area, is trusted beyond what single precision holds.
_MOST_INFORMATION = 1e12
# A trial starts at the guess, on either side of the anchor's array, or at the array's other end.
_GUESS, _FRONT, _BACK, _OTHER_END = range(4)
_SIDES = (np.nan, 1.0, -1.0, 0.0)


class Packets(NamedTuple):
    """The APs' measurements of R received packets, and the senders' positions solved from them."""

    cosines: Floats  # (L, R) the direction cosine along each AP's array
    ranges: Floats  # (L, R) in metres, with an unknown offset for each packet
    signals: Floats  # (L, R) λ, the estimate of s β in one RE; 0 where noise could explain it
    weights: Floats  # (L, R) the estimate of s β, times the number of REs
    variances: Floats  # (R,) v, the variance of the packet's subcarrier indices
    priors: Floats  # (3, R) the information that the guess carries; 0 for a mere start
    guesses: Floats  # (2, R) a place to start from, or NaN
    fixes: Floats  # (2, R) the estimated positions, in metres
    rivals: Floats  # (2, R) another place that fits nearly as well, often a mirror image; or NaN
    kept_prior: Bools  # (R,) whether the fix rests on the prior
    misfits: Floats  # (R,) the fix's χ²
    unsettled: Bools  # (R,) whether a quick search has left doubt


class Trials(NamedTuple):
    """Scratch buffers for a batch of Gauss–Newton position fits, each from a start of its own."""

    numbers: Singles  # each trial's inputs, working values and outputs
    links: Singles  # each AP's measurements, for each trial
    packets: Ints  # the packet that each trial belongs to


def new_packets(num_aps: int, count: int) -> Packets:
    """Return zeroed arrays for the APs' measurements of `count` packets and their position fits."""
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
    """Allocate the scratch buffers for a batch of Gauss–Newton position fits."""
    return Trials(
        aligned_zeros((newton.TRIAL_SIZE,), np.float32),
        aligned_zeros((num_aps, newton.LINK_SIZE), np.float32),
        np.zeros(newton.MAX_TRIALS, np.int64),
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
    """Add to `trials` a Gauss–Newton run for each start from which a packet's position is fitted.

    `trials` holds `used` runs already. Returns the new total. If `quick` is set, a packet with a
    prior on its position starts only from the prior's mean.
    """
    state, links, anchor, strongest = trials.numbers, trials.links, unsigned(0), -1.0
    for ap in range(unsigned(radio.num_aps)):
        weight = packets.weights[ap, packet]
        anchor, strongest = (ap, weight) if weight > strongest else (anchor, strongest)
    for ap in range(unsigned(radio.num_aps)):
        weight, cosine = packets.weights[ap, packet], packets.cosines[ap, packet]
        farther = packets.ranges[ap, packet] - packets.ranges[anchor, packet]
        farther = wrapped(farther, newton.period_m(radio))
        by_angle = smaller(weight * angle_information(radio), _MOST_INFORMATION)
        by_range = weight * range_information(radio) * packets.variances[packet]
        by_range = smaller(by_range, _MOST_INFORMATION / squared_diagonal(radio))
        for kind in range(len(_SIDES)):  # more than it may need, but one store
            i = used + kind
            links[ap, newton.COSINE + i], links[ap, newton.RANGE + i] = cosine, farther
            links[ap, newton.ANGLE_WEIGHT + i] = by_angle
            links[ap, newton.RANGE_WEIGHT + i] = by_range
    x, y, cosine = aps[anchor, 0], aps[anchor, 1], wrapped(packets.cosines[anchor, packet], 2.0)
    may_wrap = (1 - abs(cosine)) ** 2 * strongest * angle_information(radio) < 16
    has_prior, has_guess = packets.priors[0, packet] > 0, not math.isnan(packets.guesses[0, packet])
    # A prior that fits better than its rivals' penalty cannot lose to them.
    last = _GUESS if quick and has_prior else _OTHER_END if may_wrap else _BACK
    for kind in range(_GUESS if has_guess else _FRONT, last + 1):
        i, guessed = used % newton.MAX_TRIALS, kind == _GUESS  # the compiler now knows that i ≥ 0
        state[newton.ANCHOR_X + i], state[newton.ANCHOR_Y + i] = x, y
        state[newton.AXIS_X + i], state[newton.AXIS_Y + i] = axes[anchor, 0], axes[anchor, 1]
        state[newton.RAY_COSINE + i] = -math.copysign(1.0, cosine) if kind == _OTHER_END else cosine
        state[newton.SIDE + i] = _SIDES[kind]
        state[newton.START_X + i] = packets.guesses[0, packet] - x if guessed else 0.0
        state[newton.START_Y + i] = packets.guesses[1, packet] - y if guessed else 0.0
        state[newton.PRIOR_XX + i] = packets.priors[0, packet] if guessed else 0.0
        state[newton.PRIOR_XY + i] = packets.priors[1, packet] if guessed else 0.0
        state[newton.PRIOR_YY + i] = packets.priors[2, packet] if guessed else 0.0
        state[newton.PENALTY + i] = _PRIOR_PENALTY if has_prior and not guessed else 0.0
        trials.packets[i] = packet
        used += 1
    return used


@inline
def _leaves_doubt(state: Singles, i: int, best: int, heard: int) -> bool:
    """Return whether more steps might give Gauss–Newton run `i` a lower χ² than run `best`.

    Both fit the position of one packet's sender, and `heard` APs detected that packet.
    """
    own, winner = state[i:], state[best:]
    # On a long ray, a trial that lies far behind may only have begun at the wrong distance.
    reach = own[newton.RAY_X] ** 2 + own[newton.RAY_Y] ** 2
    falls_short = reach < winner[newton.BEST_X] ** 2 + winner[newton.BEST_Y] ** 2
    behind = own[newton.BEST_COST] - winner[newton.BEST_COST]
    is_outvoted = (heard >= _MANY_APS) & (behind - own[newton.GAIN] > _FAR_BEHIND)
    return not (falls_short | is_outvoted if behind > _FAR_BEHIND else own[newton.GAIN] < _SETTLED)


@inline
def _store_position(state: Singles, i: int, radio: Radio, places: Floats, packet: int) -> None:
    """Write Gauss–Newton run `i`'s best position, clipped to the area, to `places[:, packet]`."""
    own = state[i:]
    x, y = np.float64(own[newton.ANCHOR_X]), np.float64(own[newton.ANCHOR_Y])
    places[0, packet] = clipped(x + own[newton.BEST_X], radio.half_side_m)
    places[1, packet] = clipped(y + own[newton.BEST_Y], radio.half_depth_m)


@inline
def _pick_winners(used: int, trials: Trials, radio: Radio, packets: Packets) -> None:
    """Set each packet's position to that of its Gauss–Newton run with the least χ².

    `trials` holds `used` runs. `packets` also receives that χ², the farthest position that fits
    nearly as well, and whether a longer search is needed.
    """
    state, end = trials.numbers, 0
    xs, ys, costs = state[newton.BEST_X :], state[newton.BEST_Y :], state[newton.BEST_COST :]
    while end < used:
        first = best = unsigned(end)
        while end < used and trials.packets[unsigned(end)] == trials.packets[first]:
            best = unsigned(end) if costs[unsigned(end)] < costs[best] else best
            end += 1
        packet, cost, heard = unsigned(trials.packets[first]), costs[best], 0
        for ap in range(radio.num_aps):
            heard += packets.signals[ap, packet] > 0
        has_prior = state[newton.PRIOR_XX :][best] > 0
        plausible = cost < (_PRIOR_PENALTY if has_prior else 2.0 * radio.num_aps + 12)
        unsettled, farthest = (heard < 3) | (not plausible), 0.0
        packets.rivals[0, packet] = np.nan
        for i in range(first, unsigned(end)):
            unsettled |= _leaves_doubt(state, i, best, heard)
            apart = abs(xs[i] - xs[best]) + abs(ys[i] - ys[best])
            if (apart > farthest) & (costs[i] < cost + _THREE_SIGMAS):
                farthest = apart
                _store_position(state, i, radio, packets.rivals, packet)
        _store_position(state, best, radio, packets.fixes, packet)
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
    """Fit the senders' positions for the packets `first` to `end` - 1, into `packets.fixes`.

    Only packets marked in `packets.unsettled` are fitted, and they stay marked if another position
    might fit better. A `quick` search tries fewer Gauss–Newton starts and takes fewer steps.
    """
    used = 0
    for packet in range(max(first, 0), end):
        if packets.unsettled[packet]:
            used = _enter_trials(
                packet, used % newton.MAX_TRIALS, quick, packets, aps, axes, radio, trials
            )
        if used > newton.MAX_TRIALS - len(_SIDES) or (used and packet == end - 1):
            newton.run_trials(trials.numbers, trials.links, used, quick, aps, axes, radio)
            _pick_winners(used, trials, radio, packets)
            used = 0
