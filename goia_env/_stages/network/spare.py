"""`spare_res="shared"`: the pull REs that the demands leave go to the scheduled UEs."""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._frame.kernels import Out
from goia_env._frame.plan import Plan
from goia_env._scenario.fields import variants

_SHARES = variants("spare_res", idle=False, shared=True)


def declare(plan: Plan) -> None:
    """Declare `held_res`, the REs of each grant: its demand, and any share of the spare ones."""
    if not _SHARES[plan.scenario.spare_res]:
        plan.alias("held_res", "demands")
        return
    plan.array("held_res", "the pull REs of each grant", plan.max_requests, dtype=np.int32)
    plan.network_knows("held_res")
    if plan.action.follows_the_push:
        plan.alias("claims", "weights")
    else:
        plan.constant("claims", "all grants have the same claim to the spare REs", None)
        plan.network_knows("claims")
    plan.play.append(_share_out)


@kernel
def _share_out(
    worlds: Ints,
    candidates: Ints,
    heard: Ints,
    demands: Ints,
    granted: Bools,
    claims: Floats | None,
    num_pull_res: int,
    held_res: Out[Ints],
) -> None:
    """Give out all spare REs in proportion to the grants' claims, or else equally.

    The running total of the shares is rounded, so each is within one RE of its exact size.
    """
    for world in worlds:
        spare, total = num_pull_res, 0.0
        for place in range(candidates[world]):
            if granted[world, place]:
                spare -= demands[world, place]
                total += 1.0 if claims is None else claims[world, heard[world, place]]
        given, claimed = 0, 0.0
        for place in range(candidates[world]):
            held_res[world, place] = demands[world, place]
            if granted[world, place]:
                claimed += 1.0 if claims is None else claims[world, heard[world, place]]
                share = int(spare * (claimed / total) + 0.5) - given
                held_res[world, place], given = demands[world, place] + share, given + share
