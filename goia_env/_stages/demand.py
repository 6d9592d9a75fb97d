"""How many REs each request needs: Q_u = max(Q_com, Q_loc), from the estimates alone."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from goia_env._compiled.jit import Floats, Ints, inline, kernel
from goia_env._models.host import Host, checked
from goia_env._models.interface import Needs
from goia_env._scenario.fields import variants
from goia_env._stages import channel, guard, traffic
from goia_env._stages.plan import Plan, Step
from goia_env._stages.sheet import Sheet
from goia_env._support.errors import ModelError
from goia_env.phy._bound import (
    NUM_LINK_TERMS,
    Information,
    information_at,
    information_of,
    link_terms,
    matrix_at,
)
from goia_env.phy._localization import (
    fewest_res,
    narrowband_res,
    res_near,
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
        x, y = worst_case_position(plan.scenario, channel.checked_path_gain(plan.models))
        aps, axes, radio = (plan.constants[name] for name in ("aps", "axes", "radio"))
        terms = [link_terms(x, y, ap, aps, axes, radio) for ap in range(len(aps))]
        plan.constant(worst_terms=np.array(terms))
    plan.scratch("row_sums", NUM_LINK_TERMS, plan.max_rows)
    return [_weigh_worst_terms, rule]


_RULES: Mapping[str, Callable[[Plan], list[Step]]] = variants(
    "localization",
    worst_case=lambda plan: _at_the_worst_position(plan, _narrowband_res),
    none=lambda _: [],
    wideband=lambda plan: _at_the_worst_position(plan, _wideband_res),
    estimated=lambda _: [_res_near_the_fix],
    tracked=lambda _: [_res_near_the_fix],
)


@kernel
def _res_to_deliver(
    _: Ints, sheet: Sheet, row_sizes: Floats, row_totals: Floats, radio: Radio, row_com_res: Ints
) -> None:
    for row in range(sheet.size[0]):
        row_com_res[row] = res_to_deliver(row_sizes[row], row_totals[row], radio)


@kernel
def _weigh_worst_terms(
    _: Ints, sheet: Sheet, row_estimates: Floats, worst_terms: Floats, row_sums: Floats
) -> None:
    for term in range(NUM_LINK_TERMS):
        for ap in range(len(row_estimates)):
            sums, gains, weight = row_sums[term], row_estimates[ap], worst_terms[ap, term]
            for row in range(sheet.size[0]):
                sums[row] = gains[row] * weight + (sums[row] if ap else 0.0)


@inline
def _information(sums: Floats, totals: Floats, row: int, radio: Radio) -> Information:
    of = sums[:, row]
    return information_of(
        (of[0], of[1], of[2], of[3], of[4], of[5], of[6], of[7]), totals[row], radio
    )


@kernel
def _narrowband_res(
    _: Ints, sheet: Sheet, row_sums: Floats, row_totals: Floats, radio: Radio, row_loc_res: Ints
) -> None:
    for row in range(sheet.size[0]):
        row_loc_res[row] = narrowband_res(_information(row_sums, row_totals, row, radio), radio)


@kernel
def _wideband_res(
    _: Ints, sheet: Sheet, row_sums: Floats, row_totals: Floats, radio: Radio, row_loc_res: Ints
) -> None:
    for row in range(sheet.size[0]):
        row_loc_res[row] = wideband_res(_information(row_sums, row_totals, row, radio), radio)


@kernel
def _res_near_the_fix(
    _: Ints,
    sheet: Sheet,
    packets: Packets,
    row_covariances: Floats,
    row_estimates: Floats,
    aps: Floats,
    axes: Floats,
    radio: Radio,
    row_loc_res: Ints,
) -> None:
    for row in range(sheet.size[0]):
        x, y, gains = packets.fixes[row, 0], packets.fixes[row, 1], row_estimates[:, row]
        covariance, prior = matrix_at(row_covariances[row]), matrix_at(packets.priors[row])
        needed = res_near(x, y, covariance, prior, gains, aps, axes, radio)
        x, y = packets.rivals[row, 0], packets.rivals[row, 1]
        if not math.isnan(x):  # no ellipse covers a mirror image
            needed = fewest_res(information_at(x, y, gains, aps, axes, radio), prior, needed, radio)
        row_loc_res[row] = needed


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
    for row in range(sheet.size[0]):
        world, request = sheet.worlds[row], sheet.places[row]
        to_deliver, to_locate = row_com_res[row], row_loc_res[row]
        com_res[world, request], loc_res[world, request] = to_deliver, to_locate
        demands[world, request] = max(to_deliver, to_locate)
        comm_limited[world] += to_deliver >= to_locate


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
    if np.any(heard.mask & ((asked < 1) | (asked != np.floor(asked)))):
        raise ModelError(
            "The demand model must return a whole number of REs, at least 1, for each UE that was "
            "heard. Round up with np.ceil."
        )
    heard.gather(np.minimum(asked, MAX_DEMAND_RES), state.demands)
