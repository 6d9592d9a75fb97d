"""Weighted Gauss–Newton from many starts side by side, so that the loops vectorise.

Each start is a trial with a lane of its own. A trial lives in polar coordinates about the strongest
AP, its anchor, which knows the direction far better than anybody knows the distance: r points away
from the anchor, and t across. In that frame single precision is enough, and is twice as fast.
"""

import numpy as np

from goia_env._compiled.draws import Singles
from goia_env._compiled.jit import Floats, Real, inline, kernel
from goia_env._compiled.vector_math import clipped, f32, larger, smaller
from goia_env.phy._bound import squared_diagonal
from goia_env.phy._radio import SPEED_OF_LIGHT_M_S, Radio

# A trial tries where on its ray the ranges put it. In a thorough search it also tries these shares
# of the ray. Then it takes steps from the best of those places.
_ALONG_THE_RAY = (0.08, 0.3, 0.7)
_QUICK_STEPS, _THOROUGH_STEPS = 2, 4
_NEAREST_M = f32(0.01)  # on the anchor itself a direction has no meaning
_ZERO, _ONE, _TWO, _TINY = f32(0), f32(1), f32(2), f32(1e-30)

# The trials lie in one flat array, quantity by quantity at fixed offsets. The compiler can then
# tell that no two overlap. Places are relative to the anchor.
LANES = 64
(
    # What the caller enters. The ray leaves the anchor at that cosine, on that side of its array.
    # With the side NaN there is no ray, and the trial begins at the start.
    ANCHOR_X, ANCHOR_Y, AXIS_X, AXIS_Y, RAY_COSINE, SIDE, START_X, START_Y,
    PRIOR_XX, PRIOR_XY, PRIOR_YY, HANDICAP,
    # The answer: the best place, what one more step should gain, and the ray up to the border.
    BEST_X, BEST_Y, BEST_COST, GAIN, RAY_X, RAY_Y,
    _X, _Y, _LIKELY, _SLOPES, _RANGE_WEIGHTS, _DISTANCE, _OUT_X, _OUT_Y, _STEP_R, _STEP_T,
    _COST, _RR, _RT, _TT, _PULL_R, _PULL_T, _MEAN_R, _MEAN_T, _OFFSET, TRIAL_SIZE,
) = range(0, 38 * LANES, LANES)  # fmt: skip
# For each AP: what it measured, the range less the anchor's, and the information in each.
COSINE, RANGE, BY_ANGLE, BY_RANGE, LINK_SIZE = range(0, 5 * LANES, LANES)


@inline
def period_m(radio: Radio) -> float:
    """Ranges that differ by this much look alike."""
    return SPEED_OF_LIGHT_M_S / radio.subcarrier_spacing_hz


@inline
def _wrapped(x: Real, period: Real) -> Real:
    return x - period * np.rint(x * (_ONE / period))


@inline
def _reach(start: Real, direction: Real, limit: float) -> Real:
    ahead = f32(limit) - (start if direction > 0 else -start)
    return ahead / larger(abs(direction), f32(1e-9))


@inline
def _aim(at: Singles, links: Singles, lanes: int, aps: Floats, radio: Radio) -> None:
    """Draw each ray to the border, and find where on it the ranges put the UE."""
    for i in range(lanes):
        along, axis_x, axis_y = at[RAY_COSINE + i], at[AXIS_X + i], at[AXIS_Y + i]
        across = at[SIDE + i] * np.sqrt(larger(_ONE - along * along, _ZERO))
        at[RAY_X + i] = along * axis_x + across * axis_y
        at[RAY_Y + i] = along * axis_y - across * axis_x
        at[_LIKELY + i], at[_SLOPES + i], at[_RANGE_WEIGHTS + i] = _ZERO, _TINY, _TINY
    for ap in range(radio.num_aps):
        x, y, link = f32(aps[ap, 0]), f32(aps[ap, 1]), links[ap]
        # An AP at g from the anchor is Δ farther from the UE if 2 r (Δ + g·d) = |g|² - Δ².
        for i in range(lanes):
            gx, gy, farther = x - at[ANCHOR_X + i], y - at[ANCHOR_Y + i], link[RANGE + i]
            slope = _TWO * (farther + gx * at[RAY_X + i] + gy * at[RAY_Y + i])
            weight = link[BY_RANGE + i]
            at[_LIKELY + i] += weight * slope * (gx * gx + gy * gy - farther * farther)
            at[_SLOPES + i] += weight * slope * slope
            at[_RANGE_WEIGHTS + i] += weight
    for i in range(lanes):
        dx, dy = at[RAY_X + i], at[RAY_Y + i]
        to_x = _reach(at[ANCHOR_X + i], dx, radio.half_side_m)
        reach = larger(smaller(to_x, _reach(at[ANCHOR_Y + i], dy, radio.half_depth_m)), _ONE)
        likely, has_ray = larger(at[_LIKELY + i] / at[_SLOPES + i], f32(0.3)), dx == dx
        at[RAY_X + i] = reach * dx if has_ray else _ZERO
        at[RAY_Y + i] = reach * dy if has_ray else _ZERO
        at[_LIKELY + i] = likely / reach if has_ray else _ZERO
        at[BEST_COST + i] = at[GAIN + i] = f32(np.inf)
        at[BEST_X + i] = at[BEST_Y + i] = at[_STEP_R + i] = at[_STEP_T + i] = _ZERO


