"""The pull subframe: which requests are `granted` their whole demand."""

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
        plan.play.append(_ask_model)
        return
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
    successes: Ints,
    heard: Ints,
    demands: Ints,
    granted: Bools,
    work: Out[GrantList],
    listed_first_res: Out[Ints],
    listed_res: Out[Ints],
) -> None:
    """Select the scheduled UEs for the next kernels, each with its first pull RE and RE count."""
    size = 0
    for world in worlds:
        first = 0
        for request in range(successes[world]):
            put_item(work, size, world, heard[world, request], request, key[world])
            listed_first_res[size], listed_res[size] = first, demands[world, request]
            first += demands[world, request] * granted[world, request]
            size += granted[world, request]
    work.size[0] = size


@kernel
def _solve_knapsack(
    worlds: Ints,
    successes: Ints,
    demands: Ints,
    num_pull_res: int,
    method: int,
    seen_values: Floats,
    knapsack: Knapsack,
    totals: BestTotals | None,
    refills: Floats | None,
    granted: Out[Bools],
) -> None:
    """Solve the knapsack: grant the requests of the most VoI that fit the Q pull REs (eq. 14)."""
    for world in worlds:
        seen, needed = seen_values[world, : successes[world]], demands[world, : successes[world]]
        solve(seen, needed, num_pull_res, method, knapsack, totals, refills, granted[world])


def _ask_model(
    host: Host,
    worlds: Ints,
    successes: Ints,
    heard: Ints,
    seen_values: Floats,
    demands: Ints,
    granted: Out[Bools],
) -> None:
    """Have the user's model choose the requests that are granted."""
    lists = UeLists(heard, successes, worlds, host.scenario.num_ues)
    values, needed = lists.spread(seen_values, np.float64), lists.spread(demands, np.int64)
    requests = Requests(lists.mask.copy(), values, needed.copy(), host.scenario.num_pull_res)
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
