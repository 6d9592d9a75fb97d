"""How many REs each request needs: Q_u = max(Q_com, Q_loc), from the estimates alone."""

from collections.abc import Callable, Mapping

import numpy as np

from goia_env._compiled.jit import Floats, Ints, kernel, unsigned
from goia_env._frame.by_class import ByUe, by_ue, has_target, of_ue
from goia_env._frame.kernels import InOut, Kernel, Out
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import RequestList, WorkList, list_some
from goia_env._models.host import Host, UeLists, checked
from goia_env._models.interface import Needs
from goia_env._scenario.fields import variants
from goia_env._stages.sensing import guard, near_the_fix
from goia_env._stages.sensing.bounds import Bounds, information_in
from goia_env._stages.world import channel, traffic
from goia_env._support.errors import ModelError
from goia_env.phy._bound import NUM_LINK_TERMS, link_terms
from goia_env.phy._localization import narrowband_res, wideband_res, worst_case_position
from goia_env.phy._mirror import refuse_mirror_images
from goia_env.phy._radio import MAX_DEMAND_RES, Radio
from goia_env.phy._rate import res_to_deliver


def declare(plan: Plan) -> None:
    """Work out each request's demand Q_u by the scenario's rule."""
    requests = plan.max_requests
    plan.array("com_res", "Q_com of each request", requests, dtype=np.int32)
    plan.array("loc_res", "Q_loc of each request", requests, dtype=np.int32)
    plan.array("demands", "Q_u of each request", requests, dtype=np.int32)
    plan.buffer("listed_com_res", "Q_com", dtype=np.int32)
    plan.buffer("listed_loc_res", "Q_loc", dtype=np.int32, default=0)
    targets_m = by_ue(plan.scenario, lambda own: own.peb_target_m)
    plan.constant("targets_m", "each UE's ε", targets_m)
    plan.constant("has_target", "whether its class needs a position", has_target(plan.scenario))
    plan.count("comm_limited", "the requests with Q_com ≥ Q_loc")
    plan.network_knows("demands", "listed_com_res", "listed_loc_res", "comm_limited")
    plan.network_knows("com_res", "loc_res", "targets_m", "has_target")
    plan.to_locate = _RULES[plan.scenario.localization](plan)
    if plan.to_locate and plan.scenario.site is None:
        refuse_mirror_images(plan.scenario)
    if plan.to_locate and not np.all(plan.value("has_target")):
        plan.to_locate.append(_spare_the_unlocated)
    plan.measure(*to_deliver(plan), *plan.to_locate)
    plan.play.append(_take_the_larger_demand)


def declare_model(plan: Plan) -> None:
    """Let a user's model change the demands of the UEs that may be scheduled."""
    if plan.replaced("demand"):
        plan.array("sizes", "B of each candidate", plan.max_requests)
        plan.network_knows("sizes")
        plan.play += [_list_candidates, traffic.sizes(plan), _keep_sizes, _ask_model]


def to_deliver(plan: Plan) -> list[Kernel]:
    """Return the kernels that work out Q_com, in `listed_com_res`, from the estimated gains."""
    return [traffic.sizes(plan), *guard.trusted_total(plan), _res_to_deliver]


def _at_the_worst_position(plan: Plan, rule: Kernel) -> list[Kernel]:
    """Return kernels that find Q_loc by `rule`, at the position with the largest error bound."""
    worst = worst_case_position(plan.scenario, channel.checked_path_gain(plan.models))
    aps, axes, radio = map(plan.value, ("aps", "axes", "radio"))
    terms = [
        link_terms(dx, dy, axis, radio) for (dx, dy), axis in zip(worst - aps, axes, strict=True)
    ]
    padded: Floats = np.pad(terms, [(0, 3), (0, 0)]).T.copy()
    plan.constant("worst_terms", "each AP's Fisher terms at the worst position", padded)
    plan.network_knows("worst_terms")
    return [*guard.trusted_gains(plan), _weigh_worst_terms, rule]


def _as_surveyed(plan: Plan) -> list[Kernel]:
    """Return the kernels that set Q_loc to the number of REs used to survey the site."""
    assert plan.scenario.site is not None
    plan.constant("sounding_res", "the REs of a sounding", plan.scenario.site.contents.res)
    plan.network_knows("sounding_res")
    return [_res_of_a_sounding]


# Each declares what its rule for Q_loc needs, and returns the kernels that fill `listed_loc_res`.
_RULES: Mapping[str, Callable[[Plan], list[Kernel]]] = variants(
    "localization",
    worst_case=lambda plan: _at_the_worst_position(plan, _narrowband_res),
    none=lambda _: [],
    wideband=lambda plan: _at_the_worst_position(plan, _wideband_res),
    estimated=near_the_fix.declare,
    tracked=near_the_fix.declare,
    surveyed=_as_surveyed,
)


@kernel
def _res_to_deliver(
    _: Ints,
    work: WorkList,
    listed_sizes: Floats,
    listed_totals: Floats,
    radio: Radio,
    listed_com_res: Out[Ints],
) -> None:
    """Work out Q_com, the REs that carry B bytes at the estimated rate (eq. 9)."""
    for item in range(work.size[0]):
        listed_com_res[item] = res_to_deliver(listed_sizes[item], listed_totals[item], radio)


