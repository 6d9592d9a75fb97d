"""How many REs each request needs: Q_u = max(Q_com, Q_loc), from the estimates alone."""

from collections.abc import Callable, Mapping

import numpy as np

from goia_env._compiled.jit import Floats, Ints, kernel, unsigned
from goia_env._compiled.lanes import use_wide_vectors
from goia_env._frame.by_class import ByUe, by_ue, has_target, of_ue
from goia_env._frame.layout import Viewer
from goia_env._frame.plan import Plan
from goia_env._frame.sheet import (
    RequestSheet,
    Sheet,
)
from goia_env._frame.steps import InOut, Out, Step
from goia_env._models.host import Host, checked
from goia_env._models.interface import Needs
from goia_env._scenario.fields import variants
from goia_env._stages.network import guard, near_the_fix
from goia_env._stages.network.bounds import Bounds, information_in
from goia_env._stages.world import channel, traffic
from goia_env._support.errors import ModelError
from goia_env.phy._bound import NUM_LINK_TERMS, link_terms
from goia_env.phy._localization import (
    narrowband_res,
    wideband_res,
    worst_case_position,
)
from goia_env.phy._radio import MAX_DEMAND_RES, Radio
from goia_env.phy._rate import res_to_deliver


def declare(plan: Plan) -> None:
    """The network works out what each request needs."""
    requests = plan.max_requests
    plan.array("demands", "Q_u of each request", requests, dtype=np.int32)
    plan.column("sheet_com_res", "Q_com", dtype=np.int32)
    plan.column("sheet_loc_res", "Q_loc", dtype=np.int32, default=0)
    targets_m = by_ue(plan.scenario, lambda own: own.peb_target_m)
    plan.constant("targets_m", "each UE's ε", targets_m)
    plan.constant("has_target", "whether its class needs a position", has_target(plan.scenario))
    plan.count("comm_limited", "the requests with Q_com ≥ Q_loc")
    plan.play += [*demands(plan), _keep_demands]
    if plan.record or plan.viewer is Viewer.NETWORK or plan.scenario.ue_classes:
        plan.array("com_res", "Q_com of each request", requests, dtype=np.int32)
        plan.array("loc_res", "its Q_loc", requests, dtype=np.int32)
        plan.play.append(_keep_both_parts)
    if plan.replaced("demand"):
        plan.array("sizes", "B of each request", requests)
        plan.play += [_keep_sizes, _ask_model]


def demands(plan: Plan) -> list[Step]:
    """The steps from the estimates to `sheet_com_res` and `sheet_loc_res`."""
    return [*to_deliver(plan), *to_locate(plan)]


def to_deliver(plan: Plan) -> list[Step]:
    return [traffic.sizes(plan), *guard.trusted_total(plan), _res_to_deliver]


def to_locate(plan: Plan) -> list[Step]:
    locating = _RULES[plan.scenario.localization](plan)
    if locating and not np.all(plan.value("has_target")):
        locating.append(_spare_the_unlocated)
    return locating


def _at_the_worst_position(plan: Plan, rule: Step) -> list[Step]:
    if "worst_terms" not in plan.declared:
        worst = worst_case_position(plan.scenario, channel.checked_path_gain(plan.models))
        aps, axes, radio = map(plan.value, ("aps", "axes", "radio"))
        terms = [
            link_terms(dx, dy, axis, radio)
            for (dx, dy), axis in zip(worst - aps, axes, strict=True)
        ]
        padded: Floats = np.pad(terms, [(0, 3), (0, 0)]).T.copy()
        plan.constant("worst_terms", "each AP's terms of the bound at the worst position", padded)
    return [*guard.trusted_gains(plan), _weigh_worst_terms, rule]


def _as_surveyed(plan: Plan) -> list[Step]:
    if "sounding_res" not in plan.declared:
        assert plan.scenario.site is not None
        plan.constant(
            "sounding_res", "the REs of the site's sounding", plan.scenario.site.contents.res
        )
    return [_res_of_a_sounding]


_RULES: Mapping[str, Callable[[Plan], list[Step]]] = variants(
    "localization",
    worst_case=lambda plan: _at_the_worst_position(plan, _narrowband_res),
    none=lambda _: [],
    wideband=lambda plan: _at_the_worst_position(plan, _wideband_res),
    estimated=near_the_fix.steps,
    tracked=near_the_fix.steps,
    surveyed=_as_surveyed,
)


@kernel
def _res_to_deliver(
    _: Ints,
    sheet: Sheet,
    sheet_sizes: Floats,
    sheet_totals: Floats,
    radio: Radio,
    sheet_com_res: Out[Ints],
) -> None:
    """Q_com: the REs that carry B at the trusted rate."""
    use_wide_vectors()
    for line in range(sheet.size[0]):
        sheet_com_res[line] = res_to_deliver(sheet_sizes[line], sheet_totals[line], radio)


