"""What a UE knows of its queue and of its last push, where readings wait."""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._frame.by_class import ByUe, by_ue, of_ue
from goia_env._frame.kernels import InOut, Out, sees_truth
from goia_env._frame.layout import Feature, Observer, scaled_age
from goia_env._frame.plan import Plan
from goia_env._scenario.fields import Scenario

_FEATURES = (
    Feature("waited", "the frames that its offered reading has waited, scaled"),
    Feature("queue", "the readings that it holds, as a share of its queue_size"),
    Feature("heard", "whether its push got through in the last frame"),
)


def features(scenario: Scenario, observer: Observer | None) -> tuple[Feature, ...]:
    """Return the features that a UE's own row gains where readings wait."""
    return _FEATURES if observer is Observer.UE and scenario.has_queues else ()


def declare(plan: Plan) -> None:
    """Show each UE its queue, and let it count the pushes that its offered reading has lost."""
    if not features(plan.scenario, plan.observer):
        return
    for feature in _FEATURES:
        plan.feature(feature)
    ues, shares = plan.scenario.num_ues, by_ue(plan.scenario, lambda own: 1 / own.queue_size)
    plan.constant("queue_shares", "the share of its queue that one reading takes", shares)
    plan.array("lost_pushes", "those of its offered reading", ues, dtype=np.int32, start=0)
    plan.array("pushed_births", "the birth of that reading", ues, dtype=np.int32, start=0)
    plan.close.append(_note_fates_of_pushes)
    plan.begin.append(_show_queues)


@sees_truth
@kernel
def _note_fates_of_pushes(
    worlds: Ints,
    attempts: Ints,
    pushers: Ints,
    through: Bools,
    births: Ints,
    lost_pushes: InOut[Ints],
    pushed_births: InOut[Ints],
    feature_heard: Out[Floats],
) -> None:
    """Tell each UE that pushed whether it was heard."""
    for world in worlds:
        for ue in range(feature_heard.shape[1]):
            feature_heard[world, ue] = 0.0
        for attempt in range(attempts[world]):
            ue, was_heard = pushers[world, attempt], through[world, attempt]
            feature_heard[world, ue], pushed_births[world, ue] = was_heard, births[world, ue]
            lost_pushes[world, ue] += not was_heard


@sees_truth
@kernel
def _show_queues(
    worlds: Ints,
    frame: Ints,
    births: Ints,
    queue_lengths: Ints,
    queue_shares: ByUe,
    pushed_births: Ints,
    lost_pushes: InOut[Ints],
    feature_waited: Out[Floats],
    feature_queue: Out[Floats],
) -> None:
    """Write how long each UE's offered reading has waited, and how full its queue is."""
    for world in worlds:
        for ue in range(births.shape[1]):
            born, held = births[world, ue], queue_lengths[world, ue]
            lost_pushes[world, ue] *= born == pushed_births[world, ue]
            feature_waited[world, ue] = scaled_age(frame[world] - born) * (held > 0)
            feature_queue[world, ue] = held * of_ue(queue_shares, ue)