@inline
def _step(at: Singles, i: int) -> None:
    """Take the planned step from the best place, on a circle about the anchor."""
    x, y = at[BEST_X + i], at[BEST_Y + i]
    nearness = _ONE / larger(np.sqrt(x * x + y * y), _NEAREST_M)
    outward, turn = at[_STEP_R + i] * nearness, at[_STEP_T + i] * nearness
    stretch = larger(_ONE + outward, f32(0.2)) / np.sqrt(_ONE + turn * turn)
    at[_X + i], at[_Y + i] = stretch * (x - turn * y), stretch * (y + turn * x)


@inline
def _inside(offset: Real, anchor: Real, limit: float) -> Real:
    return larger(smaller(offset, f32(limit) - anchor), -f32(limit) - anchor)


@inline
def _arrive(at: Singles, i: int, radio: Radio) -> None:
    """Keep the place inside the area, and start its sums with the prior's part."""
    x = at[_X + i] = _inside(at[_X + i], at[ANCHOR_X + i], radio.half_side_m)
    y = at[_Y + i] = _inside(at[_Y + i], at[ANCHOR_Y + i], radio.half_depth_m)
    distance = at[_DISTANCE + i] = larger(np.sqrt(x * x + y * y), _NEAREST_M)
    out_x, out_y = at[_OUT_X + i], at[_OUT_Y + i] = x * (_ONE / distance), y * (_ONE / distance)
    xx, xy, yy = at[PRIOR_XX + i], at[PRIOR_XY + i], at[PRIOR_YY + i]
    rx, ry = xx * out_x + xy * out_y, xy * out_x + yy * out_y
    tx, ty = xy * out_x - xx * out_y, yy * out_x - xy * out_y
    at[_RR + i], at[_RT + i] = rx * out_x + ry * out_y, ry * out_x - rx * out_y
    at[_TT + i] = ty * out_x - tx * out_y
    dx, dy = at[START_X + i] - x, at[START_Y + i] - y
    at[_PULL_R + i], at[_PULL_T + i] = rx * dx + ry * dy, tx * dx + ty * dy
    at[_COST + i] = at[HANDICAP + i] + dx * (xx * dx + _TWO * xy * dy) + yy * dy * dy
    at[_MEAN_R + i] = at[_MEAN_T + i] = at[_OFFSET + i] = _ZERO


@inline
def _add_an_ap(at: Singles, link: Singles, i: int, ap: tuple[Real, ...], period: Real) -> None:
    """Its part of the cost, of the information, and of the pull towards a better fit."""
    x, y, axis_x, axis_y = ap
    dx, dy = at[_X + i] - (x - at[ANCHOR_X + i]), at[_Y + i] - (y - at[ANCHOR_Y + i])
    distance = larger(np.sqrt(dx * dx + dy * dy), _NEAREST_M)
    nearness = _ONE / distance
    ux, uy, out_x, out_y = dx * nearness, dy * nearness, at[_OUT_X + i], at[_OUT_Y + i]
    ur, ut = ux * out_x + uy * out_y, uy * out_x - ux * out_y
    turned = _wrapped(link[COSINE + i] - (ux * axis_x + uy * axis_y), _TWO)
    late = _wrapped(link[RANGE + i] - (distance - at[_DISTANCE + i]), period)
    # The cosine changes by `slope` (-ut, ur), and the range less the anchor's by (ur - 1, ut).
    slope, farther = (ux * axis_y - uy * axis_x) * nearness, ur - _ONE
    by_angle, by_range = link[BY_ANGLE + i], link[BY_RANGE + i]
    bend, twist = by_angle * slope * slope, by_angle * slope * turned
    range_r, range_t = by_range * farther, by_range * ut
    at[_COST + i] += by_angle * turned * turned + by_range * late * late
    at[_RR + i] += bend * ut * ut + range_r * farther
    at[_RT + i] += range_r * ut - bend * ut * ur
    at[_TT + i] += bend * ur * ur + range_t * ut
    at[_PULL_R + i] += range_r * late - twist * ut
    at[_PULL_T + i] += range_t * late + twist * ur
    at[_MEAN_R + i] += range_r
    at[_MEAN_T + i] += range_t
    at[_OFFSET + i] += by_range * late


