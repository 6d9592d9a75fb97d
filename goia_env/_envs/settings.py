"""The settings that every environment has as read-only attributes."""

from typing import Any

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._engine.simulator import Simulator
from goia_env._envs.tasks import Task
from goia_env._models.interface import Outcome
from goia_env._scenario.fields import FIELDS, Scenario
from goia_env._support.errors import GoiaError


class FixedSettingError(GoiaError, AttributeError):
    """The error for assigning a new value to a setting of an environment that is already made."""


def _fixed(name: str, read: Any, meaning: str) -> Any:
    """Return a property that gives `read(env)`, with `meaning` as its docstring.

    Once the environment is made, assigning any other value raises `FixedSettingError`.
    """

    def refuse(env: object, value: Any) -> None:
        # A subclass may note a setting for itself, before or after it passes that on.
        if not hasattr(env, "_simulator") or np.array_equal(read(env), value):
            return
        raise FixedSettingError(
            f"{name} cannot be changed once the environment is made. Make another, as in "
            f"gym.make(id, {name}=...)."
        )

    return property(read, refuse, doc=meaning)


class FixedSettings:
    """A mixin that gives an environment its settings and scenario fields, read-only."""

    _simulator: Simulator
    _task: Task
    _shown_worlds: int | slice = 0

    scenario: Scenario = _fixed(
        "scenario", lambda env: env._simulator.scenario, "The scenario, with every override."
    )
    env_id: str = _fixed(
        "env_id", lambda env: env._task.env_id, "The id whose actions and observations it has."
    )
    models = _fixed("models", lambda env: env._simulator.models, "The replaced stages.")
    audit = _fixed("audit", lambda env: env._simulator.audits, "Whether `info` has the audit.")

    @property
    def last_outcome(self) -> Outcome:
        """What happened to each UE in the last frame, including facts that observations hide.

        It is for analysis: a policy that reads it knows more than the network could. A vector
        environment needs `record=True`.
        """
        self._simulator.require_reset()
        return self._simulator.outcome(self._shown_worlds)

    @property
    def last_fixes_m(self) -> Floats:
        """Where the network located each UE in the last frame, (U, 2), or (N, U, 2) in a batch.

        It is NaN for a UE that was not scheduled, and under a `localization` that makes no fix.
        A batch needs `record=True`.
        """
        self._simulator.require_reset()
        return self._simulator.fixes(self._shown_worlds)


class Reseeds:
    """A mixin that reseeds an environment's simulator from a generator assigned to `np_random`."""

    _simulator: Simulator
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's random generator. Assigning one reseeds the simulation with draws from it."""
        generator: np.random.Generator = super().np_random  # type: ignore[misc]
        return generator

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        if hasattr(self, "_simulator"):
            self._simulator.reseed(generator)


def _field(name: str) -> Any:
    """Return a read-only property that gives an environment's `scenario.<name>`."""
    return _fixed(name, lambda env: getattr(env.scenario, name), f"The scenario's `{name}`.")


for _name in FIELDS:
    setattr(FixedSettings, _name, _field(_name))
