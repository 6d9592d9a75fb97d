"""How many REs each request needs: Q_u = max(Q_com, Q_loc), from the estimates alone."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from goia_env._compiled.jit import Floats, Ints, kernel, signed
from goia_env._compiled.lanes import use_wide_vectors
from goia_env._models.host import Host, checked
from goia_env._models.interface import Needs
from goia_env._scenario.fields import variants
from goia_env._stages import channel, guard, traffic
from goia_env._stages.bounds import Bounds, information_in, sum_links
from goia_env._stages.plan import Plan, Step
from goia_env._stages.sheet import Sheet
from goia_env._support.errors import ModelError
from goia_env.phy._bound import NUM_LINK_TERMS, link_terms, matrix_at
from goia_env.phy._localization import (
    ellipse_axes,
    fewest_res,
    narrowband_res,
    wideband_res,
    worst_case_position,
)
from goia_env.phy._radio import MAX_DEMAND_RES, Radio
from goia_env.phy._rate import res_to_deliver
from goia_env.phy._solver import Packets


def declare(plan: Plan) -> None:
    plan.array("demands", plan.max_requests, dtype=np.int32)
    for name in ("com_res", "loc_res"):
        plan.array(name, plan.max_requests, dtype=np.int32)
        plan.scratch(f"row_{name}", plan.max_rows, dtype=np.int32)
    plan.count("comm_limited")
    plan.play += [*demands(plan), _keep_demands]
    if plan.replaced("demand"):
        plan.array("sizes", plan.max_requests)
        plan.play += [_keep_sizes, _ask_model]


def demands(plan: Plan) -> list[Step]:
    """The steps from `row_estimates` to `row_com_res` and `row_loc_res`."""
    locating = _RULES[plan.scenario.localization](plan)
    return [traffic.sizes(plan), *guard.trusted_gains(plan), _res_to_deliver, *locating]


def _at_the_worst_position(plan: Plan, rule: Step) -> list[Step]:
    if "worst_terms" not in plan.constants:
        worst = worst_case_position(plan.scenario, channel.checked_path_gain(plan.models))
        aps, axes, radio = (plan.constants[name] for name in ("aps", "axes", "radio"))
        terms = [
            link_terms(dx, dy, axis, radio)
            for (dx, dy), axis in zip(worst - aps, axes, strict=True)
        ]
        plan.constant(worst_terms=np.pad(terms, [(0, 3), (0, 0)]).T.copy())
    return [_weigh_worst_terms, rule]


def _near_the_fix(plan: Plan) -> list[Step]:
    plan.scratch("row_ellipses", 4, plan.max_rows)
    plan.scratch("row_points", 2, plan.max_rows)
    return [_res_near_the_fix]


_RULES: Mapping[str, Callable[[Plan], list[Step]]] = variants(
    "localization",
    worst_case=lambda plan: _at_the_worst_position(plan, _narrowband_res),
    none=lambda _: [],
    wideband=lambda plan: _at_the_worst_position(plan, _wideband_res),
    estimated=_near_the_fix,
    tracked=_near_the_fix,
)


@kernel
def _res_to_deliver(
    _: Ints, sheet: Sheet, row_sizes: Floats, row_totals: Floats, radio: Radio, row_com_res: Ints
) -> None:
    use_wide_vectors()
    for row in range(sheet.size[0]):
        row_com_res[row] = res_to_deliver(row_sizes[row], row_totals[row], radio)


@kernel
def _weigh_worst_terms(
    _: Ints, sheet: Sheet, row_estimates: Floats, worst_terms: Floats, bounds: Bounds
) -> None:
    """Four APs a pass, to store less. `worst_terms` is padded with zeros."""
    use_wide_vectors()
    last = len(row_estimates) - 1
    for ap in range(0, last + 1, 4):
        g0, g1 = row_estimates[ap], row_estimates[min(ap + 1, last)]
        g2, g3 = row_estimates[min(ap + 2, last)], row_estimates[min(ap + 3, last)]
        for term in range(NUM_LINK_TERMS):
            sums, weights = bounds.sums[term], worst_terms[term, ap:]
            w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
            for row in range(sheet.size[0]):
                before = sums[row] if ap else 0.0
                sums[row] = before + g0[row] * w0 + g1[row] * w1 + g2[row] * w2 + g3[row] * w3


@kernel
def _narrowband_res(_: Ints, sheet: Sheet, bounds: Bounds, radio: Radio, row_loc_res: Ints) -> None:
    use_wide_vectors()
    for row in range(sheet.size[0]):
        row_loc_res[row] = narrowband_res(information_in(bounds, row, radio), radio)


@kernel
def _wideband_res(_: Ints, sheet: Sheet, bounds: Bounds, radio: Radio, row_loc_res: Ints) -> None:
    for row in range(sheet.size[0]):
        row_loc_res[row] = wideband_res(information_in(bounds, row, radio), radio)


@kernel
def _res_near_the_fix(
    _: Ints,
    sheet: Sheet,
    packets: Packets,
    row_covariances: Floats,
    row_estimates: Floats,
    radio: Radio,
    row_ellipses: Floats,
    row_points: Floats,
    bounds: Bounds,
    row_loc_res: Ints,
) -> None:
    """The worst of the four ends of the ellipse, the fix, and its rival."""
    size = sheet.size[0]
    for row in range(size):
        axes, row_loc_res[row] = ellipse_axes(matrix_at(row_covariances[row])), 0
        for entry in range(4):
            row_ellipses[entry, row] = axes[entry]
    for point in range(6):
        centres = packets.rivals if point == 5 else packets.fixes
        sign = (1.0 - 2 * (point % 2)) * (point < 4)
        for axis in range(2):
            offsets = row_ellipses[2 * (point // 2 % 2) + axis]
            for row in range(size):
                row_points[axis, row] = centres[axis, row] + sign * offsets[row]
        sum_links(size, row_points, row_estimates, radio, bounds)
        for row in range(size):
            if not math.isnan(centres[0, row]):
                information = information_in(bounds, row, radio)
                prior = matrix_at(packets.priors[row])
                row_loc_res[row] = fewest_res(information, prior, signed(row_loc_res[row]), radio)


@kernel
def _keep_demands(
    worlds: Ints,
    sheet: Sheet,
    row_com_res: Ints,
    row_loc_res: Ints,
    com_res: Ints,
    loc_res: Ints,
    demands: Ints,
    comm_limited: Ints,
) -> None:
    for world in worlds:
        comm_limited[world] = 0
    count = 0
    for row in range(sheet.size[0]):
        world, request = sheet.worlds[row], sheet.places[row]
        to_deliver, to_locate = row_com_res[row], row_loc_res[row]
        com_res[world, request], loc_res[world, request] = to_deliver, to_locate
        demands[world, request] = max(to_deliver, to_locate)
        comm_limited[world] = count = count * (request > 0) + (to_deliver >= to_locate)


@kernel
def _keep_sizes(_: Ints, sheet: Sheet, row_sizes: Floats, sizes: Floats) -> None:
    for row in range(sheet.size[0]):
        sizes[sheet.worlds[row], sheet.places[row]] = row_sizes[row]


def _ask_model(host: Host, worlds: Ints) -> None:
    state, heard = host.state, host.heard(worlds)
    needs = Needs(
        heard.mask,
        state.values[worlds] * heard.mask,
        heard.spread(state.sizes, np.float64),
        heard.spread(state.com_res, np.int64),
        heard.spread(state.loc_res, np.int64),
        heard.spread(state.estimates, np.float64),
    )
    asked = checked("demand", host.call("demand", worlds, needs), heard.mask.shape, heard.mask)
    wrong = asked[heard.mask & ((asked < 1) | (asked != np.floor(asked)))]
    if len(wrong):
        raise ModelError(
            f"The demand model returned {wrong[0]:g} for a UE that was heard. Each needs a whole "
            "number of REs, at least 1: use np.maximum(np.ceil(x), 1)."
        )
    heard.gather(np.minimum(asked, MAX_DEMAND_RES), state.demands)