@inline
def _along_the_border(
    at: Singles, i: int, step: tuple[Real, Real], information: tuple[Real, ...], radio: Radio
) -> tuple[Real, Real]:
    """A step that the border stops on one axis goes to the best point along that border."""
    (r, t), (rr, rt, tt), out_x, out_y = step, information, at[_OUT_X + i], at[_OUT_Y + i]
    x = at[ANCHOR_X + i] + at[_X + i] + (r * out_x - t * out_y)
    y = at[ANCHOR_Y + i] + at[_Y + i] + (r * out_y + t * out_x)
    cc, cs, ss = out_x * out_x, out_x * out_y, out_y * out_y
    xx, yy = rr * cc - _TWO * rt * cs + tt * ss, rr * ss + _TWO * rt * cs + tt * cc
    xy = (rr - tt) * cs + rt * (cc - ss)
    side, depth = f32(radio.half_side_m), f32(radio.half_depth_m)
    more_x = clipped(x + (y - clipped(y, depth)) * xy / larger(xx, _TINY), side) - x
    more_y = clipped(y + (x - clipped(x, side)) * xy / larger(yy, _TINY), depth) - y
    return r + (more_x * out_x + more_y * out_y), t + (more_y * out_x - more_x * out_y)


@inline
def _judge(at: Singles, i: int, shortening: Real, radio: Radio) -> None:
    """Keep a better fit and plan the step from it. After a worse one, shorten the last step."""
    # The clock offset is eliminated: it takes up the weighted mean of the ranges' errors.
    share, damping = _ONE / at[_RANGE_WEIGHTS + i], f32(1 / squared_diagonal(radio))
    wr, wt, offset = at[_MEAN_R + i], at[_MEAN_T + i], at[_OFFSET + i] * share
    cost = at[_COST + i] - at[_OFFSET + i] * offset
    rr, tt = at[_RR + i] - wr * share * wr + damping, at[_TT + i] - wt * share * wt + damping
    rt = at[_RT + i] - wr * share * wt
    pull_r, pull_t = at[_PULL_R + i] - wr * offset, at[_PULL_T + i] - wt * offset
    scale = _ONE / larger(rr * tt - rt * rt, f32(1e-6) * rr * tt)  # above its rounding
    free = (tt * pull_r - rt * pull_t) * scale, (rr * pull_t - rt * pull_r) * scale
    r, t = _along_the_border(at, i, free, (rr, rt, tt), radio)
    x, y, best_x, best_y = at[_X + i], at[_Y + i], at[BEST_X + i], at[BEST_Y + i]
    best_cost, gain, last_r, last_t = (
        at[BEST_COST + i],
        at[GAIN + i],
        at[_STEP_R + i],
        at[_STEP_T + i],
    )
    better = cost < best_cost
    # As sums, since a choice would compile to a masked store, which is slow on AMD.
    at[BEST_X + i] = best_x + (x - best_x if better else _ZERO)
    at[BEST_Y + i] = best_y + (y - best_y if better else _ZERO)
    at[BEST_COST + i] = cost if better else best_cost
    at[GAIN + i] = abs(pull_r * r + pull_t * t) if better else gain
    at[_STEP_R + i] = r if better else last_r * shortening
    at[_STEP_T + i] = t if better else last_t * shortening


@kernel
def run_trials(
    at: Singles, links: Singles, used: int, quick: bool, aps: Floats, axes: Floats, radio: Radio
) -> None:
    """Answer the first `used` trials of `at`. `links` is (L, LINK_SIZE)."""
    lanes, period = min((used + 7) // 8 * 8, LANES), f32(period_m(radio))
    probes, steps = (0, _QUICK_STEPS) if quick else (len(_ALONG_THE_RAY), _THOROUGH_STEPS)
    _aim(at, links, lanes, aps, radio)
    for turn in range(-1, probes + steps):
        if turn < probes:
            fixed = f32(_ALONG_THE_RAY[turn])
            for i in range(lanes):
                share = at[_LIKELY + i] if turn < 0 else fixed
                at[_X + i] = at[START_X + i] + share * at[RAY_X + i]
                at[_Y + i] = at[START_Y + i] + share * at[RAY_Y + i]
        else:
            for i in range(lanes):
                _step(at, i)
        for i in range(lanes):
            _arrive(at, i, radio)
        for ap in range(radio.num_aps):
            site, link = (
                (f32(aps[ap, 0]), f32(aps[ap, 1]), f32(axes[ap, 0]), f32(axes[ap, 1])),
                links[ap],
            )
            for i in range(lanes):
                _add_an_ap(at, link, i, site, period)
        shortening = f32(0.4 if turn >= probes else 1.0)
        for i in range(lanes):
            _judge(at, i, shortening, radio)
