"""From the APs' direction cosines and pseudo-ranges to a position, by weighted Gauss–Newton.

An array cannot tell front from back, so each packet gets several trials, and the best fit wins.
A trial starts on a ray from the strongest AP, the anchor, and steps in polar coordinates about it,
since the anchor knows the direction far better than anybody knows the distance. The trials of
many packets run side by side, a fixed number of steps each, so that the loops vectorise.

An AP that hears little may have lost the peak, or have taken noise for a signal. If a packet fits
badly, it is solved again without each such AP in turn.
"""

import math
from typing import NamedTuple

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel, signed
from goia_env._compiled.lanes import aligned_zeros, use_wide_vectors
from goia_env._compiled.vector_math import clipped, larger, wrapped
from goia_env.phy._bound import aperture, sharpness, squared_diagonal
from goia_env.phy._radio import SPEED_OF_LIGHT_M_S, Radio

# A trial tries where on its ray the ranges put it, then these shares of the ray, and then takes
# steps from the best of those places.
_ALONG_THE_RAY = (0.08, 0.3, 0.7)
_STEPS = 4
_NEAREST_M = 0.01  # on the anchor itself a direction has no meaning
# A prior is dropped if that improves the fit by this much: χ²(2) exceeds it once in a million.
_JUMP = 27.6
_THREE_SIGMAS = 9.0  # as a difference between two fits
# An AP is set aside if that improves the fit by this much, and by a share of its signal λ more,
# since a stronger peak is less easily lost. Above the last number, none ever is.
_GROSS, _GROSS_PER_SIGNAL, _SURE_SIGNAL = 9.0, 0.2, 150.0

# The trials lie in one flat array, quantity by quantity at fixed offsets. The compiler can then
# tell that no two overlap, and vectorises.
_LANES = 64
(
    _ANCHOR_X, _ANCHOR_Y, _START_X, _START_Y, _RAY_X, _RAY_Y, _LIKELY,
    _PRIOR_XX, _PRIOR_XY, _PRIOR_YY, _HANDICAP, _SHARPNESS, _SHARE,
    _X, _Y, _DISTANCE, _COST, _XX, _XY, _YY, _PULL_X, _PULL_Y, _MEAN_X, _MEAN_Y, _OFFSET,
    _BEST_X, _BEST_Y, _BEST_COST, _STEP_X, _STEP_Y, _TRIAL_SIZE,
) = range(0, 31 * _LANES, _LANES)  # fmt: skip
_COSINE, _RANGE, _WEIGHT, _LINK_SIZE = range(0, 4 * _LANES, _LANES)


class Packets(NamedTuple):
    """All that the solver knows of R packets, and its answers."""

    cosines: Floats  # (L, R)
    ranges: Floats  # (L, R) in metres, with an unknown offset for each packet
    signals: Floats  # (L, R) λ, the estimate of s β in one RE; 0 where noise could explain it
    weights: Floats  # (L, R) the estimate of s β, times the number of REs
    variances: Floats  # (R,) v, that of the subcarrier indices
    priors: Floats  # (R, 3) the information that the guess carries; 0 for a mere start
    guesses: Floats  # (2, R) a place to start from, or NaN
    fixes: Floats  # (2, R)
    rivals: Floats  # (2, R) another place that fits nearly as well, often a mirror image; or NaN
    kept_prior: Bools  # (R,) whether the fix rests on the prior
    misfits: Floats  # (R,) the fix's χ²


class Trials(NamedTuple):
    numbers: Floats
    links: Floats  # (L, _LINK_SIZE)
    packets: Ints  # the packet of each


def new_packets(num_aps: int, count: int) -> Packets:
    cosines, ranges, signals, weights = np.zeros((4, num_aps, count))
    guesses, fixes, rivals = np.zeros((3, 2, count))
    variances, misfits = np.zeros((2, count))
    priors, kept_prior = np.zeros((count, 3)), np.zeros(count, np.bool_)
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
    )


def new_trials(num_aps: int) -> Trials:
    return Trials(
        aligned_zeros((_TRIAL_SIZE,)),
        aligned_zeros((num_aps, _LINK_SIZE)),
        np.zeros(_LANES, np.int64),
    )


@inline
def _period_m(radio: Radio) -> float:
    return SPEED_OF_LIGHT_M_S / radio.subcarrier_spacing_hz


@inline
def _reach(start: float, direction: float, limit: float) -> float:
    return (limit - start * math.copysign(1.0, direction)) / max(abs(direction), 1e-9)


