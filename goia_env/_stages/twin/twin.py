"""The twin: where V comes from, what a delivery corrects, and the reward for it."""

from collections.abc import Callable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

from goia_env._compiled.jit import Floats, Ints
from goia_env._frame.kernels import Out
from goia_env._frame.layout import Feature, Observer
from goia_env._frame.plan import Plan
from goia_env._models.host import Host, checked
from goia_env._scenario.fields import Scenario, variants
from goia_env._stages.twin import drift, field
from goia_env._stages.world import traffic
from goia_env._support.errors import ModelError

_ByUe = Callable[[SimpleNamespace], Floats]


class _Twin(NamedTuple):
    """A twin with memory. Its steps fill `values`, `twin_error` and `twin_reward`."""

    declare: Callable[[Plan], None]
    features: Callable[[Scenario, Observer], tuple[Feature, ...]]  # what it adds to each UE's row
    ue_errors: _ByUe


_TWINS: Mapping[str, _Twin | None] = variants(
    "voi_model",
    uniform=None,
    drift=_Twin(drift.declare, drift.features, drift.ue_errors),
    field=_Twin(field.declare, field.features, field.ue_errors),
)
# The array that holds the reward.
_OBJECTIVES = variants("objective", voi="voi", twin="twin_reward")


def features(scenario: Scenario, observer: Observer) -> tuple[Feature, ...]:
    twin = _TWINS[scenario.voi_model]
    return twin.features(scenario, observer) if twin else ()


def declare(plan: Plan) -> None:
    """The twin takes the data in, which earns the reward."""
    scenario, twin = plan.scenario, _TWINS[plan.scenario.voi_model]
    if plan.replaced("field") and scenario.voi_model != "field":
        raise ModelError("A FieldRecording needs voi_model='field', as in the scenario 'field'.")
    plan.reward, plan.ue_rewards = _OBJECTIVES[scenario.objective], _delivered_values
    if twin:
        plan.amount("twin_error", "the twin's error after the deliveries")
        plan.array("twin_reward", "minus that error", start=0)
        for feature in twin.features(scenario, plan.observer) if plan.observer else ():
            plan.feature(feature)
        twin.declare(plan)
        if plan.reward == "twin_reward":
            plan.ue_rewards = partial(_negated, twin.ue_errors)
    elif not plan.replaced("traffic"):
        plan.begin.append(traffic.draw_uniform_values)
    if plan.replaced("reward"):
        plan.array("reward", "the model's reward", start=0)
        plan.reward = "reward"
        plan.close.append(_ask_model)


def _delivered_values(state: SimpleNamespace) -> Floats:
    values: Floats = state.last_values * state.last_delivered
    return values


def _negated(by_ue: _ByUe, state: SimpleNamespace) -> Floats:
    return -by_ue(state)


def _ask_model(host: Host, worlds: Ints, reward: Out[Floats]) -> None:
    """The user's model gives the reward."""
    reward[worlds] = checked("reward", host.call("reward", worlds), (len(worlds),))