@kernel
def _weigh_worst_terms(
    _: Ints, work: WorkList, listed_estimates: Floats, worst_terms: Floats, bounds: Out[Bounds]
) -> None:
    """Sum the Fisher matrix's terms at the worst-case position, weighted by each UE's β̂ (eq. 12).

    Handling four APs in each pass saves 4% of a frame's time when the action is an admission mask.
    `worst_terms` is padded with zeros for that.
    """
    last = len(listed_estimates) - 1
    for ap in range(0, last + 1, 4):
        g0, g1 = listed_estimates[ap], listed_estimates[min(ap + 1, last)]
        g2, g3 = listed_estimates[min(ap + 2, last)], listed_estimates[min(ap + 3, last)]
        for term in range(NUM_LINK_TERMS):
            sums, weights = bounds.sums[term], worst_terms[term, ap:]
            w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
            for item in range(work.size[0]):
                before = sums[item] if ap else 0.0
                sums[item] = before + g0[item] * w0 + g1[item] * w1 + g2[item] * w2 + g3[item] * w3


@kernel
def _narrowband_res(
    _: Ints,
    work: WorkList,
    bounds: Bounds,
    targets_m: ByUe,
    radio: Radio,
    listed_loc_res: Out[Ints],
) -> None:
    """Work out Q_loc as the paper does, with all REs counted as time slots (eq. 11)."""
    for item in range(work.size[0]):
        listed_loc_res[item] = narrowband_res(
            information_in(bounds, item, radio), of_ue(targets_m, work.ues[item]), radio
        )


@kernel
def _wideband_res(
    _: Ints,
    work: WorkList,
    bounds: Bounds,
    targets_m: ByUe,
    radio: Radio,
    listed_loc_res: Out[Ints],
) -> None:
    """Work out Q_loc with a bound that counts the bandwidth of all the UE's REs."""
    for item in range(work.size[0]):
        listed_loc_res[item] = wideband_res(
            information_in(bounds, item, radio), of_ue(targets_m, work.ues[item]), radio
        )


@kernel
def _res_of_a_sounding(
    _: Ints, work: WorkList, sounding_res: int, listed_loc_res: Out[Ints]
) -> None:
    """Set Q_loc to the number of REs with which the site was surveyed."""
    for item in range(work.size[0]):
        listed_loc_res[item] = sounding_res


@kernel
def _spare_the_unlocated(
    _: Ints, work: WorkList, has_target: ByUe, listed_loc_res: InOut[Ints]
) -> None:
    """Set Q_loc to 0 for the UEs of a class that needs no position."""
    for item in range(work.size[0]):
        if not of_ue(has_target, work.ues[item]):
            listed_loc_res[item] = 0


@kernel
def _take_the_larger_demand(
    worlds: Ints,
    work: RequestList,
    successes: Ints,
    listed_com_res: Ints,
    listed_loc_res: Ints,
    com_res: Out[Ints],
    loc_res: Out[Ints],
    demands: Out[Ints],
    comm_limited: Out[Ints],
) -> None:
    """Set each request's demand to Q_u = max(Q_com, Q_loc) (eq. 13)."""
    item = unsigned(0)  # the work list lists the requests world by world
    for world in worlds:
        limited = 0
        for request in range(successes[world]):
            com = com_res[world, request] = listed_com_res[item]
            loc = loc_res[world, request] = listed_loc_res[item]
            demands[world, request], limited = max(com, loc), limited + (com >= loc)
            item += unsigned(1)
        comm_limited[world] = limited


@kernel
def _list_candidates(
    worlds: Ints, key: Ints, candidates: Ints, heard: Ints, work: Out[WorkList]
) -> None:
    """Put the UEs that may be scheduled on the work list, for the next kernels to process."""
    list_some(worlds, key, candidates, heard, work)


@kernel
def _keep_sizes(_: Ints, work: WorkList, listed_sizes: Floats, sizes: Out[Floats]) -> None:
    """Keep each candidate's size B, for the user's demand model."""
    for item in range(work.size[0]):
        sizes[work.worlds[item], work.request_index[item]] = listed_sizes[item]


def _ask_model(
    host: Host,
    worlds: Ints,
    successes: Ints,
    candidates: Ints,
    heard: Ints,
    heard_values: Floats,
    sizes: Floats,
    com_res: Ints,
    loc_res: Ints,
    estimates: Floats,
    demands: Out[Ints],
) -> None:
    """Have the user's model set the demands."""
    lists = UeLists(heard, candidates, worlds, host.scenario.num_ues)
    needs = Needs(
        UeLists(heard, successes, worlds, host.scenario.num_ues).mask,
        lists.spread(heard_values, np.float64),
        lists.spread(sizes, np.float64),
        lists.spread(com_res, np.int64),
        lists.spread(loc_res, np.int64),
        host.without_power(lists.spread(estimates, np.float64)),
    )
    asked = checked("demand", host.call("demand", worlds, needs), lists.mask.shape, lists.mask)
    wrong = asked[lists.mask & ((asked < 1) | (asked != np.floor(asked)))]
    if len(wrong):
        raise ModelError(
            f"The demand model returned {wrong[0]:g} for a UE that may be scheduled. Each needs "
            "a whole number of REs, at least 1: use np.maximum(np.ceil(x), 1)."
        )
    lists.gather(np.minimum(asked, MAX_DEMAND_RES), demands)
