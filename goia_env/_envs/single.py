"""The single environment: a batch of one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from goia_env._engine.simulator import Simulator
from goia_env._engine.table import make_plan
from goia_env._envs.settings import FixedSettings, Reseeds
from goia_env._envs.tasks import task_and_scenario
from goia_env._models.interface import ModelsLike, as_models
from goia_env._pictures.screen import RENDER_METADATA, Screen
from goia_env._scenario.presets import ScenarioLike
from goia_env._support.seeds import whole_number

Observation = NDArray[np.float32]
_SETTINGS = ("env_id", "models", "audit", "render_mode")


def warn_of_unknown_options(options: Mapping[str, Any] | None, known: tuple[str, ...] = ()) -> None:
    """Warn of each option of `reset` that is not `known`, since it would silently do nothing."""
    for name in options or ():
        if name not in known:
            gym.logger.warn(
                f"reset() ignores the option {name!r}. Set scenario fields when making the "
                "environment."
            )


class GoiaEnv(FixedSettings, Reseeds, gym.Env[Observation, Any]):
    """Goal-oriented push-pull access with localisation; one step is one frame.

    Actions:
        GoiaThreshold-v0: `Box(-1, 1, (1,))`, θ = (a + 1) / 2.
        GoiaThresholdDiscrete-v0: `Discrete(51)`, θ = a / 50.
        GoiaAdmission-v0: `MultiBinary(U)`, who may push.
        GoiaUeThreshold-v0: `Box(-1, 1, (U,))`, a θ for each UE.
        GoiaSchedule-v0: `Box(-1, 1, (U,))`, after the push. The knapsack takes max(a, 0) in place
        of each UE's V, and never serves a weight of 0.
        A finite action outside its bounds is clipped.

    Observations:
        A flat float32 vector; `goia_env.observation_layout(env_id, scenario)`
        names its entries.

    Reward:
        The VoI delivered in the frame. Under `objective="twin"` it is minus the twin's error, and
        under `objective="age"` minus the mean age of information.

    Episode end:
        Truncation after `frames_per_episode` frames. It never terminates.

    Args:
        scenario: a preset's name, a task's id, a file, a mapping or a `Scenario`; by default
            `paper`. A mapping may also hold any argument of this class, as RLlib passes them.
        env_id: one of `ENV_IDS` or `TASK_IDS`; by default the task's, or else GoiaThreshold-v0.
        models: replacements for built-in stages.
        audit: add to `info` the misses of the rate and of the position bound, and the errors.
        render_mode: "rgb_array", "human" or None.
        **fields: scenario fields to override.
    """

    metadata: dict[str, Any] = RENDER_METADATA
    _splits_reward = False

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        *,
        env_id: str | None = None,
        models: ModelsLike = None,
        audit: bool = False,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        if isinstance(scenario, Mapping):
            listed = dict(scenario)
            defaults = zip(_SETTINGS, (env_id, models, audit, render_mode), strict=True)
            env_id, models, audit, render_mode = (listed.pop(*default) for default in defaults)
            base = listed.pop("scenario", None)
            scenario, fields = (listed, fields) if base is None else (base, listed | fields)
        self._task, played = task_and_scenario(env_id, scenario)
        self._screen = Screen(render_mode)
        self.render_mode = render_mode
        plan = make_plan(
            played.replace(**fields),
            self._task.action,
            as_models(models),
            audit=audit,
            record=True,
            splits_reward=self._splits_reward,
        )
        self._simulator = Simulator(plan, 1, threads=1)
        self.observation_space: gym.Space[Any] = self._simulator.observation_space
        self.action_space = self._task.action_space(self.scenario.num_ues)
        self._action_shape = self.action_space.shape or ()
        self._episode_reward = 0.0
        self._seeded = self._truncated = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: starts episode 0 of that world. Without it, this world's next episode starts.
            options: none is known, so any gets a warning.

        Returns:
            The first observation and `info`.
        """
        warn_of_unknown_options(options)
        seed = None if seed is None else whole_number("seed", seed, 0)
        super().reset(seed=seed)
        if seed is None and not self._seeded:
            seed = int(self.np_random.integers(2**62))  # below the seeds of evaluations
        simulator = self._simulator
        simulator.reset(simulator.everyone, [seed])
        self._seeded, self._truncated, self._episode_reward = True, False, 0.0
        if self.render_mode == "human":
            self.render()
        observation, _, _, info = simulator.only_world()
        return observation, info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play one frame.

        Args:
            action: an element of `action_space`.

        Returns:
            The observation, the reward, False, whether the episode is truncated, and `info`.
        """
        simulator = self._simulator
        simulator.require_reset()
        if self._truncated:
            raise ResetNeeded("The episode has ended. Call reset(), or raise frames_per_episode.")
        self._task.write_action(action, self._action_shape, simulator.actions)
        simulator.play(simulator.everyone)
        observation, reward, self._truncated, info = simulator.only_world()
        self._episode_reward += reward
        if self.render_mode == "human":
            self.render()
        return observation, reward, False, self._truncated, info

    def render(self) -> Any:
        """Return the last frame as an RGB array, or in "human" mode show it and return None."""
        return self._screen.show(self.render_mode, self._simulator, 0, self._episode_reward)

    def close(self) -> None:
        self._screen.close()
