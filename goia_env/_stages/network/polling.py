"""Polling: before the action, the network gives each of up to K UEs a push RE of its own.

A rule lists its choice in `polled_ues`. The polled REs are the last K of the push subframe.
"""

from collections.abc import Callable, Mapping

import numpy as np

from goia_env._compiled.jit import Floats, Ints, inline, kernel, unsigned
from goia_env._compiled.vector_math import larger
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.layout import Feature, KnownFeature
from goia_env._frame.plan import Plan
from goia_env._models.host import Host, checked_mask
from goia_env._scenario.fields import Scenario, variants
from goia_env._stages.network import tiled
from goia_env._stages.network.kalman import fill_precisions
from goia_env._support.errors import ModelError

_POLLED = KnownFeature("polled", "whether it has a push RE of its own in the coming frame")
_CHOSEN = -1.0  # the score of a UE that is polled already


def features(scenario: Scenario) -> tuple[Feature, ...]:
    """Return the per-UE observation feature `polled`, or none if the scenario polls nobody."""
    return (_POLLED,) if scenario.polled_res else ()


def declare(plan: Plan) -> None:
    """Choose the UEs that are polled in the coming frame."""
    scenario, ues = plan.scenario, plan.scenario.num_ues
    if not scenario.polled_res:
        if plan.replaced("polling"):
            raise ModelError("The polling model has no RE to give out. Set polled_res above 0.")
        return
    most = min(scenario.polled_res, ues)
    plan.array("polled_ues", "the UEs that are polled", most, dtype=np.uint32)
    plan.array("polls", "how many UEs are polled", dtype=np.int64, start=most)
    plan.array("own_res", "each UE's own push RE, or -1", ues, dtype=np.int16)
    plan.network_knows("polled_ues", "polls", "own_res")
    if plan.replaced("polling", "polling"):
        plan.begin.append(_ask_model)
    else:
        _RULES[scenario.polling](plan)
    plan.begin.append(_give_out_res)
    if plan.observer:
        plan.feature(_POLLED)
        plan.begin.append(_show_polls)


def _by_age(plan: Plan) -> None:
    """Declare the rule that polls the UEs that were polled longest ago."""
    ues = plan.scenario.num_ues
    meaning = "a ring of the UEs, in the order in which they are due"
    plan.array("poll_queue", meaning, ues, dtype=np.uint32, start=np.arange(ues))
    plan.scratch("due", "one world's UEs that are due", ues, dtype=np.uint32)
    plan.network_knows("poll_queue")
    plan.begin.append(_poll_the_oldest)


def _by_gain(plan: Plan) -> None:
    """Declare the rule that polls the UEs whose readings would help a field's twin most."""
    padded = tiled.padded(plan.scenario.num_ues)
    plan.scratch("poll_scores", "each UE's score, 1 / S_u, a_u, and a row of P", 4, padded)
    plan.begin.append(_poll_by_gain)


_RULES: Mapping[str, Callable[[Plan], None]] = variants("polling", oldest=_by_age, gain=_by_gain)


@inline
def _next_on_ring(place: int, size: int) -> int:
    """Return the index after `place` on a ring of `size` places."""
    return place + 1 if place + 1 < size else 0


@kernel
def _poll_the_oldest(
    worlds: Ints, frame: Ints, due: Ints, poll_queue: InOut[Ints], polled_ues: Out[Ints]
) -> None:
    """Poll the UEs that were polled longest ago, breaking ties by the lower UE index.

    They are the next entries of the circular `poll_queue`, which form at most two ascending runs.
    The runs are merged and written back, so that later ties are broken in the same way.
    """
    ues, count = poll_queue.shape[1], polled_ues.shape[1]
    for world in worlds:
        queue, place, second_run = poll_queue[world], frame[world] * count % ues, count
        head = place
        for each in range(count):
            due[each], place = queue[unsigned(place)], _next_on_ring(place, ues)
            if each and due[each] < due[each - 1]:
                second_run = each
        first, second, place = 0, second_run, head
        for each in range(count):
            if second == count or (first < second_run and due[first] < due[second]):
                ue, first = due[unsigned(first)], first + 1
            else:
                ue, second = due[unsigned(second)], second + 1
            polled_ues[world, each] = queue[unsigned(place)] = ue
            place = _next_on_ring(place, ues)


@kernel
def _poll_by_gain(
    worlds: Ints,
    areas: Floats,
    twin_covariances: Floats,
    reading_noise: float,
    poll_scores: Floats,
    polled_ues: Out[Ints],
) -> None:
    """Poll the UEs whose readings would lower the field twin's variance most.

    A UE u scores Σ_v a_v P_uv² / S_u, with area shares a, the twin's covariance P and the reading's
    variance S_u. Once u is chosen, each other score is multiplied by 1 - P_uv² / (S_u S_v), since
    the twin learns less from a neighbour of u.
    """
    ues = areas.shape[1]
    scores, precisions, weights, row = (
        poll_scores[0],
        poll_scores[1],
        poll_scores[2],
        poll_scores[3],
    )
    for world in worlds:
        covariances = twin_covariances[world]
        fill_precisions(covariances, reading_noise, precisions[:ues])
        for ue in range(ues):
            weights[ue] = areas[world, ue]
        tiled.sum_squares(covariances, weights, scores)
        for ue in range(ues):
            scores[ue] *= precisions[ue]
        for each in range(polled_ues.shape[1]):
            best = 0
            for ue in range(1, ues):
                if scores[ue] > scores[unsigned(best)]:
                    best = ue
            polled_ues[world, each], scores[best] = best, _CHOSEN
            tiled.row_less_outer_products(covariances, best, poll_scores[3:], 0)
            for ue in range(ues):
                left = larger(1 - row[ue] ** 2 * precisions[best] * precisions[ue], 0.0)
                scores[ue] *= left if scores[ue] > 0 else 1.0


def _ask_model(host: Host, worlds: Ints, polled_ues: Out[Ints], polls: Out[Ints]) -> None:
    """Have the user's model choose the UEs that are polled."""
    shape, most = (len(worlds), host.scenario.num_ues), host.scenario.polled_res
    chosen = checked_mask("polling", host.call("polling", worlds), shape)
    counts = chosen.sum(axis=1)
    if counts.max() > most:
        raise ModelError(
            f"The polling model polled {counts.max()} UEs, but polled_res is {most}. Return at "
            f"most {most} true values for each world, or raise polled_res."
        )
    polls[worlds] = counts
    polled_ues[worlds] = np.argsort(~chosen, axis=1, kind="stable")[:, : polled_ues.shape[1]]


@kernel
def _give_out_res(
    worlds: Ints, polls: Ints, polled_ues: Ints, num_contended_res: int, own_res: Out[Ints]
) -> None:
    """Give each polled UE one of the push REs that follow the contended ones."""
    for world in worlds:
        for ue in range(own_res.shape[1]):
            own_res[world, ue] = -1
        for each in range(polls[world]):
            own_res[world, polled_ues[world, each]] = num_contended_res + each


@kernel
def _show_polls(worlds: Ints, own_res: Ints, feature_polled: Out[Floats]) -> None:
    """Write into each UE's row of the observation whether it is polled."""
    for world in worlds:
        for ue in range(own_res.shape[1]):
            feature_polled[world, ue] = np.float32(own_res[world, ue] >= 0)
