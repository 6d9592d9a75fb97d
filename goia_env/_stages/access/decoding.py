"""`rate_model="nr"`: a push is heard only if one RE carries its bits at the true gains."""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._frame.kernels import InOut, Out, last_change_of_list
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import AttemptList, list_attempts
from goia_env._stages.access import capture
from goia_env._stages.world import channel
from goia_env._support.errors import ScenarioError
from goia_env.phy._rate import least_total_gain, loses_weak_pushes

_PUSH_BITS = 80  # 8 bytes and a CRC


def declare(plan: Plan) -> None:
    """Declare `decodable`, a mask of the pushes strong enough to decode, or None if all are."""
    if not loses_weak_pushes(plan.scenario):
        plan.constant("decodable", "every push can be decoded", None)
        return
    least = least_total_gain(_PUSH_BITS, plan.value("radio"))
    if least == np.inf:
        raise ScenarioError(
            f"Under rate_model='nr' no push could be heard, since one RE cannot carry its "
            f"{_PUSH_BITS} bits. Raise num_subcarriers or num_symbols."
        )
    if not capture.leaves_interference(plan):
        plan.constant("noise_factors", "there is no interference", None)
    plan.constant("least_push_gain", "the Σβ at which one RE carries a push", least)
    plan.array(
        "decodable", "whether each attempt is strong enough", plan.scenario.num_ues, dtype=np.bool_
    )


def judge_attempts(plan: Plan) -> None:
    """Add the kernels that mark which pushes are strong enough to decode, if any may not be."""
    if not loses_weak_pushes(plan.scenario):
        return
    # The list of a push rule lacks the polled UEs.
    if last_change_of_list(plan.play) is not list_attempts or plan.scenario.polled_res:
        plan.play += [list_attempts, *channel.true_gains(plan)]
    plan.play.append(_judge)


def lose_weak_pushes(plan: Plan) -> None:
    """Add the kernels that mark as lost the attempts that are too weak to decode."""
    judge_attempts(plan)
    if loses_weak_pushes(plan.scenario):
        plan.play.append(_lose_weak_pushes)


@kernel
def _judge(
    _: Ints,
    work: AttemptList,
    listed_gains: Floats,
    noise_factors: Floats | None,
    least_push_gain: float,
    decodable: Out[Bools],
) -> None:
    """Mark a push as decodable if its Σβ, scaled down by interference, is high enough."""
    for item in range(work.size[0]):
        world, total = work.worlds[item], 0.0
        for ap in range(len(listed_gains)):
            factor = 1.0 if noise_factors is None else noise_factors[world, work.ues[item], ap]
            total += listed_gains[ap, item] / factor
        decodable[world, work.request_index[item]] = total >= least_push_gain


@kernel
def _lose_weak_pushes(
    worlds: Ints, attempts: Ints, decodable: Bools, through: InOut[Bools]
) -> None:
    """Mark the attempts that cannot be decoded as lost."""
    for world in worlds:
        for attempt in range(attempts[world]):
            through[world, attempt] &= decodable[world, attempt]