@inline
def _enter_trials(
    packet: int,
    used: int,
    packets: Packets,
    aps: Floats,
    axes: Floats,
    radio: Radio,
    trials: Trials,
) -> int:
    """From the guess, on both sides of the anchor's array, and near its ends at the other end."""
    at, anchor, total = trials.numbers, 0, 0.0
    for ap in range(radio.num_aps):
        anchor = ap if packets.weights[ap, packet] > packets.weights[anchor, packet] else anchor
        total += packets.weights[ap, packet]
    x, y, axis_x, axis_y = aps[anchor, 0], aps[anchor, 1], axes[anchor, 0], axes[anchor, 1]
    cosine = wrapped(packets.cosines[anchor, packet], 2.0)
    sine = math.sqrt(1 - cosine**2)
    may_wrap = (1 - abs(cosine)) ** 2 * packets.weights[anchor, packet] * aperture(radio) < 16
    has_prior, has_guess = packets.priors[packet, 0] > 0, not math.isnan(packets.guesses[0, packet])
    for kind in range(0 if has_guess else 1, 4 if may_wrap else 3):
        along = -math.copysign(1.0, cosine) if kind == 3 else cosine
        across = sine if kind == 1 else -sine if kind == 2 else 0.0
        dx, dy = along * axis_x + across * axis_y, along * axis_y - across * axis_x
        reach = min(_reach(x, dx, radio.half_side_m), _reach(y, dy, radio.half_depth_m))
        reach = max(reach, 1.0) if kind else 0.0
        at[_ANCHOR_X + used], at[_ANCHOR_Y + used] = x, y
        at[_START_X + used] = x if kind else packets.guesses[0, packet]
        at[_START_Y + used] = y if kind else packets.guesses[1, packet]
        at[_RAY_X + used], at[_RAY_Y + used] = reach * dx, reach * dy
        for entry in range(3):
            at[_PRIOR_XX + entry * _LANES + used] = 0.0 if kind else packets.priors[packet, entry]
        at[_HANDICAP + used] = _JUMP if kind and has_prior else 0.0
        at[_SHARPNESS + used] = sharpness(radio) * packets.variances[packet]
        at[_SHARE + used], at[_BEST_COST + used] = 1 / max(total, 1e-300), np.inf
        at[_BEST_X + used] = at[_BEST_Y + used] = 0.0
        # An AP at g from the anchor is Δ farther from the UE if 2 r (Δ + g·d) = |g|² - Δ².
        top, bottom = 0.0, 1e-300
        for ap in range(radio.num_aps):
            weight, gx, gy = packets.weights[ap, packet], aps[ap, 0] - x, aps[ap, 1] - y
            farther = wrapped(
                packets.ranges[ap, packet] - packets.ranges[anchor, packet], _period_m(radio)
            )
            slope = 2 * (farther + gx * dx + gy * dy)
            top += weight * slope * (gx * gx + gy * gy - farther * farther)
            bottom += weight * slope * slope
            trials.links[ap, _COSINE + used] = packets.cosines[ap, packet]
            trials.links[ap, _RANGE + used], trials.links[ap, _WEIGHT + used] = farther, weight
        at[_LIKELY + used] = max(top / bottom, 0.3) / max(reach, 1.0)
        trials.packets[used] = packet
        used += 1
    return used


@inline
def _try(at: Floats, i: int, x: float, y: float, radio: Radio) -> None:
    """Move to (x, y), kept inside the area, and start its sums with the prior's part."""
    x, y = clipped(x, radio.half_side_m), clipped(y, radio.half_depth_m)
    at[_X + i], at[_Y + i] = x, y
    at[_DISTANCE + i] = math.sqrt((x - at[_ANCHOR_X + i]) ** 2 + (y - at[_ANCHOR_Y + i]) ** 2)
    dx, dy = at[_START_X + i] - x, at[_START_Y + i] - y
    xx, xy, yy = at[_PRIOR_XX + i], at[_PRIOR_XY + i], at[_PRIOR_YY + i]
    at[_XX + i], at[_XY + i], at[_YY + i] = xx, xy, yy
    at[_PULL_X + i], at[_PULL_Y + i] = xx * dx + xy * dy, xy * dx + yy * dy
    at[_COST + i] = at[_HANDICAP + i] + dx * at[_PULL_X + i] + dy * at[_PULL_Y + i]
    at[_MEAN_X + i] = at[_MEAN_Y + i] = at[_OFFSET + i] = 0.0


