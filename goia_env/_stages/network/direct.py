"""Direct grants: the scheduler may also serve UEs that it has not heard in this frame.

The UEs that may be scheduled are the *candidates*. The requests come first in their arrays, and
the unheard UEs follow with the demands of their last measurement and a V of 0. After the schedule,
only the granted ones among those stay. If one has a reading it sends it, which tells the network
its V and lets the APs measure it anew.
"""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import draw_bits
from goia_env._compiled.jit import Bools, Floats, Ints, kernel, unsigned
from goia_env._frame.kernels import InOut, Kernel, Out, sees_truth
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import RequestList, put_item
from goia_env._stages.access.capture import leaves_interference


def declare(plan: Plan) -> None:
    """Measure every UE as an episode starts, and add the unheard UEs to each frame's candidates."""
    ues = plan.scenario.num_ues
    if not plan.scenario.has_direct_grants:
        plan.alias("candidates", "successes")
        plan.alias("served_at", "delivered_at")
        return
    plan.array("candidates", "the requests, and the UEs behind them", dtype=np.int64, start=0)
    plan.array("known_res", "Q_com and Q_loc of its last measurement", ues, 2, dtype=np.int32)
    meaning = "the frames played when it last delivered, or was granted REs without a reading"
    plan.array("served_at", meaning, ues, dtype=np.int32, start=0)
    plan.network_knows("candidates", "known_res", "served_at")
    remembering: list[Kernel] = [_remember]
    offering: list[Kernel] = [_offer_the_unheard]
    if plan.replaced("demand"):  # which is shown the gains too
        plan.array("known_estimates", "β̂ of its last measurement", ues, plan.scenario.num_aps)
        plan.network_knows("known_estimates")
        remembering, offering = [_remember, _remember_gains], [*offering, _offer_their_gains]
    plan.play += [*remembering, *offering]
    plan.to_measure += remembering
    plan.begin += [_list_all_at_the_start, *_measuring_alone(plan)]


def declare_answers(plan: Plan) -> None:
    """Let the directly granted UEs answer, and measure those that send."""
    if plan.scenario.has_direct_grants:
        plan.play += [_keep_the_granted, _list_the_answers, *_measuring_alone(plan)]
        plan.close.append(_note_service)


def _measuring_alone(plan: Plan) -> list[Kernel]:
    """Return the kernels that measure the listed UEs, each from one RE without interference."""
    return [_clear_interference, *plan.to_measure] if leaves_interference(plan) else plan.to_measure


@kernel
def _list_all_at_the_start(
    worlds: Ints,
    key: Ints,
    frame: Ints,
    num_ues: int,
    work: Out[RequestList],
    heard_res: Out[Ints],
) -> None:
    """List all UEs before an episode's first frame, with a fade and a noise of their own."""
    size = 0
    for world in worlds:
        if frame[world] == 0:
            own_key = draw_bits(key[world], draws.FIRST_MEASUREMENT)
            for ue in range(num_ues):
                put_item(work, size + ue, world, ue, ue, own_key)
                heard_res[world, ue] = 0
            size += num_ues
    work.size[0] = size


@kernel
def _clear_interference(_: Ints, work: RequestList, noise_factors: Out[Floats]) -> None:
    """Set the listed UEs' interference factors to 1, since each is alone on its REs."""
    for item in range(work.size[0]):
        for ap in range(noise_factors.shape[2]):
            noise_factors[work.worlds[item], work.ues[item], ap] = 1.0


@kernel
def _remember(
    _: Ints, work: RequestList, listed_com_res: Ints, listed_loc_res: Ints, known_res: Out[Ints]
) -> None:
    """Keep each measured UE's Q_com and Q_loc, for frames in which it is not heard."""
    for item in range(work.size[0]):
        known = known_res[work.worlds[item], work.ues[item]]
        known[0], known[1] = listed_com_res[item], listed_loc_res[item]


@kernel
def _remember_gains(
    _: Ints, work: RequestList, estimates: Floats, known_estimates: Out[Floats]
) -> None:
    """Keep each measured UE's gain estimates β̂, for the user's demand model."""
    for item in range(work.size[0]):
        world, ue = work.worlds[item], work.ues[item]
        for ap in range(estimates.shape[2]):
            known_estimates[world, ue, ap] = estimates[world, work.request_index[item], ap]


@kernel
def _offer_the_unheard(
    worlds: Ints,
    successes: Ints,
    known_res: Ints,
    candidates: Out[Ints],
    heard: InOut[Ints],
    heard_values: InOut[Floats],
    com_res: InOut[Ints],
    loc_res: InOut[Ints],
    demands: InOut[Ints],
) -> None:
    """List every unheard UE behind the requests, with the demand of its last measurement."""
    for world in worlds:
        request, place = 0, successes[world]
        for ue in range(known_res.shape[1]):
            if request < successes[world] and heard[world, request] == ue:
                request += 1
                continue
            at, com, loc = (
                (world, unsigned(place)),
                known_res[world, ue, 0],
                known_res[world, ue, 1],
            )
            heard[at], heard_values[at] = ue, 0.0
            com_res[at], loc_res[at], demands[at] = com, loc, max(com, loc)
            place += 1
        candidates[world] = place


@kernel
def _offer_their_gains(
    worlds: Ints,
    successes: Ints,
    candidates: Ints,
    heard: Ints,
    known_estimates: Floats,
    estimates: InOut[Floats],
) -> None:
    """Give each unheard candidate the gain estimates β̂ of its last measurement."""
    for world in worlds:
        for place in range(successes[world], candidates[world]):
            for ap in range(estimates.shape[2]):
                estimates[world, place, ap] = known_estimates[world, heard[world, place], ap]


@sees_truth
@kernel
def _keep_the_granted(
    worlds: Ints,
    successes: Ints,
    values: Floats,
    candidates: InOut[Ints],
    heard: InOut[Ints],
    heard_values: InOut[Floats],
    com_res: InOut[Ints],
    loc_res: InOut[Ints],
    demands: InOut[Ints],
    granted: InOut[Bools],
) -> None:
    """Drop the unheard UEs that got no grant, and let the others answer with their V, or 0."""
    for world in worlds:
        count = successes[world]
        for place in range(successes[world], candidates[world]):
            if granted[world, place]:
                old, new = (world, unsigned(place)), (world, unsigned(count))
                heard[new], heard_values[new], granted[new] = (
                    heard[old],
                    values[world, heard[old]],
                    True,
                )
                com_res[new], loc_res[new], demands[new] = com_res[old], loc_res[old], demands[old]
                count += 1
        candidates[world] = count


@kernel
def _list_the_answers(
    worlds: Ints,
    key: Ints,
    successes: Ints,
    candidates: Ints,
    heard: Ints,
    heard_values: Floats,
    work: Out[RequestList],
    heard_res: Out[Ints],
) -> None:
    """List the directly granted UEs that send, to be measured as a request would be."""
    size = 0
    for world in worlds:
        for place in range(successes[world], candidates[world]):
            put_item(work, size, world, heard[world, place], place, key[world])
            heard_res[world, place] = 0
            size += heard_values[world, place] > 0
    work.size[0] = size


@kernel
def _note_service(
    worlds: Ints,
    frame: Ints,
    candidates: Ints,
    heard: Ints,
    heard_values: Floats,
    arrived: Bools,
    served_at: InOut[Ints],
) -> None:
    """Note the frame for each UE that delivered, or that left its grant unused."""
    for world in worlds:
        for place in range(candidates[world]):
            if arrived[world, place] or heard_values[world, place] == 0:
                served_at[world, heard[world, place]] = frame[world] + 1
