"""The record of a whole frame: an array `last_NAME` for each field of `Outcome`."""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._stages import traffic
from goia_env._stages.plan import Plan
from goia_env._stages.sheet import list_everyone
from goia_env.mac._pull import assign_res


def declare(plan: Plan) -> None:
    if not plan.record:
        return
    ues = plan.scenario.num_ues
    for dtype, names in (
        (np.float64, ("values", "sizes_bytes")),
        (np.bool_, ("attempted", "heard", "scheduled", "delivered")),
        (np.int64, ("com_res", "loc_res")),
    ):
        for name in names:
            plan.array(f"last_{name}", ues, dtype=dtype, start=0)
    plan.array("last_positions_m", ues, 2, start=0)
    plan.array("last_gain_estimates", ues, plan.scenario.num_aps, start=0)
    plan.array("last_push_res", ues, dtype=np.int64, start=-1)
    plan.array("last_allocation", plan.scenario.num_pull_res, dtype=np.int64, start=-1)
    plan.play += [list_everyone, traffic.sizes(plan), _record_the_push, _record_the_pull]


@kernel
def _record_the_push(
    worlds: Ints,
    positions: Floats,
    values: Floats,
    row_sizes: Floats,
    attempts: Ints,
    pushers: Ints,
    pushed_res: Ints,
    last_positions_m: Floats,
    last_values: Floats,
    last_sizes_bytes: Floats,
    last_attempted: Bools,
    last_push_res: Ints,
) -> None:
    for slot, world in enumerate(worlds):
        for ue in range(values.shape[1]):
            last_positions_m[world, ue, 0] = positions[world, 0, ue]
            last_positions_m[world, ue, 1] = positions[world, 1, ue]
            last_values[world, ue] = values[world, ue]
            last_sizes_bytes[world, ue] = row_sizes[slot * values.shape[1] + ue]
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
    arrived: Bools,
    last_heard: Bools,
    last_gain_estimates: Floats,
    last_com_res: Ints,
    last_loc_res: Ints,
    last_scheduled: Bools,
    last_delivered: Bools,
    last_allocation: Ints,
) -> None:
    for world in worlds:
        for flags in (last_heard[world], last_scheduled[world], last_delivered[world]):
            for ue in range(len(flags)):
                flags[ue] = False
        for counts in (last_com_res[world], last_loc_res[world]):
            for ue in range(len(counts)):
                counts[ue] = 0
        gains = last_gain_estimates[world].flat
        for entry in range(len(gains)):
            gains[entry] = 0.0
        ues = heard[world, : successes[world]]
        for request, ue in enumerate(ues):
            last_heard[world, ue], last_scheduled[world, ue] = True, granted[world, request]
            last_delivered[world, ue] = arrived[world, request]
            last_com_res[world, ue] = com_res[world, request]
            last_loc_res[world, ue] = loc_res[world, request]
            for ap in range(estimates.shape[2]):
                last_gain_estimates[world, ue, ap] = estimates[world, request, ap]
        assign_res(ues, demands[world], granted[world], last_allocation[world])
