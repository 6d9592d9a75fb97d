"""Weighted Gauss–Newton for a position, from many starts side by side so that the loops vectorise.

A *trial* is one run from one start, and takes one SIMD lane. It minimises a χ² *cost*: the weighted
squared errors of the APs' direction cosines and ranges, plus a prior's term.

A trial works in polar coordinates about the strongest AP, its *anchor*, which knows the direction
far better than any AP knows the distance: r points away from the anchor, and t across. In those
coordinates single precision is enough, and is twice as fast. A trial's *ray* runs from the anchor,
in the measured direction, to the area's border.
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
MAX_TRIALS = 64
(
    # Inputs. The ray leaves the anchor at RAY_COSINE, on one SIDE of its array. If SIDE is NaN
    # there is no ray, and the trial begins at START, the prior's mean. PENALTY adds to the cost.
    ANCHOR_X, ANCHOR_Y, AXIS_X, AXIS_Y, RAY_COSINE, SIDE, START_X, START_Y,
    PRIOR_XX, PRIOR_XY, PRIOR_YY, PENALTY,
    # Outputs: the best position and cost, what one more step should gain, and the ray's vector.
    BEST_X, BEST_Y, BEST_COST, GAIN, RAY_X, RAY_Y,
    # The present position, the ray's fit to the ranges, the unit vector r and the planned step.
    _X, _Y, _RAY_SHARE, _SLOPES, _TOTAL_WEIGHT, _DISTANCE, _OUT_X, _OUT_Y, _STEP_R, _STEP_T,
    # The cost, the normal equations in (r, t), and the sums that eliminate the clock offset.
    _COST, _RR, _RT, _TT, _RHS_R, _RHS_T, _MEAN_R, _MEAN_T, _OFFSET, TRIAL_SIZE,
) = range(0, 38 * MAX_TRIALS, MAX_TRIALS)  # fmt: skip
# For each AP: its direction cosine, its range less the anchor's, and the information in each.
COSINE, RANGE, ANGLE_WEIGHT, RANGE_WEIGHT, LINK_SIZE = range(0, 5 * MAX_TRIALS, MAX_TRIALS)


@inline
def period_m(radio: Radio) -> float:
    """Return c / ΔF, the distance in metres after which a range measured by OFDM repeats."""
    return SPEED_OF_LIGHT_M_S / radio.subcarrier_spacing_hz


@inline
def _wrapped(x: Real, period: Real) -> Real:
    """Return `x` less the nearest multiple of `period`, without leaving single precision."""
    return x - period * np.rint(x * (_ONE / period))


@inline
def _distance_to_border(start: Real, direction: Real, limit: float) -> Real:
    """Return how far a ray runs until one coordinate reaches ±`limit`, in metres.

    `start` is that coordinate of the ray's origin, and `direction` that of its unit vector.
    """
    ahead = f32(limit) - (start if direction > 0 else -start)
    return ahead / larger(abs(direction), f32(1e-9))


@inline
def _trace_rays(state: Singles, links: Singles, width: int, aps: Floats, radio: Radio) -> None:
    """Initialise `width` Gauss–Newton runs, each on a ray from the AP that hears its UE best.

    The ray follows that AP's measured direction to the area's border. `state` receives the ray's
    vector, and the fraction of it at which the ranges in `links` put the UE.
    """
    for i in range(width):
        along, axis_x, axis_y = state[RAY_COSINE + i], state[AXIS_X + i], state[AXIS_Y + i]
        across = state[SIDE + i] * np.sqrt(larger(_ONE - along * along, _ZERO))
        state[RAY_X + i] = along * axis_x + across * axis_y
        state[RAY_Y + i] = along * axis_y - across * axis_x
        state[_RAY_SHARE + i], state[_SLOPES + i], state[_TOTAL_WEIGHT + i] = _ZERO, _TINY, _TINY
    for ap in range(radio.num_aps):
        x, y, link = f32(aps[ap, 0]), f32(aps[ap, 1]), links[ap]
        # An AP at g from the anchor is Δ farther from the UE if 2 r (Δ + g·d) = |g|² - Δ².
        for i in range(width):
            gx, gy, farther = x - state[ANCHOR_X + i], y - state[ANCHOR_Y + i], link[RANGE + i]
            slope = _TWO * (farther + gx * state[RAY_X + i] + gy * state[RAY_Y + i])
            weight = link[RANGE_WEIGHT + i]
            state[_RAY_SHARE + i] += weight * slope * (gx * gx + gy * gy - farther * farther)
            state[_SLOPES + i] += weight * slope * slope
            state[_TOTAL_WEIGHT + i] += weight
    for i in range(width):
        dx, dy = state[RAY_X + i], state[RAY_Y + i]
        to_x = _distance_to_border(state[ANCHOR_X + i], dx, radio.half_side_m)
        reach = larger(
            smaller(to_x, _distance_to_border(state[ANCHOR_Y + i], dy, radio.half_depth_m)), _ONE
        )
        likely, has_ray = larger(state[_RAY_SHARE + i] / state[_SLOPES + i], f32(0.3)), dx == dx
        state[RAY_X + i] = reach * dx if has_ray else _ZERO
        state[RAY_Y + i] = reach * dy if has_ray else _ZERO
        state[_RAY_SHARE + i] = likely / reach if has_ray else _ZERO
        state[BEST_COST + i] = state[GAIN + i] = f32(np.inf)
        state[BEST_X + i] = state[BEST_Y + i] = state[_STEP_R + i] = state[_STEP_T + i] = _ZERO


@inline
def _take_step(state: Singles, i: int) -> None:
    """Set the position of Gauss–Newton run `i` to its best position so far plus its planned step.

    The step is in polar coordinates about the AP that hears the UE best.
    """
    x, y = state[BEST_X + i], state[BEST_Y + i]
    nearness = _ONE / larger(np.sqrt(x * x + y * y), _NEAREST_M)
    outward, turn = state[_STEP_R + i] * nearness, state[_STEP_T + i] * nearness
    stretch = larger(_ONE + outward, f32(0.2)) / np.sqrt(_ONE + turn * turn)
    state[_X + i], state[_Y + i] = stretch * (x - turn * y), stretch * (y + turn * x)


@inline
def _clip_to_area(offset: Real, anchor: Real, limit: float) -> Real:
    """Clip an `offset` from the coordinate `anchor`, so that their sum lies within ±`limit`."""
    return larger(smaller(offset, f32(limit) - anchor), -f32(limit) - anchor)


@inline
def _start_sums(state: Singles, i: int, radio: Radio) -> None:
    """Clip Gauss–Newton run `i` to the area, and reset its χ² cost and normal equations.

    They then hold only the run's fixed penalty and the terms of its Gaussian prior on the position.
    """
    x = state[_X + i] = _clip_to_area(state[_X + i], state[ANCHOR_X + i], radio.half_side_m)
    y = state[_Y + i] = _clip_to_area(state[_Y + i], state[ANCHOR_Y + i], radio.half_depth_m)
    distance = state[_DISTANCE + i] = larger(np.sqrt(x * x + y * y), _NEAREST_M)
    out_x, out_y = state[_OUT_X + i], state[_OUT_Y + i] = (
        x * (_ONE / distance),
        y * (_ONE / distance),
    )
    xx, xy, yy = state[PRIOR_XX + i], state[PRIOR_XY + i], state[PRIOR_YY + i]
    rx, ry = xx * out_x + xy * out_y, xy * out_x + yy * out_y
    tx, ty = xy * out_x - xx * out_y, yy * out_x - xy * out_y
    state[_RR + i], state[_RT + i] = rx * out_x + ry * out_y, ry * out_x - rx * out_y
    state[_TT + i] = ty * out_x - tx * out_y
    dx, dy = state[START_X + i] - x, state[START_Y + i] - y
    state[_RHS_R + i], state[_RHS_T + i] = rx * dx + ry * dy, tx * dx + ty * dy
    state[_COST + i] = state[PENALTY + i] + dx * (xx * dx + _TWO * xy * dy) + yy * dy * dy
    state[_MEAN_R + i] = state[_MEAN_T + i] = state[_OFFSET + i] = _ZERO


@inline
def _add_ap_terms(
    state: Singles, link: Singles, i: int, ap: tuple[Real, ...], period: Real
) -> None:
    """Add one AP's residuals to the χ² cost and the normal equations of Gauss–Newton run `i`.

    `ap` holds the AP's position and its array's axis, and `link` its measured direction cosines and
    ranges. Ranges repeat after `period` metres.
    """
    x, y, axis_x, axis_y = ap
    dx, dy = state[_X + i] - (x - state[ANCHOR_X + i]), state[_Y + i] - (y - state[ANCHOR_Y + i])
    distance = larger(np.sqrt(dx * dx + dy * dy), _NEAREST_M)
    nearness = _ONE / distance
    ux, uy, out_x, out_y = dx * nearness, dy * nearness, state[_OUT_X + i], state[_OUT_Y + i]
    ur, ut = ux * out_x + uy * out_y, uy * out_x - ux * out_y
    cosine_error = _wrapped(link[COSINE + i] - (ux * axis_x + uy * axis_y), _TWO)
    range_error = _wrapped(link[RANGE + i] - (distance - state[_DISTANCE + i]), period)
    # The cosine changes by `slope` (-ut, ur), and the range less the anchor's by (ur - 1, ut).
    slope, farther = (ux * axis_y - uy * axis_x) * nearness, ur - _ONE
    by_angle, by_range = link[ANGLE_WEIGHT + i], link[RANGE_WEIGHT + i]
    bend, twist = by_angle * slope * slope, by_angle * slope * cosine_error
    range_r, range_t = by_range * farther, by_range * ut
    state[_COST + i] += (
        by_angle * cosine_error * cosine_error + by_range * range_error * range_error
    )
    state[_RR + i] += bend * ut * ut + range_r * farther
    state[_RT + i] += range_r * ut - bend * ut * ur
    state[_TT + i] += bend * ur * ur + range_t * ut
    state[_RHS_R + i] += range_r * range_error - twist * ut
    state[_RHS_T + i] += range_t * range_error + twist * ur
    state[_MEAN_R + i] += range_r
    state[_MEAN_T + i] += range_t
    state[_OFFSET + i] += by_range * range_error


@inline
def _project_step(
    state: Singles, i: int, step: tuple[Real, Real], information: tuple[Real, ...], radio: Radio
) -> tuple[Real, Real]:
    """Return the `step` of Gauss–Newton run `i`, changed so that it ends inside the area.

    Steps are (r, t): radial and tangential about the AP that hears the UE best. One that crosses
    the border goes to the best point along it, as judged by the `information` matrix (rr, rt, tt).
    """
    (r, t), (rr, rt, tt), out_x, out_y = step, information, state[_OUT_X + i], state[_OUT_Y + i]
    x = state[ANCHOR_X + i] + state[_X + i] + (r * out_x - t * out_y)
    y = state[ANCHOR_Y + i] + state[_Y + i] + (r * out_y + t * out_x)
    cc, cs, ss = out_x * out_x, out_x * out_y, out_y * out_y
    xx, yy = rr * cc - _TWO * rt * cs + tt * ss, rr * ss + _TWO * rt * cs + tt * cc
    xy = (rr - tt) * cs + rt * (cc - ss)
    side, depth = f32(radio.half_side_m), f32(radio.half_depth_m)
    more_x = clipped(x + (y - clipped(y, depth)) * xy / larger(xx, _TINY), side) - x
    more_y = clipped(y + (x - clipped(x, side)) * xy / larger(yy, _TINY), depth) - y
    return r + (more_x * out_x + more_y * out_y), t + (more_y * out_x - more_x * out_y)


@inline
def _accept_and_plan_step(state: Singles, i: int, shortening: Real, radio: Radio) -> None:
    """Keep the position of Gauss–Newton run `i` if its χ² is the least so far, and plan a step.

    After a better fit, the step solves the normal equations. Otherwise it is the last step times
    `shortening`.
    """
    # The clock offset is eliminated: it takes up the weighted mean of the ranges' errors.
    share, damping = _ONE / state[_TOTAL_WEIGHT + i], f32(1 / squared_diagonal(radio))
    wr, wt, offset = state[_MEAN_R + i], state[_MEAN_T + i], state[_OFFSET + i] * share
    cost = state[_COST + i] - state[_OFFSET + i] * offset
    rr, tt = state[_RR + i] - wr * share * wr + damping, state[_TT + i] - wt * share * wt + damping
    rt = state[_RT + i] - wr * share * wt
    rhs_r, rhs_t = state[_RHS_R + i] - wr * offset, state[_RHS_T + i] - wt * offset
    scale = _ONE / larger(rr * tt - rt * rt, f32(1e-6) * rr * tt)  # above its rounding
    free = (tt * rhs_r - rt * rhs_t) * scale, (rr * rhs_t - rt * rhs_r) * scale
    r, t = _project_step(state, i, free, (rr, rt, tt), radio)
    x, y, best_x, best_y = state[_X + i], state[_Y + i], state[BEST_X + i], state[BEST_Y + i]
    best_cost = state[BEST_COST + i]
    gain = state[GAIN + i]
    last_r = state[_STEP_R + i]
    last_t = state[_STEP_T + i]
    better = cost < best_cost
    # As sums, since a choice would compile to a masked store, which is slow on AMD.
    state[BEST_X + i] = best_x + (x - best_x if better else _ZERO)
    state[BEST_Y + i] = best_y + (y - best_y if better else _ZERO)
    state[BEST_COST + i] = cost if better else best_cost
    state[GAIN + i] = abs(rhs_r * r + rhs_t * t) if better else gain
    state[_STEP_R + i] = r if better else last_r * shortening
    state[_STEP_T + i] = t if better else last_t * shortening


@kernel
def run_trials(
    state: Singles, links: Singles, used: int, quick: bool, aps: Floats, axes: Floats, radio: Radio
) -> None:
    """Fit positions by `used` Gauss–Newton runs, and write each one's best fit and χ² to `state`.

    A trial is one run. It starts at a guess, or on a ray from the AP that hears its UE best, in the
    direction that this AP measured.

    Args:
        state: the trials' flat array, of length `TRIAL_SIZE`.
        links: each AP's measurements for each trial, (L, `LINK_SIZE`).
        used: the number of trials.
        quick: if set, a trial tries one point of its ray and takes two steps, else four of each.
        aps: the APs' positions, (L, 2), in metres.
        axes: the unit vectors along the APs' arrays, (L, 2).
        radio: the scenario's constants.
    """
    width, period = min((used + 7) // 8 * 8, MAX_TRIALS), f32(period_m(radio))
    probes, steps = (0, _QUICK_STEPS) if quick else (len(_ALONG_THE_RAY), _THOROUGH_STEPS)
    _trace_rays(state, links, width, aps, radio)
    for turn in range(-1, probes + steps):
        if turn < probes:
            fixed = f32(_ALONG_THE_RAY[turn])
            for i in range(width):
                share = state[_RAY_SHARE + i] if turn < 0 else fixed
                state[_X + i] = state[START_X + i] + share * state[RAY_X + i]
                state[_Y + i] = state[START_Y + i] + share * state[RAY_Y + i]
        else:
            for i in range(width):
                _take_step(state, i)
        for i in range(width):
            _start_sums(state, i, radio)
        for ap in range(radio.num_aps):
            site = (f32(aps[ap, 0]), f32(aps[ap, 1]), f32(axes[ap, 0]), f32(axes[ap, 1]))
            link = links[ap]
            for i in range(width):
                _add_ap_terms(state, link, i, site, period)
        shortening = f32(0.4 if turn >= probes else 1.0)
        for i in range(width):
            _accept_and_plan_step(state, i, shortening, radio)