@kernel
def _weigh_worst_terms(
    _: Ints, sheet: Sheet, sheet_estimates: Floats, worst_terms: Floats, bounds: Out[Bounds]
) -> None:
    """Sum the bound's terms at the worst position.

    Four APs a pass, to store less. `worst_terms` is padded with zeros.
    """
    use_wide_vectors()
    last = len(sheet_estimates) - 1
    for ap in range(0, last + 1, 4):
        g0, g1 = sheet_estimates[ap], sheet_estimates[min(ap + 1, last)]
        g2, g3 = sheet_estimates[min(ap + 2, last)], sheet_estimates[min(ap + 3, last)]
        for term in range(NUM_LINK_TERMS):
            sums, weights = bounds.sums[term], worst_terms[term, ap:]
            w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
            for line in range(sheet.size[0]):
                before = sums[line] if ap else 0.0
                sums[line] = before + g0[line] * w0 + g1[line] * w1 + g2[line] * w2 + g3[line] * w3


@kernel
def _narrowband_res(
    _: Ints, sheet: Sheet, bounds: Bounds, targets_m: ByUe, radio: Radio, sheet_loc_res: Out[Ints]
) -> None:
    """Q_loc, with all REs counted as time slots."""
    use_wide_vectors()
    for line in range(sheet.size[0]):
        sheet_loc_res[line] = narrowband_res(
            information_in(bounds, line, radio), of_ue(targets_m, sheet.ues[line]), radio
        )


@kernel
def _wideband_res(
    _: Ints, sheet: Sheet, bounds: Bounds, targets_m: ByUe, radio: Radio, sheet_loc_res: Out[Ints]
) -> None:
    """Q_loc, with the bandwidth of all the REs."""
    for line in range(sheet.size[0]):
        sheet_loc_res[line] = wideband_res(
            information_in(bounds, line, radio), of_ue(targets_m, sheet.ues[line]), radio
        )


@kernel
def _res_of_a_sounding(_: Ints, sheet: Sheet, sounding_res: int, sheet_loc_res: Out[Ints]) -> None:
    """Q_loc is what the site was surveyed with."""
    for line in range(sheet.size[0]):
        sheet_loc_res[line] = sounding_res


@kernel
def _spare_the_unlocated(
    _: Ints, sheet: Sheet, has_target: ByUe, sheet_loc_res: InOut[Ints]
) -> None:
    """Q_loc is 0 for a class that needs no position."""
    for line in range(sheet.size[0]):
        if not of_ue(has_target, sheet.ues[line]):
            sheet_loc_res[line] = 0


@kernel
def _keep_demands(
    worlds: Ints,
    sheet: RequestSheet,
    successes: Ints,
    sheet_com_res: Ints,
    sheet_loc_res: Ints,
    demands: Out[Ints],
    comm_limited: Out[Ints],
) -> None:
    """Q_u is the larger of the two."""
    line = unsigned(0)  # the sheet lists the requests world by world
    for world in worlds:
        limited = 0
        for request in range(successes[world]):
            com, loc = sheet_com_res[line], sheet_loc_res[line]
            demands[world, request], limited = max(com, loc), limited + (com >= loc)
            line += unsigned(1)
        comm_limited[world] = limited


@kernel
def _keep_both_parts(
    _: Ints,
    sheet: RequestSheet,
    sheet_com_res: Ints,
    sheet_loc_res: Ints,
    com_res: Out[Ints],
    loc_res: Out[Ints],
) -> None:
    """Keep Q_com and Q_loc, for a record, a row or a class's figures."""
    for line in range(sheet.size[0]):
        world, request = sheet.worlds[line], sheet.request_index[line]
        com_res[world, request], loc_res[world, request] = sheet_com_res[line], sheet_loc_res[line]


@kernel
def _keep_sizes(_: Ints, sheet: RequestSheet, sheet_sizes: Floats, sizes: Out[Floats]) -> None:
    """Keep B for the model."""
    for line in range(sheet.size[0]):
        sizes[sheet.worlds[line], sheet.request_index[line]] = sheet_sizes[line]


def _ask_model(host: Host, worlds: Ints) -> None:
    """The user's model sets the demands."""
    state, heard = host.state, host.heard(worlds)
    needs = Needs(
        heard.mask,
        state.values[worlds] * heard.mask,
        heard.spread(state.sizes, np.float64),
        heard.spread(state.com_res, np.int64),
        heard.spread(state.loc_res, np.int64),
        host.without_power(heard.spread(state.estimates, np.float64)),
    )
    asked = checked("demand", host.call("demand", worlds, needs), heard.mask.shape, heard.mask)
    wrong = asked[heard.mask & ((asked < 1) | (asked != np.floor(asked)))]
    if len(wrong):
        raise ModelError(
            f"The demand model returned {wrong[0]:g} for a UE that was heard. Each needs a whole "
            "number of REs, at least 1: use np.maximum(np.ceil(x), 1)."
        )
    heard.gather(np.minimum(asked, MAX_DEMAND_RES), state.demands)
