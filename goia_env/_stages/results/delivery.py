"""Which scheduled UEs deliver their data, and the VoI that they bring."""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._frame.by_class import report
from goia_env._frame.kernels import Out
from goia_env._frame.plan import Plan


def declare(plan: Plan) -> None:
    """Deliver the data of the scheduled UEs, and count it in `info`."""
    plan.array("arrived", "whether each request's data came", plan.max_requests, dtype=np.bool_)
    plan.count("scheduled", "the UEs that got pull REs")
    plan.count("used_res", "the pull REs given out")
    plan.count("delivered", "the scheduled UEs whose data came")
    plan.amount("voi", "the sum of their V")
    plan.network_knows("arrived", "used_res", "voi")
    plan.play.append(_deliver)
    if not plan.scenario.has_direct_grants:
        plan.constant("wasted_res", "every scheduled UE has a reading", None)
        plan.constant("class_wasted_res", "in every class", None)
        return
    for name, meaning in (
        ("directly_scheduled", "the scheduled UEs that were not heard"),
        ("wasted_grants", "those of them that had no reading"),
        ("wasted_res", "the pull REs of those"),
    ):
        plan.count(name, meaning)
        plan.by_class(name)
    plan.play.append(_count_direct_grants)


@kernel
def _deliver(
    worlds: Ints,
    candidates: Ints,
    heard_values: Floats,
    held_res: Ints,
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
        for request in range(candidates[world]):
            taken, value = granted[world, request], heard_values[world, request]
            came = arrived[world, request] = taken & (not failed[world, request]) & (value > 0)
            # Products, since a branch on a coin toss would be mispredicted half the time.
            given, used = given + taken, used + held_res[world, request] * taken
            total, count = total + value * came, count + came
        voi[world], scheduled[world], used_res[world], delivered[world] = total, given, used, count


@kernel
def _count_direct_grants(
    worlds: Ints,
    class_starts: Ints,
    successes: Ints,
    candidates: Ints,
    heard: Ints,
    heard_values: Floats,
    held_res: Ints,
    directly_scheduled: Out[Ints],
    wasted_grants: Out[Ints],
    wasted_res: Out[Ints],
    class_directly_scheduled: Out[Ints | None],
    class_wasted_grants: Out[Ints | None],
    class_wasted_res: Out[Ints | None],
) -> None:
    """Count the grants without a request, and those that met no reading, with their REs."""
    for world in worlds:
        for own in range(len(class_starts) - 1):
            direct, wasted, res = 0, 0, 0
            for place in range(successes[world], candidates[world]):
                if class_starts[own] <= heard[world, place] < class_starts[own + 1]:
                    is_idle = heard_values[world, place] == 0
                    direct, wasted = direct + 1, wasted + is_idle
                    res += held_res[world, place] * is_idle
            report(direct, own, world, directly_scheduled, class_directly_scheduled)
            report(wasted, own, world, wasted_grants, class_wasted_grants)
            report(res, own, world, wasted_res, class_wasted_res)
