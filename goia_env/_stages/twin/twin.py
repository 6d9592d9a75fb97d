"""The twin: where V comes from, and what a delivery corrects."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import NamedTuple

from goia_env._compiled.jit import Ints
from goia_env._frame.layout import Feature, Observer
from goia_env._frame.plan import Plan
from goia_env._models.interface import Twin
from goia_env._scenario.fields import Scenario, variants
from goia_env._stages.twin import drift, field, position
from goia_env._stages.world import traffic
from goia_env._support.errors import ModelError


class _Variant(NamedTuple):
    """The functions that implement one `voi_model` whose twin keeps state between frames.

    Its kernels fill `values`, `twin_error` and `twin_reward`, and `ue_errors` if the plan splits
    the reward among the UEs.
    """

    declare: Callable[[Plan], None]
    features: Callable[[Scenario, Observer], tuple[Feature, ...]]  # what it adds to each UE's row
    view: Callable[[SimpleNamespace, Ints], Twin] | None  # makes a model's `world.twin`


_TWINS: Mapping[str, _Variant | None] = variants(
    "voi_model",
    uniform=None,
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
    elif not plan.replaced("traffic"):
        plan.begin.append(traffic.draw_uniform_values)
