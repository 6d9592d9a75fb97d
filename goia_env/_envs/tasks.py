"""The five ids: each one's action space, and how an action fills the simulator's array."""

import dataclasses
import math
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from goia_env._compiled.jit import Bools, Floats, entry_point
from goia_env._engine.table import row_features
from goia_env._frame.actions import (
    ADMISSION_MASK,
    ONE_THRESHOLD,
    PULL_WEIGHTS,
    UE_THRESHOLDS,
    Action,
)
from goia_env._frame.layout import ObservationLayout
from goia_env._scenario.fields import Scenario
from goia_env._scenario.named_tasks import named_task
from goia_env._scenario.presets import ScenarioLike, load_scenario
from goia_env._support.errors import GoiaError, suggest
from goia_env._support.tensors import unwrap_tensor

THRESHOLD = "GoiaThreshold-v0"
THRESHOLD_DISCRETE = "GoiaThresholdDiscrete-v0"
ADMISSION = "GoiaAdmission-v0"
UE_THRESHOLD = "GoiaUeThreshold-v0"
SCHEDULE = "GoiaSchedule-v0"
_THETA_STEPS = 50
_NOT_FINITE = "The action holds NaN or infinity. Check the policy's output."


@dataclasses.dataclass(frozen=True)
class Task:
    """The action space of one environment id, and how its actions reach the simulator.

    Attributes:
        env_id: the id.
        action: the simulator's array that an action fills.
        action_space: gives the space of one world's actions, for a number of UEs.
        decode: writes numbers from that space into that array.
    """

    env_id: str
    action: Action
    action_space: Callable[[int], spaces.Space[Any]]
    decode: Callable[[NDArray[Any], NDArray[Any]], None]

    def layout(self, scenario: Scenario) -> ObservationLayout:
        """Return the layout that names the features of this environment id's observations."""
        features = row_features(scenario, self.action.observer)
        return ObservationLayout(tuple(each.name for each in features))

    def write_action(self, action: object, shape: tuple[int, ...], array: NDArray[Any]) -> None:
        """Decode a policy's `action` into `array`, the simulator's thresholds, mask or weights.

        Raise `GoiaError` unless it is finite numbers of the given `shape`, and whole ones in a
        discrete space.
        """
        try:
            given = np.asarray(unwrap_tensor(action))
        except (TypeError, ValueError, RuntimeError):
            given = np.asarray(None)
        if given.dtype.kind not in "biuf":
            raise GoiaError(f"An action must be numbers of shape {shape}: {reprlib.repr(action)}.")
        if given.shape != shape:
            raise GoiaError(
                f"An action of {self.env_id} must have shape {shape} here, not {given.shape}. "
                "See env.action_space."
            )
        self.decode(given, array)


def _decode_box(actions: NDArray[Any], thresholds: Floats) -> None:
    """Write θ = (a + 1) / 2 to `thresholds` for each action a, first clipped to [-1, 1].

    Raise `GoiaError` if an action is not finite.
    """
    flat = thresholds.ravel()
    flat[:] = actions.ravel()
    if not _decode_in_place(flat):
        raise GoiaError(_NOT_FINITE)


@entry_point
def _decode_in_place(actions: Floats) -> bool:
    """Replace each action a by θ = (clip(a, -1, 1) + 1) / 2, and return whether all were finite."""
    all_finite = True
    for place in range(len(actions)):
        all_finite &= math.isfinite(actions[place])
        actions[place] = (min(max(actions[place], -1.0), 1.0) + 1) / 2
    return all_finite


def _decode_weights(actions: NDArray[Any], weights: Floats) -> None:
    """Write clip(a, 0, 1) to `weights` for each action a. Raise `GoiaError` unless it is finite."""
    if not np.isfinite(actions).all():
        raise GoiaError(_NOT_FINITE)
    weights[...] = actions.clip(0, 1)


def _decode_steps(actions: NDArray[Any], thresholds: Floats) -> None:
    """Write θ = clip(a, 0, 50) / 50 to `thresholds` for each action a.

    Raise `GoiaError` if an action is not finite, or is a fraction between 0 and 50.
    """
    remedy = "Give a whole number a from 0 to 50, for theta = a / 50."
    _refuse_fractions(actions, _THETA_STEPS, remedy)
    if actions.size == 1:  # each NumPy call would cost a tenth of a frame
        thresholds[0] = min(max(actions.item(), 0), _THETA_STEPS) / _THETA_STEPS
    else:
        thresholds[:] = np.clip(actions.astype(np.float64), 0, _THETA_STEPS) / _THETA_STEPS