@inline
def _try_a_step(at: Floats, i: int, radio: Radio) -> None:
    dx, dy = at[_BEST_X + i] - at[_ANCHOR_X + i], at[_BEST_Y + i] - at[_ANCHOR_Y + i]
    squared = larger(dx * dx + dy * dy, _NEAREST_M**2)
    outward = (at[_STEP_X + i] * dx + at[_STEP_Y + i] * dy) / squared
    turn = (at[_STEP_Y + i] * dx - at[_STEP_X + i] * dy) / squared
    stretch = larger(1 + outward, 0.2) / math.sqrt(1 + turn * turn)
    x, y = stretch * (dx - turn * dy), stretch * (dy + turn * dx)
    _try(at, i, at[_ANCHOR_X + i] + x, at[_ANCHOR_Y + i] + y, radio)


@inline
def _add_an_ap(
    at: Floats, link: Floats, used: int, x: float, y: float, axis: tuple[float, float], radio: Radio
) -> None:
    """Its part of the cost, of the information, and of the pull towards a better fit."""
    use_wide_vectors()
    period, angular = _period_m(radio), aperture(radio)
    for i in range(used):
        dx, dy = at[_X + i] - x, at[_Y + i] - y
        distance = larger(math.sqrt(dx * dx + dy * dy), _NEAREST_M)
        nearness = 1 / distance
        ux, uy = dx * nearness, dy * nearness
        cosine = ux * axis[0] + uy * axis[1]
        jx, jy = (axis[0] - cosine * ux) * nearness, (axis[1] - cosine * uy) * nearness
        turned = wrapped(link[_COSINE + i] - cosine, 2.0)
        late = wrapped(link[_RANGE + i] - distance + at[_DISTANCE + i], period)
        by_angle, by_range = link[_WEIGHT + i] * angular, link[_WEIGHT + i] * at[_SHARPNESS + i]
        ax, ay, rx, ry = by_angle * jx, by_angle * jy, by_range * ux, by_range * uy
        at[_COST + i] += by_angle * turned * turned + by_range * late * late
        at[_XX + i] += ax * jx + rx * ux
        at[_XY + i] += ax * jy + rx * uy
        at[_YY + i] += ay * jy + ry * uy
        at[_PULL_X + i] += ax * turned + rx * late
        at[_PULL_Y + i] += ay * turned + ry * late
        at[_MEAN_X + i] += rx
        at[_MEAN_Y + i] += ry
        at[_OFFSET + i] += by_range * late


@inline
def _judge(at: Floats, i: int, shortening: float, radio: Radio) -> None:
    """Keep a better fit and plan the step from it. After a worse one, shorten the last step."""
    # The clock offset is eliminated: it takes up the weighted mean of the ranges' errors.
    share = at[_SHARE + i] / larger(at[_SHARPNESS + i], 1e-30)
    wx, wy, offset = at[_MEAN_X + i], at[_MEAN_Y + i], at[_OFFSET + i] * share
    cost, damping = at[_COST + i] - at[_OFFSET + i] * offset, 1 / squared_diagonal(radio)
    xx, yy = at[_XX + i] - wx * wx * share + damping, at[_YY + i] - wy * wy * share + damping
    xy = at[_XY + i] - wx * wy * share
    pull_x, pull_y = at[_PULL_X + i] - wx * offset, at[_PULL_Y + i] - wy * offset
    x, y, scale = at[_X + i], at[_Y + i], 1 / (xx * yy - xy * xy)
    free_x, free_y = (
        x + (yy * pull_x - xy * pull_y) * scale,
        y + (xx * pull_y - xy * pull_x) * scale,
    )
    # A step that the border stops on one axis goes to the best point along that border.
    over_x = free_x - clipped(free_x, radio.half_side_m)
    over_y = free_y - clipped(free_y, radio.half_depth_m)
    to_x = clipped(free_x + over_y * xy / xx, radio.half_side_m)
    to_y = clipped(free_y + over_x * xy / yy, radio.half_depth_m)
    better = cost < at[_BEST_COST + i]
    best_x, best_y, best_cost = at[_BEST_X + i], at[_BEST_Y + i], at[_BEST_COST + i]
    step_x, step_y = at[_STEP_X + i], at[_STEP_Y + i]
    at[_BEST_X + i], at[_BEST_Y + i] = x if better else best_x, y if better else best_y
    at[_BEST_COST + i] = cost if better else best_cost
    at[_STEP_X + i] = to_x - x if better else step_x * shortening
    at[_STEP_Y + i] = to_y - y if better else step_y * shortening


