"""The pull subframe: which candidates are `granted` their whole demand.

A candidate is a request or, under direct grants, any UE. Its weight is its V, unless the action
gives it.
"""

from functools import partial

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._frame.kernels import Out, last_change_of_list
from goia_env._frame.plan import MAX_BATCH_BYTES, Plan
from goia_env._frame.work_list import GrantList, put_item
from goia_env._models.host import Host, UeLists, checked_subset
from goia_env._models.interface import Requests
from goia_env._scenario.fields import variants
from goia_env._stages.network import twin_scheduler
from goia_env._stages.world import channel
from goia_env._support.errors import ModelError, ScenarioError
from goia_env.mac._knapsack import (
    EXACT,
    GREEDY,
    HEURISTIC,
    BestTotals,
    Knapsack,
    knapsack_scratch,
    refill_scratch,
    solve,
    totals_scratch,
)

_METHODS = variants("scheduler", heuristic=HEURISTIC, greedy=GREEDY, exact=EXACT, twin=None)
# Per frame since it was served. It is below any V, so unheard UEs get only what the requests leave.
_UNHEARD_WEIGHT = 1e-12


def declare(plan: Plan) -> None:
    """Schedule the requests on the pull REs, by the scenario's scheduler or the user's model."""
    requests, capacity = plan.max_requests, plan.scenario.num_pull_res
    plan.array("granted", "whether each request is scheduled", requests, dtype=np.bool_)
    plan.network_knows("granted")
    if plan.scenario.voi_aware:
        plan.alias("seen_values", "heard_values")
    else:
        plan.array("seen_values", "1, in place of each request's V", requests, start=1)
        plan.network_knows("seen_values")
    if plan.replaced("scheduler", "scheduler"):
        if plan.action.follows_the_push:
            raise ModelError(
                "On GoiaSchedule-v0 the agent schedules. Drop the scheduler model or the id."
            )
        plan.play.append(_ask_model)
        return
    _declare_weights(plan)
    if (method := _METHODS[plan.scenario.scheduler]) is None:  # no knapsack
        twin_scheduler.declare(plan)
        return
    if method == EXACT:  # each thread has a table
        plan.max_threads = MAX_BATCH_BYTES // (requests * capacity)
    if plan.max_threads == 0:
        raise ScenarioError(
            f"scheduler='exact' needs over {MAX_BATCH_BYTES >> 30} GiB for {requests} requests on "
            f"{capacity} pull REs. Lower num_ues or pull_slots, or use 'heuristic'."
        )
    plan.constant("method", "the scheduler's number", method)
    plan.scratch("knapsack", "the requests by density", make=partial(knapsack_scratch, requests))
    make_totals = partial(totals_scratch, requests, capacity, method)
    plan.scratch("totals", "the exact scheduler's best totals", make=make_totals)
    plan.scratch("refills", "the heuristic's memo of tries", make=partial(refill_scratch, requests))
    plan.network_knows("method")
    plan.play.append(_solve_knapsack)


def _declare_weights(plan: Plan) -> None:
    """Declare each candidate's weight and demand, as the built-in schedulers are to see them."""
    if not (plan.action.follows_the_push or plan.scenario.has_direct_grants):
        plan.alias("pull_weights", plan.resolve("seen_values"))
        plan.alias("pull_demands", "demands")
        return
    plan.array("pull_weights", "each candidate's weight", plan.max_requests)
    plan.network_knows("pull_weights")
    if plan.action.follows_the_push:
        meaning = "its demand, or more than Q at a weight of 0"
        plan.array("pull_demands", meaning, plan.max_requests, dtype=np.int32)
        plan.network_knows("pull_demands")
        plan.wait_for_the_action()
        plan.play.append(_weigh_by_the_action)
    else:
        plan.alias("pull_demands", "demands")
        plan.play.append(_weigh_by_value_and_age)


