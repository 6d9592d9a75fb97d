"""The four ids: each one's actions, and how an action becomes thresholds."""

from __future__ import annotations

import dataclasses
import math
import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from goia_env._compiled.jit import Floats, entry_point, inline
from goia_env._engine.table import row_features
from goia_env._frame.layout import ObservationLayout, Observer
from goia_env._scenario.fields import Scenario
from goia_env._scenario.presets import ScenarioLike, load_scenario
from goia_env._support.errors import GoiaError, suggest

THRESHOLD = "GoiaThreshold-v0"
THRESHOLD_DISCRETE = "GoiaThresholdDiscrete-v0"
ADMISSION = "GoiaAdmission-v0"
UE_THRESHOLD = "GoiaUeThreshold-v0"
_THETA_STEPS = 50
_NOT_FINITE, _FRACTION = 1, 2


class _Code(NamedTuple):
    """θ = (a + offset) / divisor, for an action a clipped to [low, high]."""

    low: float
    high: float
    offset: float
    divisor: float


_BOX = _Code(-1.0, 1.0, 1.0, 2.0)
_STEPS = _Code(0.0, float(_THETA_STEPS), 0.0, float(_THETA_STEPS))
# θ = 1 - a: V is never above 1, and is above 0 exactly when there is an observation.
_ADMISSIONS = _Code(0.0, 1.0, -1.0, -1.0)
_FRACTION_REMEDIES = {
    _STEPS: f"Give a whole number a from 0 to {_THETA_STEPS}, for theta = a / {_THETA_STEPS}.",
    _ADMISSIONS: "Give 1 for each UE that may push and 0 for the others.",
}


@dataclasses.dataclass(frozen=True)
class Task:
    env_id: str
    observer: Observer | None  # whose knowledge the UEs' rows hold, if there are any
    action_space: Callable[[int], spaces.Space[Any]]  # given U
    _code: _Code

    def layout(self, scenario: Scenario) -> ObservationLayout:
        return ObservationLayout(tuple(each.name for each in row_features(scenario, self.observer)))

    def set_thresholds(self, action: object, shape: tuple[int, ...], thresholds: Floats) -> None:
        """Write the `thresholds`, (N, 1) or (N, U), that an action of the expected `shape` sets."""
        try:
            given = np.asarray(action.detach().cpu() if hasattr(action, "detach") else action)
        except (TypeError, ValueError, RuntimeError):
            given = np.asarray(None)
        if given.dtype.kind not in "biuf":
            raise GoiaError(f"An action must be numbers of shape {shape}: {reprlib.repr(action)}.")
        if given.shape != shape:
            raise GoiaError(
                f"An action of {self.env_id} must have shape {shape} here, not {given.shape}. "
                "See env.action_space."
            )
        if given.size == 1:  # a compiled call would cost more than the arithmetic
            thresholds[0, 0], met = _decode_one(float(given.item()), *self._code)
        else:
            flat = thresholds.ravel()
            flat[:] = given.ravel()
            met = _decode(flat, *self._code)
        if met & _NOT_FINITE:
            raise GoiaError("The action holds NaN or infinity. Check the policy's output.")
        if met & _FRACTION and self._code in _FRACTION_REMEDIES:
            raise GoiaError(f"The action holds a fraction. {_FRACTION_REMEDIES[self._code]}")


@inline
def _decode_one(
    action: float, low: float, high: float, offset: float, divisor: float
) -> tuple[float, int]:
    """The threshold, and the bits of what is wrong with the action."""
    clipped = high if action > high else action if action > low else low
    met = (0 if math.isfinite(action) else _NOT_FINITE) | (
        _FRACTION if clipped != int(clipped) else 0
    )
    return (clipped + offset) / divisor, met


@entry_point
def _decode(actions: Floats, low: float, high: float, offset: float, divisor: float) -> int:
    """In place. It is compiled because each NumPy call costs as much as several frames."""
    all_met = 0
    for place in range(len(actions)):
        actions[place], met = _decode_one(actions[place], low, high, offset, divisor)
        all_met |= met
    return all_met


def _one_box(_: int) -> spaces.Box:
    return _box(1)


def _box(size: int) -> spaces.Box:
    return spaces.Box(-1.0, 1.0, (size,), np.float32)


def _steps(_: int) -> spaces.Space[Any]:
    return spaces.Discrete(_THETA_STEPS + 1)


_TASKS = {
    task.env_id: task
    for task in (
        Task(THRESHOLD, None, _one_box, _BOX),
        Task(THRESHOLD_DISCRETE, None, _steps, _STEPS),
        Task(ADMISSION, Observer.UE, spaces.MultiBinary, _ADMISSIONS),
        Task(UE_THRESHOLD, Observer.NETWORK, _box, _BOX),
    )
}
ENV_IDS = tuple(_TASKS)


def task_for(env_id: str) -> Task:
    name = str(env_id).removeprefix("goia_env:")
    if name not in _TASKS:
        raise GoiaError(f"Unknown environment id {env_id!r}. {suggest(name, ENV_IDS)}")
    return _TASKS[name]


def observation_layout(env_id: str, scenario: ScenarioLike = "paper") -> ObservationLayout:
    """What the entries of an id's observations mean on a scenario."""
    return task_for(env_id).layout(load_scenario(scenario))
