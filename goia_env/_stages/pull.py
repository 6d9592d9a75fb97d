"""The pull subframe: which requests are `granted` their whole demand."""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._models.host import Host, checked_subset
from goia_env._models.interface import Requests
from goia_env._scenario.fields import variants
from goia_env._stages import channel
from goia_env._stages.plan import MAX_BATCH_BYTES, Plan
from goia_env._stages.sheet import Sheet, enter
from goia_env._support.errors import ModelError, ScenarioError
from goia_env.mac._knapsack import (
    EXACT,
    GREEDY,
    HEURISTIC,
    Knapsack,
    Table,
    knapsack_room,
    refill_room,
    solve,
    table_room,
)

_METHODS = variants("scheduler", heuristic=HEURISTIC, greedy=GREEDY, exact=EXACT)


def declare(plan: Plan) -> None:
    requests, capacity = plan.max_requests, plan.scenario.num_pull_res
    plan.array("granted", requests, dtype=np.bool_)
    if plan.replaced("scheduler", "scheduler"):
        plan.play.append(_ask_model)
        return
    method = _METHODS[plan.scenario.scheduler]
    if method == EXACT:  # each thread has a table
        plan.max_threads = MAX_BATCH_BYTES // (requests * capacity)
    if plan.max_threads == 0:
        raise ScenarioError(
            f"scheduler='exact' needs over {MAX_BATCH_BYTES >> 30} GiB for {requests} requests on "
            f"{capacity} pull REs. Lower num_ues or pull_slots, or use 'heuristic'."
        )
    plan.constant(method=method, voi_aware=int(plan.scenario.voi_aware))
    plan.scratch("seen_values", requests)
    plan.room("knapsack", knapsack_room, requests)
    plan.room("table", table_room, requests, capacity, method)
    plan.room("refills", refill_room, requests)
    plan.play.append(_schedule)


def list_grants(plan: Plan) -> None:
    """Put the scheduled UEs on the sheet, with their REs and their true channel, for the rest of
    the frame."""
    if _list_grants not in plan.play:
        plan.play += [_list_grants, *channel.true_gains(plan)]


@kernel
def _list_grants(
    worlds: Ints,
    key: Ints,
    successes: Ints,
    heard: Ints,
    demands: Ints,
    granted: Bools,
    sheet: Sheet,
    row_first_res: Ints,
    row_counts: Ints,
) -> None:
    size = 0
    for world in worlds:
        first = 0
        for request in range(successes[world]):
            enter(sheet, size, world, heard[world, request], request, key[world])
            row_first_res[size], row_counts[size] = first, demands[world, request]
            first += demands[world, request] * granted[world, request]
            size += granted[world, request]
    sheet.size[0] = size


@kernel
def _schedule(
    worlds: Ints,
    successes: Ints,
    heard: Ints,
    values: Floats,
    demands: Ints,
    voi_aware: int,
    num_pull_res: int,
    method: int,
    seen_values: Floats,
    knapsack: Knapsack,
    table: Table | None,
    refills: Floats | None,
    granted: Bools,
) -> None:
    for world in worlds:
        seen, needed = seen_values[: successes[world]], demands[world, : successes[world]]
        for request in range(len(seen)):
            seen[request] = values[world, heard[world, request]] if voi_aware else 1.0
        solve(seen, needed, num_pull_res, method, knapsack, table, refills, granted[world])


def _ask_model(host: Host, worlds: Ints) -> None:
    state, scenario, heard = host.state, host.scenario, host.heard(worlds)
    demands = heard.spread(state.demands, np.int64)
    values = np.where(heard.mask, state.values[worlds] if scenario.voi_aware else 1.0, 0.0)
    requests = Requests(heard.mask.copy(), values, demands.copy(), scenario.num_pull_res)
    returned = host.call("scheduler", worlds, requests)
    refusal = "was not heard. Mask with requests.heard"
    chosen = checked_subset("scheduler", returned, heard.mask, refusal)
    fullest = int((chosen * demands).sum(axis=1).max())
    if fullest > requests.capacity:
        raise ModelError(
            f"The scheduler model gave out {fullest} REs, but the pull subframe has "
            f"{requests.capacity}. Keep the sum of requests.demand_res within the capacity."
        )
    heard.gather(chosen, state.granted)
