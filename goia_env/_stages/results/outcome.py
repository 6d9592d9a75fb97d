"""The record of a whole frame: an array `last_NAME` for each field of `Outcome`.

Fields whose sources last until the next step are filled only when the record is read.
"""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import AllUesList, list_all_ues
from goia_env._stages.world import traffic
from goia_env.mac._pull import assign_res


def declare(plan: Plan) -> None:
    """Record each frame for `last_outcome` and for users' models, if the plan keeps a record."""
    if not plan.record:
        return
    scenario, ues = plan.scenario, plan.scenario.num_ues

    def keep(name: str, *shape: int, dtype: type = np.float64, start: int = 0) -> None:
        plan.array(f"last_{name}", f"Outcome.{name}", *shape, dtype=dtype, start=start)

    for dtype, names in (
        (np.float64, ("values", "sizes_bytes")),
        (np.bool_, ("attempted", "heard", "scheduled", "delivered", "polled")),
        (np.int64, ("com_res", "loc_res", "demand_res", "sent_res")),
    ):
        for name in names:
            keep(name, ues, dtype=dtype)
    keep("positions_m", ues, 2)
    keep("gain_estimates", ues, scenario.num_aps)
    keep("push_res", ues, dtype=np.int64, start=-1)
    keep("allocation", scenario.num_pull_res, dtype=np.int64, start=-1)
    plan.array("last_key", "the recorded frame's key", dtype=np.uint64, start=0)
    plan.play.append(_record_the_world)
    if scenario.polled_res:
        plan.play.append(_record_polls)
    # Nothing can wait if a model reads it, or if the next frame's start overwrites its source.
    is_urgent = plan.models.names() or traffic.stores_sizes(plan) or plan.action.follows_the_push
    later = plan.play if is_urgent else plan.details
    later += [_list_all_ues, traffic.sizes(plan), _record_the_push, _record_the_pull]
    if scenario.push == "oracle":
        later.append(_record_oracle_res)
    if scenario.push == "irsa" and scenario.num_contended_res:
        keep("copies", ues, len(np.trim_zeros(scenario.replicas, "b")), dtype=np.int16)
        later.append(_record_copies)


@kernel
def _record_the_world(
    worlds: Ints,
    key: Ints,
    positions: Floats,
    values: Floats,
    candidates: Ints,
    heard: Ints,
    arrived: Bools,
    last_key: Out[Ints],
    last_positions_m: Out[Floats],
    last_values: Out[Floats],
    last_delivered: Out[Bools],
) -> None:
    """Record the positions, values and deliveries, which the next frame will overwrite."""
    for world in worlds:
        last_key[world] = key[world]
        for ue in range(values.shape[1]):
            for axis in range(2):
                last_positions_m[world, ue, axis] = positions[world, axis, ue]
        for ue in range(values.shape[1]):
            last_values[world, ue], last_delivered[world, ue] = values[world, ue], False
        for request in range(candidates[world]):
            last_delivered[world, heard[world, request]] = arrived[world, request]


@kernel
def _list_all_ues(worlds: Ints, last_key: Ints, num_ues: int, work: Out[AllUesList]) -> None:
    """Select all UEs for the next kernels, with the random key of the frame that was recorded."""
    list_all_ues(worlds, last_key, num_ues, work)


@kernel
def _record_the_push(
    worlds: Ints,
    last_key: Ints,
    work: AllUesList,
    listed_sizes: Floats,
    attempts: Ints,
    pushers: Ints,
    pushed_res: Ints,
    packets_sent: Ints,
    last_sizes_bytes: Out[Floats],
    last_attempted: Out[Bools],
    last_push_res: Out[Ints],
    last_sent_res: Out[Ints],
) -> None:
    """Record each UE's size B, whether it pushed, and on which RE."""
    ues = last_attempted.shape[1]
    for slot, world in enumerate(worlds):
        for ue in range(ues):
            last_sizes_bytes[world, ue] = listed_sizes[slot * ues + ue] if last_key[world] else 0.0
            last_attempted[world, ue], last_push_res[world, ue] = False, -1
            last_sent_res[world, ue] = 0
        for attempt in range(attempts[world]):
            ue = pushers[world, attempt]
            last_attempted[world, ue], last_push_res[world, ue] = True, pushed_res[world, attempt]
            last_sent_res[world, ue] = packets_sent[world, attempt]


@kernel
def _record_the_pull(
    worlds: Ints,
    successes: Ints,
    candidates: Ints,
    heard: Ints,
    heard_values: Floats,
    estimates: Floats,
    com_res: Ints,
    loc_res: Ints,
    demands: Ints,
    held_res: Ints,
    granted: Bools,
    last_heard: Out[Bools],
    last_gain_estimates: Out[Floats],
    last_com_res: Out[Ints],
    last_loc_res: Out[Ints],
    last_demand_res: Out[Ints],
    last_scheduled: Out[Bools],
    last_allocation: Out[Ints],
    last_sent_res: InOut[Ints],
) -> None:
    """Record each request's estimates and demands, and the schedule of the pull REs."""
    for world in worlds:
        for ue in range(last_heard.shape[1]):
            last_heard[world, ue] = last_scheduled[world, ue] = False
            last_com_res[world, ue] = last_loc_res[world, ue] = last_demand_res[world, ue] = 0
            for ap in range(estimates.shape[2]):
                last_gain_estimates[world, ue, ap] = 0.0
        ues = heard[world, : candidates[world]]
        for request, ue in enumerate(ues):
            was_heard, is_granted = request < successes[world], granted[world, request]
            last_heard[world, ue], last_scheduled[world, ue] = was_heard, is_granted
            last_com_res[world, ue] = com_res[world, request]
            last_loc_res[world, ue] = loc_res[world, request]
            last_demand_res[world, ue] = demands[world, request]
            if is_granted and heard_values[world, request] > 0:
                last_sent_res[world, ue] += held_res[world, request]
            for ap in range(estimates.shape[2] if was_heard else 0):
                last_gain_estimates[world, ue, ap] = estimates[world, request, ap]
        assign_res(ues, held_res[world], granted[world], last_allocation[world])


@kernel
def _record_polls(worlds: Ints, own_res: Ints, last_polled: Out[Bools]) -> None:
    """Record which UEs were polled."""
    for world in worlds:
        for ue in range(own_res.shape[1]):
            last_polled[world, ue] = own_res[world, ue] >= 0


@kernel
def _record_oracle_res(
    worlds: Ints, last_heard: Bools, last_polled: Bools, last_push_res: InOut[Ints]
) -> None:
    """Under `push="oracle"`, record the UEs that got through as using the REs 0, 1, ... in turn.

    Polled UEs keep their REs. `pushed_res` still holds each UE's random choice, so that its
    waveform does not depend on the other UEs.
    """
    for world in worlds:
        taken = 0
        for ue in range(last_heard.shape[1]):
            if not last_polled[world, ue]:
                last_push_res[world, ue] = taken if last_heard[world, ue] else -1
                taken += last_heard[world, ue]


@kernel
def _record_copies(worlds: Ints, attempts: Ints, copies: Ints, last_copies: Out[Ints]) -> None:
    """Record the push REs of each contender's copies."""
    for world in worlds:
        for attempt in range(attempts[world]):
            for copy in range(copies.shape[2]):
                last_copies[world, attempt, copy] = copies[world, attempt, copy]
