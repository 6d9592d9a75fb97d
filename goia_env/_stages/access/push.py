"""The push subframe: who contends, on which RE, and who gets through.

Each access scheme marks in `through` the attempts that succeed. Those UEs are the set S, listed in
`heard`.
"""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import draw_below, draw_bits
from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel, unsigned
from goia_env._frame.kernels import Out
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import AllUesList, list_all_ues, store_by_ap
from goia_env._models.host import Host, UeLists, checked_subset
from goia_env._models.interface import Attempts
from goia_env._scenario.fields import variants
from goia_env._stages.access import capture, contention, decoding, irsa, polled
from goia_env._stages.world import channel
from goia_env._support.errors import ModelError, ScenarioError
from goia_env.mac._push import resolve_aloha, resolve_oracle

_PAD = 16  # a loop over whole registers has no slow remainder


def declare(plan: Plan) -> None:
    """Add the push subframe's kernels, which decide who pushes and who gets through."""
    ues, res, action = plan.scenario.num_ues, plan.scenario.num_push_res, plan.action
    shape = (ues,) if action.observer else ()
    plan.array(action.array, f"the action: {action.meaning}", *shape, dtype=action.dtype)
    if action.follows_the_push:  # no V is above a θ of 1
        theta = plan.scenario.push_threshold if res else 1.0
        plan.array("threshold", "θ, which the scenario fixes", start=theta)
    if not res:
        _refuse_pushing(plan)
    plan.array("mean_threshold", "the mean θ, or the share of the UEs that were not admitted")
    # A list has spare places, to write without a branch.
    plan.array("pushers", "the UE of each attempt", ues + _PAD, dtype=np.uint32)
    plan.array("pushed_res", "the RE of each attempt", ues + _PAD, dtype=np.uint32)
    plan.array("through", "whether each attempt is decoded", ues, dtype=np.bool_)
    plan.array("singleton_res", "the contended REs with one packet", dtype=np.int64)
    plan.array("push_packets", "all packets sent, copies included", dtype=np.int64)
    plan.array("packets_sent", "the packets of each attempt", ues, dtype=np.int8, start=1)
    plan.scratch("occupancy", "the packets on each RE; left at 0", res, dtype=np.int32)
    plan.count("attempts", "the UEs that pushed")
    plan.count("successes", "the UEs that got through: the requests")
    plan.count("collided_res", "the contended REs with several packets")
    decoding.declare(plan)
    plan.play.append(contention.KERNELS[action])
    polled.set_aside(plan)
    plan.play.append(_choose_res)
    rule = _model if plan.replaced("push", "push") else _RULES[plan.scenario.push]
    (rule if plan.scenario.num_contended_res else _aloha)(plan)
    polled.merge_back(plan)
    # IRSA's receiver has told weak contenders from strong ones already.
    if rule is not irsa.declare or plan.scenario.polled_res:
        decoding.lose_weak_pushes(plan)
    # The requests, by UE index. Later stages keep this order, and put direct grants behind.
    requests = plan.max_requests + 1
    plan.array("heard", "the UE of each request", requests, dtype=np.uint32)
    plan.array("heard_res", "the RE of each request", requests, dtype=np.uint32)
    plan.array("heard_values", "the V of each request", requests)
    plan.network_knows("mean_threshold", "singleton_res", "collided_res")
    if action.follows_the_push:
        plan.network_knows(action.array)
    plan.network_knows("successes", "heard", "heard_res", "heard_values")
    plan.play.append(_list_heard)


def _refuse_pushing(plan: Plan) -> None:
    """Raise if the action or a user's model decides on a push subframe that the frame lacks."""
    if not plan.action.follows_the_push:
        raise ScenarioError(
            "With push_slots=0 nobody pushes, so a push policy has nothing to decide. Play "
            "GoiaSchedule-v0, as the baselines max_age, whittle and pull do, or set push_slots."
        )
    if plan.replaced("push"):
        raise ModelError("The push model has no RE to resolve. Set push_slots above 0.")


def _aloha(plan: Plan) -> None:
    """Declare framed slotted ALOHA, in which only a packet alone on its RE gets through."""
    plan.play.append(_hear_singletons)


def _capture(plan: Plan) -> None:
    """Declare ALOHA with capture, in which a strong packet survives a collision too."""
    _aloha(plan)
    capture.declare(plan)


def _oracle(plan: Plan) -> None:
    """Add `push="oracle"`, in which the UEs of the highest V get through, without collisions."""
    winners = min(plan.max_requests, plan.scenario.num_contended_res)
    plan.scratch("heap", "the best values so far", winners)
    plan.play.append(_hear_the_best)


