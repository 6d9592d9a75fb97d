"""The record of a whole frame: an array `last_NAME` for each field of `Outcome`.

What the next frame's beginning leaves intact is written out only when somebody asks for it.
"""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._stages import traffic
from goia_env._stages.plan import Plan
from goia_env._stages.sheet import Sheet, list_everyone
from goia_env.mac._pull import assign_res


def declare(plan: Plan) -> None:
    if not plan.record:
        return
    ues = plan.scenario.num_ues
    for dtype, names in (
        (np.float64, ("values", "sizes_bytes")),
        (np.bool_, ("attempted", "heard", "scheduled", "delivered")),
        (np.int64, ("com_res", "loc_res", "demand_res")),
    ):
        for name in names:
            plan.array(f"last_{name}", ues, dtype=dtype, start=0)
    plan.array("last_positions_m", ues, 2, start=0)
    plan.array("last_gain_estimates", ues, plan.scenario.num_aps, start=0)
    plan.array("last_push_res", ues, dtype=np.int64, start=-1)
    plan.array("last_allocation", plan.scenario.num_pull_res, dtype=np.int64, start=-1)
    plan.array("last_key", dtype=np.uint64, start=0)
    plan.play.append(_record_the_world)
    plan.details[:0] = [_list_everyone, traffic.sizes(plan), _record_the_push, _record_the_pull]
    if plan.models.names():  # a model reads the last frame while the next one overwrites it
        plan.play, plan.details = plan.play + plan.details, []


@kernel
def _record_the_world(
    worlds: Ints,
    key: Ints,
    positions: Floats,
    values: Floats,
    successes: Ints,
    heard: Ints,
    arrived: Bools,
    last_key: Ints,
    last_positions_m: Floats,
    last_values: Floats,
    last_delivered: Bools,
) -> None:
    for world in worlds:
        last_key[world] = key[world]
        for ue in range(values.shape[1]):
            for axis in range(2):
                last_positions_m[world, ue, axis] = positions[world, axis, ue]
        for ue in range(values.shape[1]):
            last_values[world, ue], last_delivered[world, ue] = values[world, ue], False
        for request in range(successes[world]):
            last_delivered[world, heard[world, request]] = arrived[world, request]


@kernel
def _list_everyone(worlds: Ints, last_key: Ints, num_ues: int, sheet: Sheet) -> None:
    list_everyone(worlds, last_key, num_ues, sheet)


@kernel
def _record_the_push(
    worlds: Ints,
    last_key: Ints,
    row_sizes: Floats,
    attempts: Ints,
    pushers: Ints,
    pushed_res: Ints,
    last_sizes_bytes: Floats,
    last_attempted: Bools,
    last_push_res: Ints,
) -> None:
    ues = last_attempted.shape[1]
    for slot, world in enumerate(worlds):
        for ue in range(ues):
            last_sizes_bytes[world, ue] = row_sizes[slot * ues + ue] if last_key[world] else 0.0
            last_attempted[world, ue], last_push_res[world, ue] = False, -1
        for attempt in range(attempts[world]):
            ue = pushers[world, attempt]
            last_attempted[world, ue], last_push_res[world, ue] = True, pushed_res[world, attempt]


@kernel
def _record_the_pull(
    worlds: Ints,
    successes: Ints,
    heard: Ints,
    estimates: Floats,
    com_res: Ints,
    loc_res: Ints,
    demands: Ints,
    granted: Bools,
    last_heard: Bools,
    last_gain_estimates: Floats,
    last_com_res: Ints,
    last_loc_res: Ints,
    last_demand_res: Ints,
    last_scheduled: Bools,
    last_allocation: Ints,
) -> None:
    for world in worlds:
        for ue in range(last_heard.shape[1]):
            last_heard[world, ue] = last_scheduled[world, ue] = False
            last_com_res[world, ue] = last_loc_res[world, ue] = last_demand_res[world, ue] = 0
            for ap in range(estimates.shape[2]):
                last_gain_estimates[world, ue, ap] = 0.0
        ues = heard[world, : successes[world]]
        for request, ue in enumerate(ues):
            last_heard[world, ue], last_scheduled[world, ue] = True, granted[world, request]
            last_com_res[world, ue] = com_res[world, request]
            last_loc_res[world, ue] = loc_res[world, request]
            last_demand_res[world, ue] = demands[world, request]
            for ap in range(estimates.shape[2]):
                last_gain_estimates[world, ue, ap] = estimates[world, request, ap]
        assign_res(ues, demands[world], granted[world], last_allocation[world])