@kernel
def _weigh_by_the_action(
    worlds: Ints,
    candidates: Ints,
    heard: Ints,
    demands: Ints,
    weights: Floats,
    num_pull_res: int,
    pull_weights: Out[Floats],
    pull_demands: Out[Ints],
) -> None:
    """Give each candidate the agent's weight. One of weight 0 is made too large to fit."""
    for world in worlds:
        for place in range(candidates[world]):
            weight = pull_weights[world, place] = weights[world, heard[world, place]]
            pull_demands[world, place] = demands[world, place] if weight else num_pull_res + 1


@kernel
def _weigh_by_value_and_age(
    worlds: Ints,
    frame: Ints,
    successes: Ints,
    candidates: Ints,
    heard: Ints,
    seen_values: Floats,
    served_at: Ints,
    pull_weights: Out[Floats],
) -> None:
    """Weigh each request by its V, and each unheard UE, far lower, by the age of its service."""
    for world in worlds:
        for place in range(successes[world]):
            pull_weights[world, place] = seen_values[world, place]
        for place in range(successes[world], candidates[world]):
            age = frame[world] + 1 - served_at[world, heard[world, place]]
            pull_weights[world, place] = _UNHEARD_WEIGHT * age


def list_grants(plan: Plan) -> None:
    """Add kernels that select the scheduled UEs for processing and compute their true gains.

    Nothing is added if those UEs are still the ones selected.
    """
    if last_change_of_list(plan.play) is not _list_grants:
        plan.play += [_list_grants, *channel.gains_of_grants(plan)]


@kernel
def _list_grants(
    worlds: Ints,
    key: Ints,
    candidates: Ints,
    heard: Ints,
    heard_values: Floats,
    held_res: Ints,
    granted: Bools,
    work: Out[GrantList],
    listed_first_res: Out[Ints],
    listed_res: Out[Ints],
) -> None:
    """Select the scheduled UEs that send, each with its first pull RE and RE count."""
    size = 0
    for world in worlds:
        first = 0
        for place in range(candidates[world]):
            put_item(work, size, world, heard[world, place], place, key[world])
            listed_first_res[size], listed_res[size] = first, held_res[world, place]
            first += held_res[world, place] * granted[world, place]
            size += granted[world, place] & (heard_values[world, place] > 0)
    work.size[0] = size


@kernel
def _solve_knapsack(
    worlds: Ints,
    candidates: Ints,
    pull_weights: Floats,
    pull_demands: Ints,
    num_pull_res: int,
    method: int,
    knapsack: Knapsack,
    totals: BestTotals | None,
    refills: Floats | None,
    granted: Out[Bools],
) -> None:
    """Solve the knapsack: grant the requests of the most VoI that fit the Q pull REs (eq. 14)."""
    for world in worlds:
        count = candidates[world]
        weights, needed = pull_weights[world, :count], pull_demands[world, :count]
        solve(weights, needed, num_pull_res, method, knapsack, totals, refills, granted[world])


def _ask_model(
    host: Host,
    worlds: Ints,
    successes: Ints,
    candidates: Ints,
    heard: Ints,
    seen_values: Floats,
    demands: Ints,
    granted: Out[Bools],
) -> None:
    """Have the user's model choose the requests that are granted."""
    asked, lists = (
        UeLists(heard, n, worlds, host.scenario.num_ues) for n in (successes, candidates)
    )
    values, needed = asked.spread(seen_values, np.float64), lists.spread(demands, np.int64)
    requests = Requests(asked.mask, values, needed.copy(), host.scenario.num_pull_res)
    returned = host.call("scheduler", worlds, requests)
    refusal = "was not heard. Mask with requests.heard"
    chosen = checked_subset("scheduler", returned, lists.mask, refusal)
    fullest = int((chosen * needed).sum(axis=1).max())
    if fullest > requests.capacity:
        raise ModelError(
            f"The scheduler model gave out {fullest} REs, but the pull subframe has "
            f"{requests.capacity}. Keep the sum of requests.demand_res within the capacity."
        )
    lists.gather(chosen, granted)
