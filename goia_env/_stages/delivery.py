"""What arrives, and the reward for it."""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._models.host import Host, checked
from goia_env._scenario.fields import variants
from goia_env._stages.plan import Plan

# The array that holds the reward.
_OBJECTIVES = variants("objective", voi="voi", twin="twin_reward")


def declare(plan: Plan) -> None:
    plan.array("arrived", plan.max_requests, dtype=np.bool_)
    plan.count("scheduled", "used_res", "delivered")
    plan.amount("voi")
    plan.play.append(_deliver)
    plan.reward = _OBJECTIVES[plan.scenario.objective]
    if "twin_errors" in plan.arrays:
        plan.amount("twin_error")
        plan.array("twin_reward", start=0)
        plan.play.append(_correct_the_twin)
    if plan.replaced("reward"):
        plan.array("reward", start=0)
        plan.reward = "reward"
        plan.close.append(_ask_model)


@kernel
def _deliver(
    worlds: Ints,
    successes: Ints,
    heard: Ints,
    values: Floats,
    demands: Ints,
    granted: Bools,
    failed: Bools,
    arrived: Bools,
    scheduled: Ints,
    used_res: Ints,
    delivered: Ints,
    voi: Floats,
) -> None:
    for world in worlds:
        total, given, used, count = 0.0, 0, 0, 0
        for request in range(successes[world]):
            taken = granted[world, request]
            came = arrived[world, request] = taken > failed[world, request]
            given, used = given + taken, used + demands[world, request] * taken
            total, count = total + values[world, heard[world, request]] * came, count + came
        voi[world], scheduled[world], used_res[world], delivered[world] = total, given, used, count


@kernel
def _correct_the_twin(
    worlds: Ints,
    successes: Ints,
    heard: Ints,
    arrived: Bools,
    twin_voi: Floats,
    voi: Floats,
    twin_errors: Floats,
    twin_error: Floats,
    twin_reward: Floats,
) -> None:
    for world in worlds:
        for request in range(successes[world]):
            if arrived[world, request]:
                twin_errors[world, heard[world, request]] = 0.0
        twin_error[world] = max(twin_voi[world] - voi[world] / twin_errors.shape[1], 0.0)
        twin_reward[world] = -twin_error[world]


def _ask_model(host: Host, worlds: Ints) -> None:
    host.state.reward[worlds] = checked("reward", host.call("reward", worlds), (len(worlds),))
