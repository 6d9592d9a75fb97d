"""The pushes of polled UEs, which use REs of their own and never collide.

They are set aside while the push rule resolves the contention, and merged back afterwards. So no
push rule, nor a user's model, needs to know of polling.
"""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel, unsigned
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.plan import Plan
from goia_env._stages.access.capture import leaves_interference


def set_aside(plan: Plan) -> None:
    """Add the kernel that takes polled UEs off the list of pushers, since they cannot collide."""
    if plan.scenario.polled_res:
        size = plan.scenario.polled_res + 1  # one spare, to write without a branch
        plan.array("polled_pushers", "the polled UEs that push", size, dtype=np.uint32)
        plan.array("polled_attempts", "how many polled UEs push", dtype=np.int64)
        plan.play.append(_set_polled_pushes_aside)


def merge_back(plan: Plan) -> None:
    """Add the kernels that put the polled UEs back among the pushers, as having got through."""
    if plan.scenario.polled_res:
        plan.play.append(_merge_polled_pushes)
        if leaves_interference(plan):
            plan.play.append(_clear_interference)


@kernel
def _set_polled_pushes_aside(
    worlds: Ints,
    own_res: Ints,
    num_contended_res: int,
    attempts: InOut[Ints],
    pushers: InOut[Ints],
    polled_attempts: Out[Ints],
    polled_pushers: Out[Ints],
) -> None:
    """Move the polled UEs from `pushers` to `polled_pushers`, which leaves those that contend.

    If every push RE is reserved for polling, the other UEs do not push.
    """
    for world in worlds:
        contenders = polled = 0
        for attempt in range(attempts[world]):
            ue = pushers[world, attempt]
            pushers[world, unsigned(contenders)] = polled_pushers[world, unsigned(polled)] = ue
            is_polled = own_res[world, ue] >= 0
            contenders, polled = contenders + (not is_polled), polled + is_polled
        attempts[world], polled_attempts[world] = contenders if num_contended_res else 0, polled


@kernel
def _merge_polled_pushes(
    worlds: Ints,
    own_res: Ints,
    polled_attempts: Ints,
    polled_pushers: Ints,
    attempts: InOut[Ints],
    pushers: InOut[Ints],
    pushed_res: InOut[Ints],
    through: InOut[Bools],
    packets_sent: InOut[Ints],
    push_packets: InOut[Ints],
) -> None:
    """Put the polled UEs that push back into `pushers`. They always get through.

    `pushers` stays in the order of the UEs' numbers.
    """
    for world in worlds:
        ues, res, heard, sent = (
            pushers[world],
            pushed_res[world],
            through[world],
            packets_sent[world],
        )
        contenders = attempts[world]  # those that have not been moved yet
        for polled in range(polled_attempts[world] - 1, -1, -1):
            ue = polled_pushers[world, unsigned(polled)]
            while contenders and ues[unsigned(contenders - 1)] > ue:
                old, new = unsigned(contenders - 1), unsigned(contenders + polled)
                ues[new], res[new], heard[new], sent[new] = (
                    ues[old],
                    res[old],
                    heard[old],
                    sent[old],
                )
                contenders -= 1
            new = unsigned(contenders + polled)
            ues[new], res[new], heard[new], sent[new] = ue, own_res[world, ue], True, 1
        attempts[world] += polled_attempts[world]
        push_packets[world] += polled_attempts[world]


@kernel
def _clear_interference(
    worlds: Ints, polled_attempts: Ints, polled_pushers: Ints, noise_factors: InOut[Floats]
) -> None:
    """Set the interference factors of the polled UEs to 1, since each is alone on its RE."""
    for world in worlds:
        for ue in polled_pushers[world, : polled_attempts[world]]:
            for ap in range(noise_factors.shape[2]):
                noise_factors[world, ue, ap] = 1.0
