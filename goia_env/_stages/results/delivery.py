"""Which scheduled UEs deliver their data, and the VoI that they bring."""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._frame.kernels import Out
from goia_env._frame.plan import Plan


def declare(plan: Plan) -> None:
    """Deliver the data of the scheduled UEs, and count it in `info`."""
    plan.array("arrived", "whether each request's data came", plan.max_requests, dtype=np.bool_)
    plan.count("scheduled", "the requests that got pull REs")
    plan.count("used_res", "the pull REs given out")
    plan.count("delivered", "the scheduled UEs whose data came")
    plan.amount("voi", "the sum of their V")
    plan.network_knows("arrived", "used_res", "voi")
    plan.play.append(_deliver)


@kernel
def _deliver(
    worlds: Ints,
    successes: Ints,
    heard_values: Floats,
    demands: Ints,
    granted: Bools,
    failed: Bools,
    arrived: Out[Bools],
    scheduled: Out[Ints],
    used_res: Out[Ints],
    delivered: Out[Ints],
    voi: Out[Floats],
) -> None:
    """Deliver the data of each grant that did not fail, and sum its V."""
    for world in worlds:
        total, given, used, count = 0.0, 0, 0, 0
        for request in range(successes[world]):
            taken = granted[world, request]
            came = arrived[world, request] = taken & (not failed[world, request])
            # Products, since a branch on a coin toss would be mispredicted half the time.
            given, used = given + taken, used + demands[world, request] * taken
            total, count = total + heard_values[world, request] * came, count + came
        voi[world], scheduled[world], used_res[world], delivered[world] = total, given, used, count
