"""Polling: before the action, the network gives each of up to K UEs a push RE of its own.

A rule lists its choice in `polled_ues`. The polled REs are the last K of the push subframe.
"""

from collections.abc import Callable, Mapping

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import draw_below, draw_bits
from goia_env._compiled.jit import Floats, Ints, kernel, unsigned
from goia_env._compiled.vector_math import larger
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.layout import Feature, KnownFeature
from goia_env._frame.plan import Plan
from goia_env._models.host import Host, checked_mask
from goia_env._scenario.fields import Scenario, variants
from goia_env._stages.filters import tiled
from goia_env._stages.filters.kalman import fill_precisions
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
    # An episode may end in mid-round, so a fixed start would favour the first class.
    starts = plan.scenario.num_ues if plan.scenario.ue_classes else 1
    plan.constant("poll_starts", "how many UEs the round may start at", starts)
    plan.array("next_polled", "the UE whose turn comes next", dtype=np.int64, start=0)
    plan.network_knows("poll_starts", "next_polled")
    plan.begin.append(_poll_the_oldest)


def _by_gain(plan: Plan) -> None:
    """Declare the rule that polls the UEs whose readings would help a field's twin most."""
    padded = tiled.padded(plan.scenario.num_ues)
    plan.scratch("poll_scores", "each UE's score, 1 / S_u, a_u, and a row of P", 4, padded)
    plan.begin.append(_poll_by_gain)


_RULES: Mapping[str, Callable[[Plan], None]] = variants("polling", oldest=_by_age, gain=_by_gain)


@kernel
def _poll_the_oldest(
    worlds: Ints,
    key: Ints,
    frame: Ints,
    num_ues: int,
    poll_starts: int,
    next_polled: InOut[Ints],
    polled_ues: Out[Ints],
) -> None:
    """Poll the UEs in a round robin, by index."""
    for world in worlds:
        ue = next_polled[world]
        if frame[world] == 0:
            ue = draw_below(draw_bits(key[world], draws.FIRST_POLL), 0, poll_starts)
        for each in range(polled_ues.shape[1]):
            polled_ues[world, each], ue = ue, ue + 1 if ue + 1 < num_ues else 0
        next_polled[world] = ue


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
