"""What arrives, and the reward for it."""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._models.host import Host, checked
from goia_env._stages.plan import Plan


def declare(plan: Plan) -> None:
    plan.array("arrived", plan.max_requests, dtype=np.bool_)
    plan.count("scheduled", "used_res")
    plan.amount("voi")
    plan.play.append(_deliver)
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
    arrived: Bools,
    scheduled: Ints,
    used_res: Ints,
    voi: Floats,
) -> None:
    for world in worlds:
        total, count, used = 0.0, 0, 0
        for request in range(successes[world]):
            taken = arrived[world, request] = granted[world, request]
            total += values[world, heard[world, request]] * taken
            count += taken
            used += demands[world, request] * taken
        voi[world], scheduled[world], used_res[world] = total, count, used


def _ask_model(host: Host, worlds: Ints) -> None:
    host.state.reward[worlds] = checked("reward", host.call("reward", worlds), (len(worlds),))
