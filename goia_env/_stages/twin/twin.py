"""The twin: where V comes from, and what a delivery corrects."""

import math
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from goia_env._compiled.jit import Floats, Ints, kernel, unsigned
from goia_env._frame.by_class import report_mean
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.layout import Feature, Observer
from goia_env._frame.plan import Plan
from goia_env._models.interface import Twin
from goia_env._scenario.fields import Scenario, variants
from goia_env._stages.twin import drift, field, position
from goia_env._stages.world import traffic
from goia_env._support.errors import ModelError


class _Variant(NamedTuple):
    """The functions that implement one `voi_model` whose twin keeps state between frames.

    Its kernels fill `values`, `twin_errors`, `twin_error` and `twin_reward`, and `ue_errors` if the
    plan splits the reward among the UEs.
    """

    declare: Callable[[Plan], None]
    features: Callable[[Scenario, Observer], tuple[Feature, ...]]  # what it adds to each UE's row
    view: Callable[[SimpleNamespace, Ints], Twin] | None  # makes a model's `world.twin`


_TWINS: Mapping[str, _Variant | None] = variants(
    "voi_model",
    uniform=None,
    age=None,
    drift=_Variant(drift.declare, drift.features, None),
    field=_Variant(field.declare, field.features, field.view),
    position=_Variant(position.declare, position.features, position.view),
)


def features(scenario: Scenario, observer: Observer) -> tuple[Feature, ...]:
    """Return the per-UE observation features that the scenario's `voi_model` adds, if any."""
    twin = _TWINS[scenario.voi_model]
    return twin.features(scenario, observer) if twin else ()


def declare(plan: Plan) -> None:
    """Declare where V comes from, and how the delivered data updates the twin."""
    scenario, twin = plan.scenario, _TWINS[plan.scenario.voi_model]
    if plan.replaced("field") and scenario.voi_model != "field":
        raise ModelError("A FieldRecording needs voi_model='field', as in the scenario 'field'.")
    if twin:
        plan.amount("twin_error", "the twin's error after the deliveries")
        plan.array("twin_reward", "minus that error", start=0)
        for feature in twin.features(scenario, plan.observer) if plan.observer else ():
            plan.feature(feature)
        twin.declare(plan)
        plan.twin_view = twin.view
        _declare_aoii(plan)
    else:
        traffic.draw_readings(plan)


def _declare_aoii(plan: Plan) -> None:
    """Count the age of incorrect information: for how long the twin has erred about each UE."""
    tolerance, ues = plan.scenario.error_tolerance, plan.scenario.num_ues
    limit = -2 * math.log1p(-tolerance) if tolerance < 1 else math.inf
    plan.constant("tolerated_square", "the e² at which 1 - exp(-e² / 2) is tolerated", limit)
    meaning = "for how many frames the twin has been wrong about each UE"
    plan.array("wrong_frames", meaning, ues, dtype=np.int32, start=0)
    plan.amount("aoii_frames", "the mean of that over the UEs")
    plan.by_class("aoii_frames")
    plan.play.append(_age_the_errors)


@kernel
def _age_the_errors(
    worlds: Ints,
    class_starts: Ints,
    twin_errors: Floats,
    tolerated_square: float,
    wrong_frames: InOut[Ints],
    aoii_frames: Out[Floats],
    class_aoii_frames: Out[Floats | None],
) -> None:
    """Add a frame to each UE about which the twin errs beyond the tolerance, and clear the rest."""
    for world in worlds:
        errors, frames = twin_errors[world], wrong_frames[world]
        for own in range(len(class_starts) - 1):
            total = 0
            for ue in range(unsigned(class_starts[own]), unsigned(class_starts[own + 1])):
                frames[ue] = (frames[ue] + 1) * (errors[ue] ** 2 > tolerated_square)
                total += frames[ue]
            report_mean(total, own, world, class_starts, aoii_frames, class_aoii_frames)