@kernel
def _run_trials(used: int, aps: Floats, axes: Floats, radio: Radio, trials: Trials) -> None:
    use_wide_vectors()
    at, lanes = trials.numbers, min((used + 7) // 8 * 8, _LANES)
    for turn in range(-1, len(_ALONG_THE_RAY) + _STEPS):
        if turn < len(_ALONG_THE_RAY):
            fixed = _ALONG_THE_RAY[turn]
            for i in range(lanes):
                share = at[_LIKELY + i] if turn < 0 else fixed
                x = at[_START_X + i] + share * at[_RAY_X + i]
                _try(at, i, x, at[_START_Y + i] + share * at[_RAY_Y + i], radio)
        else:
            for i in range(lanes):
                _try_a_step(at, i, radio)
        for ap in range(radio.num_aps):
            axis = axes[ap, 0], axes[ap, 1]
            _add_an_ap(at, trials.links[ap], lanes, aps[ap, 0], aps[ap, 1], axis, radio)
        for i in range(lanes):
            _judge(at, i, 0.4 if turn >= len(_ALONG_THE_RAY) else 1.0, radio)


@inline
def _pick_winners(used: int, trials: Trials, packets: Packets) -> None:
    at, end = trials.numbers, 0
    while end < used:
        first = best = end
        packet = trials.packets[first]
        while end < used and trials.packets[end] == packet:
            best = end if at[_BEST_COST + end] < at[_BEST_COST + best] else best
            end += 1
        x, y, farthest = at[_BEST_X + best], at[_BEST_Y + best], 0.0
        packets.fixes[0, packet], packets.fixes[1, packet], packets.rivals[0, packet] = x, y, np.nan
        packets.misfits[packet] = at[_BEST_COST + best]
        packets.kept_prior[packet] = at[_PRIOR_XX + best] > 0
        for i in range(first, end):
            apart = abs(at[_BEST_X + i] - x) + abs(at[_BEST_Y + i] - y)
            if apart > farthest and at[_BEST_COST + i] < at[_BEST_COST + best] + _THREE_SIGMAS:
                farthest = apart
                packets.rivals[0, packet], packets.rivals[1, packet] = (
                    at[_BEST_X + i],
                    at[_BEST_Y + i],
                )


@kernel
def _solve_range(
    first: int, end: int, packets: Packets, aps: Floats, axes: Floats, radio: Radio, trials: Trials
) -> None:
    used = 0
    for packet in range(first, end):
        used = _enter_trials(packet, used, packets, aps, axes, radio, trials)
        if used > _LANES - 4 or packet == end - 1:
            _run_trials(used, aps, axes, radio, trials)
            _pick_winners(used, trials, packets)
            used = 0


@inline
def _price_of_doubt(signal: float) -> float:
    return _GROSS + _GROSS_PER_SIGNAL * signal if 0 < signal < _SURE_SIGNAL else np.inf


@kernel
def _set_one_ap_aside(
    packet: int, packets: Packets, aps: Floats, axes: Floats, radio: Radio, trials: Trials
) -> bool:
    """Whether the packet fits so much better without one AP that this was done."""
    signals, weights = packets.signals[:, packet], packets.weights[:, packet]
    heard = 0
    for signal in signals:
        heard += signal > 0
    best = packets.misfits[packet]
    # Two measurements for each other AP, less the place and the clock, leave this much on average.
    least_gain, worst, tried = best - max(2 * heard - 5, 0), -1, False
    for ap in range(len(signals) if heard > 2 else 0):
        if least_gain > _price_of_doubt(signals[ap]):
            weight, weights[ap], tried = weights[ap], 0.0, True
            _solve_range(packet, packet + 1, packets, aps, axes, radio, trials)
            weights[ap], priced = weight, packets.misfits[packet] + _price_of_doubt(signals[ap])
            if priced < best:
                best, worst = priced, ap
    if worst >= 0:
        signals[worst] = weights[worst] = 0.0
    if tried:
        _solve_range(packet, packet + 1, packets, aps, axes, radio, trials)
    return worst >= 0


@kernel
def solve_fixes(
    count: int, packets: Packets, aps: Floats, axes: Floats, radio: Radio, trials: Trials
) -> None:
    """Fill in the answers of the first `count` packets."""
    _solve_range(signed(0), count, packets, aps, axes, radio, trials)
    for packet in range(count):
        while packets.misfits[packet] > _GROSS and _set_one_ap_aside(
            packet, packets, aps, axes, radio, trials
        ):
            pass