def _model(plan: Plan) -> None:
    """Add the kernels and arrays by which a user's model decides which pushes get through."""
    ues = plan.max_requests = plan.scenario.num_ues
    plan.array("all_res", "the RE that each UE would pick", ues, dtype=np.int64)
    plan.array("all_gains", "β of every UE", ues, plan.scenario.num_aps)
    plan.play += [_hear_singletons, list_all_ues, *channel.true_gains(plan), _show_all, _ask_model]


_RULES = variants("push", fsa=_aloha, oracle=_oracle, capture=_capture, irsa=irsa.declare)


@inline
def _chosen_re(key: int, ue: int, num_contended_res: int) -> int:
    """Draw the contended RE that a UE picks in the frame with this random key."""
    return draw_below(draw_bits(key, draws.PUSH_CHOICE), ue, num_contended_res)


@kernel
def _choose_res(
    worlds: Ints,
    key: Ints,
    attempts: Ints,
    pushers: Ints,
    num_contended_res: int,
    pushed_res: Out[Ints],
    push_packets: Out[Ints],
) -> None:
    """Let each contender pick one of the contended push REs at random."""
    for world in worlds:
        frame_key, ues = key[world], pushers[world]
        for attempt in range((attempts[world] + _PAD - 1) // _PAD * _PAD):
            pushed_res[world, attempt] = _chosen_re(frame_key, ues[attempt], num_contended_res)
        push_packets[world] = attempts[world]


@kernel
def _hear_singletons(
    worlds: Ints,
    attempts: Ints,
    pushed_res: Ints,
    occupancy: Ints,
    through: Out[Bools],
    singleton_res: Out[Ints],
    collided_res: Out[Ints],
) -> None:
    """Resolve the collisions: only a packet alone on its RE gets through (eq. 5)."""
    for world in worlds:
        chosen = pushed_res[world, : attempts[world]]
        singleton_res[world], collided_res[world] = resolve_aloha(chosen, occupancy, through[world])


@kernel
def _hear_the_best(
    worlds: Ints,
    attempts: Ints,
    pushers: Ints,
    values: Floats,
    heap: Floats,
    through: Out[Bools],
    singleton_res: Out[Ints],
    push_packets: Out[Ints],
    packets_sent: Out[Ints],
) -> None:
    """Let the contending UEs of the highest V through, one on each contended push RE."""
    for world in worlds:
        resolve_oracle(pushers[world, : attempts[world]], values[world], heap, through[world])
        singleton_res[world] = push_packets[world] = min(attempts[world], len(heap))
        for attempt in range(attempts[world]):
            packets_sent[world, attempt] = through[world, attempt]


@kernel
def _list_heard(
    worlds: Ints,
    attempts: Ints,
    pushers: Ints,
    pushed_res: Ints,
    through: Bools,
    values: Floats,
    successes: Out[Ints],
    heard: Out[Ints],
    heard_res: Out[Ints],
    heard_values: Out[Floats],
) -> None:
    """List the attempts that got through as the requests, the set S, each with its RE and V."""
    for world in worlds:
        count = 0
        for attempt in range(attempts[world]):
            ue = heard[world, unsigned(count)] = pushers[world, attempt]
            heard_values[world, unsigned(count)] = values[world, ue]
            heard_res[world, unsigned(count)] = pushed_res[world, attempt]
            count += through[world, attempt]
        successes[world] = count


@kernel
def _show_all(
    _: Ints,
    work: AllUesList,
    listed_gains: Floats,
    num_contended_res: int,
    all_res: Out[Ints],
    all_gains: Out[Floats],
) -> None:
    """Keep every UE's choice of RE and its true gains, for the user's push model."""
    store_by_ap(work, listed_gains, all_gains)
    for item in range(work.size[0]):
        ue = work.ues[item]
        all_res[work.worlds[item], ue] = _chosen_re(work.keys[item], ue, num_contended_res)


def _ask_model(
    host: Host,
    worlds: Ints,
    attempts: Ints,
    pushers: Ints,
    all_res: Ints,
    all_gains: Floats,
    through: Out[Bools],
) -> None:
    """Have the user's push model say which UEs' pushes get through."""
    lists = UeLists(pushers, attempts, worlds, host.scenario.num_ues)
    gains = host.without_power(all_gains[worlds])
    sent = Attempts(lists.mask, all_res[worlds], gains, host.scenario.num_contended_res)
    refusal = "did not push. Mask with attempts.attempted"
    heard = checked_subset("push", host.call("push", worlds, sent), lists.mask, refusal)
    lists.gather(heard, through)