def _decode_mask(actions: NDArray[Any], admitted: Bools) -> None:
    """Write to `admitted` whether each UE may push, which it may if its action is 1 or more.

    Raise `GoiaError` if an action is not finite, or lies strictly between 0 and 1.
    """
    _refuse_fractions(actions, 1, "Give 1 for each UE that may push and 0 for the others.")
    np.greater(actions, 0, out=admitted)


def _refuse_fractions(actions: NDArray[Any], highest: int, remedy: str) -> None:
    """Raise `GoiaError` if an action is not finite, or is a fraction between 0 and `highest`.

    The message for a fraction ends with `remedy`.
    """
    if actions.dtype.kind != "f":
        return
    if not np.isfinite(actions).all():
        raise GoiaError(_NOT_FINITE)
    if (np.floor(clipped := actions.clip(0, highest)) != clipped).any():
        raise GoiaError(f"The action holds a fraction. {remedy}")


def _one_box(_: int) -> spaces.Box:
    """Return the action space `Box(-1, 1, (1,))` for one θ, ignoring the number of UEs."""
    return _box(1)


def _box(size: int) -> spaces.Box:
    """Return the action space `Box(-1, 1, (size,))`, for thresholds or weights."""
    return spaces.Box(-1.0, 1.0, (size,), np.float32)


def _steps(_: int) -> spaces.Space[Any]:
    """Return the action space `Discrete(51)`, for θ = a / 50, ignoring the number of UEs."""
    return spaces.Discrete(_THETA_STEPS + 1)


_TASKS = {
    task.env_id: task
    for task in (
        Task(THRESHOLD, ONE_THRESHOLD, _one_box, _decode_box),
        Task(THRESHOLD_DISCRETE, ONE_THRESHOLD, _steps, _decode_steps),
        Task(ADMISSION, ADMISSION_MASK, spaces.MultiBinary, _decode_mask),
        Task(UE_THRESHOLD, UE_THRESHOLDS, _box, _decode_box),
        Task(SCHEDULE, PULL_WEIGHTS, _box, _decode_weights),
    )
}
ENV_IDS = tuple(_TASKS)


def task_for(env_id: str) -> Task:
    """Return the `Task`, the action space and its decoder, of an id such as "GoiaThreshold-v0".

    The prefix "goia_env:" is allowed. Raise `GoiaError` for an unknown id, or for one that also
    fixes a scenario.
    """
    name = str(env_id).removeprefix("goia_env:")
    if task := named_task(name):
        raise GoiaError(
            f"{name} is a scenario and an id in one. Give the scenario {task.scenario} and the id "
            f"{task.env_id} here."
        )
    if name not in _TASKS:
        raise GoiaError(f"Unknown environment id {env_id!r}. {suggest(name, ENV_IDS)}")
    return _TASKS[name]


def task_and_scenario(
    env_id: str | None, scenario: ScenarioLike | None, default: str = THRESHOLD
) -> tuple[Task, Scenario]:
    """Return the `Task` and the scenario that an environment's two arguments mean.

    Either may be a benchmark task's id, which fixes both the action and the preset. A mapping of
    fields then changes that preset, and anything that contradicts the id raises `GoiaError`.
    Without any id, the action is that of `default`.
    """
    preset = scenario.get("preset") if isinstance(scenario, Mapping) else scenario
    if named := named_task(env_id):
        if isinstance(scenario, Mapping):
            scenario = {"preset": named.scenario, **scenario}
        if preset is not None and load_scenario(preset) != load_scenario(named.scenario):
            raise GoiaError(
                f"{env_id} plays the scenario {named.scenario}. Change its fields by keyword, or "
                f"give another scenario to {named.env_id}."
            )
        return task_for(named.env_id), load_scenario(scenario or named.scenario)
    named = named_task(preset)
    task = task_for(env_id or (named.env_id if named else default))
    if named and task.env_id != named.env_id:
        raise GoiaError(
            f"{preset} has the actions of {named.env_id}, not of {task.env_id}. For its scenario "
            f"alone, write {named.scenario!r}."
        )
    return task, load_scenario("paper" if scenario is None else scenario)


def observation_layout(env_id: str, scenario: ScenarioLike | None = None) -> ObservationLayout:
    """Return the names of the features that an environment id observes on a scenario.

    Args:
        env_id: one of `ENV_IDS` or `TASK_IDS`.
        scenario: a preset's name, a file, a mapping or a `Scenario`. By default it is the task's
            own, or else `paper`.

    Returns:
        The features' names, with methods that take an observation apart.
    """
    task, played = task_and_scenario(env_id, scenario)
    return task.layout(played)
