"""Training on several scenarios at once, given as lists of values for some fields."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from goia_env import GoiaError, Scenario, observation_layout
from goia_env._internal import grid_points, grid_size, read_axes, task_for

# Each field that varies, with its values.
Mix: TypeAlias = tuple[tuple[str, tuple[Any, ...]], ...]
_MAX_SCENARIOS = 256


def read_mix(over: object, fixed: Mapping[str, Any] | None = None) -> Mix:
    """Return (field, values) pairs from `over`, which maps scenario fields to values to train on.

    Raise `GoiaError` if a field is also in `fixed`, or if the values have too many combinations.
    """
    axes = {} if over is None else read_axes(over, fixed or {})
    if (size := grid_size(axes)) > _MAX_SCENARIOS:
        raise GoiaError(
            f"This mix has {size} scenarios, over the limit of {_MAX_SCENARIOS}. Take larger steps."
        )
    return tuple(axes.items())


def require_one_task(scenarios: Sequence[Scenario], mix: Mix, env_id: str) -> None:
    """Raise `GoiaError` unless all `scenarios` have the same Gymnasium spaces and objective.

    `mix` holds the fields that vary among them, which the message names.
    """

    def spaces_of(scenario: Scenario) -> object:
        return observation_layout(env_id, scenario), task_for(env_id).action_space(scenario.num_ues)

    first = scenarios[0]
    # In this order, a field that is at fault by itself is met before any combination with it.
    for point, scenario in zip(grid_points(dict(mix)), scenarios, strict=True):
        names = " and ".join(name for name, values in mix if point[name] != values[0])
        if spaces_of(scenario) != spaces_of(first):
            raise GoiaError(
                f"A mix cannot vary {names}, which changes the spaces of {env_id}. Train on one "
                "value: a local or shared agent then plays any num_ues."
            )
        if scenario.objective != first.objective:
            raise GoiaError(
                f"A mix cannot vary {names}, which changes what the reward measures. Train an "
                "agent for each value."
            )
