"""The four ids: each one's actions, and how an action becomes thresholds."""

import dataclasses
import math
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from goia_env._errors import GoiaError, suggest
from goia_env._jit import Floats
from goia_env._layout import HEARD_FEATURES, OWN_FEATURES, ObservationLayout

THRESHOLD = "GoiaThreshold-v0"
THRESHOLD_DISCRETE = "GoiaThresholdDiscrete-v0"
ADMISSION = "GoiaAdmission-v0"
UE_THRESHOLD = "GoiaUeThreshold-v0"
_THETA_STEPS = 50


@dataclasses.dataclass(frozen=True)
class Task:
    env_id: str
    layout: ObservationLayout
    action_space: Callable[[int], spaces.Space[Any]]  # given U
    _decode: Callable[[Floats], Floats]

    def thresholds(self, action: object, shape: tuple[int, ...], num_worlds: int) -> Floats:
        """The thresholds, (N, 1) or (N, U), that an action of the expected `shape` sets."""
        try:
            given = np.asarray(action)
        except (TypeError, ValueError, RuntimeError):
            given = np.asarray(None)
        if given.dtype.kind not in "biuf":
            raise GoiaError(f"An action must be numbers of shape {shape}: {reprlib.repr(action)}.")
        if given.shape != shape:
            raise GoiaError(
                f"An action of {self.env_id} must have shape {shape} here, not {given.shape}. "
                "See env.action_space."
            )
        if not (math.isfinite(given.item()) if given.size == 1 else np.isfinite(given).all()):
            raise GoiaError("The action holds NaN or infinity. Check the policy's output.")
        return self._decode(given.astype(np.float64).reshape(num_worlds, -1))


def _clipped(actions: Floats, low: float, high: float) -> Floats:
    return np.minimum(np.maximum(actions, low), high)  # several times faster than np.clip


def _whole(actions: Floats, high: int, remedy: str) -> Floats:
    clipped = _clipped(actions, 0, high)
    if (clipped != np.floor(clipped)).any():
        raise GoiaError(f"The action holds a fraction. {remedy}")
    return clipped


def _from_box(actions: Floats) -> Floats:
    return (_clipped(actions, -1, 1) + 1) / 2


def _from_steps(actions: Floats) -> Floats:
    remedy = f"Give a whole number a from 0 to {_THETA_STEPS}, for theta = a / {_THETA_STEPS}."
    return _whole(actions, _THETA_STEPS, remedy) / _THETA_STEPS


def _from_admissions(actions: Floats) -> Floats:
    # V is never above 1, and is above 0 exactly when there is an observation.
    return 1 - _whole(actions, 1, "Give 1 for each UE that may push and 0 for the others.")


def _one_box(_: int) -> spaces.Box:
    return _box(1)


def _box(size: int) -> spaces.Box:
    return spaces.Box(-1.0, 1.0, (size,), np.float32)


def _steps(_: int) -> spaces.Space[Any]:
    return spaces.Discrete(_THETA_STEPS + 1)


_TASKS = {
    task.env_id: task
    for task in (
        Task(THRESHOLD, ObservationLayout(), _one_box, _from_box),
        Task(THRESHOLD_DISCRETE, ObservationLayout(), _steps, _from_steps),
        Task(ADMISSION, ObservationLayout(OWN_FEATURES), spaces.MultiBinary, _from_admissions),
        Task(UE_THRESHOLD, ObservationLayout(HEARD_FEATURES), _box, _from_box),
    )
}
ENV_IDS = tuple(_TASKS)


def task_for(env_id: str) -> Task:
    name = str(env_id).removeprefix("goia_env:")
    if name not in _TASKS:
        raise GoiaError(f"Unknown environment id {env_id!r}. {suggest(name, ENV_IDS)}")
    return _TASKS[name]


def observation_layout(env_id: str) -> ObservationLayout:
    """What the entries of an id's observations mean."""
    return task_for(env_id).layout
