"""The push subframe: who contends, on which RE, and who gets through.

A rule marks in `through` the attempts that succeed. Those UEs are the set S, listed in `heard`.
"""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import draw_below, draw_bits
from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel, unsigned
from goia_env._models.host import Host, Listed, checked_subset
from goia_env._models.interface import Attempts
from goia_env._scenario.fields import variants
from goia_env._stages import capture, channel, irsa
from goia_env._stages.plan import Plan
from goia_env._stages.sheet import Sheet, list_everyone, store_by_ap
from goia_env.mac._push import resolve_aloha, resolve_oracle

_PAD = 16  # a loop over whole registers has no slow remainder


def declare(plan: Plan) -> None:
    ues = plan.scenario.num_ues
    # A UE pushes if its V is above its threshold.
    plan.array("thresholds", ues if plan.layout.ue_features else 1)
    # The attempts, by UE index. A list has spare entries, to write without a branch.
    plan.array("pushers", ues + _PAD, dtype=np.uint32)
    plan.array("pushed_res", ues + _PAD, dtype=np.uint32)
    plan.array("through", ues, dtype=np.bool_)
    plan.array("singleton_res", dtype=np.int64)
    plan.array("push_packets", dtype=np.int64)  # all that are sent, for the energy
    plan.scratch("occupancy", plan.scenario.num_push_res, dtype=np.int32)
    plan.count("attempts", "successes", "collided_res")
    plan.play.append(_contend)
    (_model if plan.replaced("push", "push") else _RULES[plan.scenario.push])(plan)
    # The requests, by UE index. Later stages' arrays (N, K) follow this order.
    plan.array("heard", plan.max_requests + 1, dtype=np.uint32)
    plan.array("heard_res", plan.max_requests + 1, dtype=np.uint32)
    plan.play.append(_list_heard)


def _aloha(plan: Plan) -> None:
    plan.play.append(_hear_singletons)


def _capture(plan: Plan) -> None:
    _aloha(plan)
    capture.declare(plan)


def _oracle(plan: Plan) -> None:
    plan.scratch("heap", plan.max_requests)
    plan.play.append(_hear_the_best)
    if plan.record:
        plan.details.append(_record_oracle_res)


def _model(plan: Plan) -> None:
    plan.max_requests = plan.scenario.num_ues
    plan.array("all_res", plan.scenario.num_ues, dtype=np.int64)
    plan.array("all_gains", plan.scenario.num_ues, plan.scenario.num_aps)
    plan.play += [_hear_singletons, list_everyone, *channel.true_gains(plan), _show_all, _ask_model]


_RULES = variants("push", fsa=_aloha, oracle=_oracle, capture=_capture, irsa=irsa.declare)


@inline
def _chosen_re(key: int, ue: int, num_push_res: int) -> int:
    return draw_below(draw_bits(key, draws.PUSH_CHOICE), ue, num_push_res)


@kernel
def _contend(
    worlds: Ints,
    key: Ints,
    values: Floats,
    thresholds: Floats,
    num_push_res: int,
    attempts: Ints,
    pushers: Ints,
    pushed_res: Ints,
    push_packets: Ints,
) -> None:
    for world in worlds:
        count, frame_key, listed = 0, key[world], pushers[world]
        own, bars, common = values[world], thresholds[world], thresholds[world, 0]
        for ue in range(len(own)):
            listed[unsigned(count)] = ue
            count += own[ue] > (bars[ue] if len(bars) > 1 else common)
        for attempt in range((count + _PAD - 1) // _PAD * _PAD):
            pushed_res[world, attempt] = _chosen_re(frame_key, listed[attempt], num_push_res)
        attempts[world] = push_packets[world] = count


@kernel
def _hear_singletons(
    worlds: Ints,
    attempts: Ints,
    pushed_res: Ints,
    occupancy: Ints,
    through: Bools,
    singleton_res: Ints,
    collided_res: Ints,
) -> None:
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
    through: Bools,
    singleton_res: Ints,
    push_packets: Ints,
) -> None:
    for world in worlds:
        resolve_oracle(pushers[world, : attempts[world]], values[world], heap, through[world])
        singleton_res[world] = push_packets[world] = min(attempts[world], len(heap))


@kernel
def _record_oracle_res(worlds: Ints, last_heard: Bools, last_push_res: Ints) -> None:
    """The oracle hands out the REs in turn. `pushed_res` keeps each UE's own choice, so that the
    waveform does not depend on who else pushes."""
    for world in worlds:
        taken = 0
        for ue in range(last_heard.shape[1]):
            last_push_res[world, ue] = taken if last_heard[world, ue] else -1
            taken += last_heard[world, ue]


@kernel
def _list_heard(
    worlds: Ints,
    attempts: Ints,
    pushers: Ints,
    pushed_res: Ints,
    through: Bools,
    successes: Ints,
    heard: Ints,
    heard_res: Ints,
) -> None:
    for world in worlds:
        count = 0
        for attempt in range(attempts[world]):
            heard[world, unsigned(count)] = pushers[world, attempt]
            heard_res[world, unsigned(count)] = pushed_res[world, attempt]
            count += through[world, attempt]
        successes[world] = count


@kernel
def _show_all(
    _: Ints, sheet: Sheet, row_gains: Floats, num_push_res: int, all_res: Ints, all_gains: Floats
) -> None:
    store_by_ap(sheet, row_gains, all_gains)
    for row in range(sheet.size[0]):
        ue = sheet.ues[row]
        all_res[sheet.worlds[row], ue] = _chosen_re(sheet.keys[row], ue, num_push_res)


def _ask_model(host: Host, worlds: Ints) -> None:
    state, scenario = host.state, host.scenario
    pushers = Listed(state.pushers, state.attempts, worlds, scenario.num_ues)
    sent = Attempts(
        pushers.mask, state.all_res[worlds], state.all_gains[worlds], scenario.num_push_res
    )
    refusal = "did not push. Mask with attempts.attempted"
    heard = checked_subset("push", host.call("push", worlds, sent), pushers.mask, refusal)
    pushers.gather(heard, state.through)
