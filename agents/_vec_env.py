"""A native batch behind Stable-Baselines3's `VecEnv` interface."""

import secrets
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from goia_env import GoiaError, GoiaVectorEnv, base_seed
from goia_env._internal import THRESHOLD, ScenarioLike


class GoiaVecEnv(VecEnv):
    """A `GoiaVectorEnv` that Stable-Baselines3 can train on.

    `seed(s)`, which a model calls with its own seed, gives member `i` the world
    `base_seed(purpose, s) + i`. So no two seeds, and no two purposes, share a world.

    Args:
        num_envs: the size of the batch.
        scenario: a preset's name, a file, a mapping or a `Scenario`.
        env_id: one of `goia_env.ENV_IDS`.
        purpose: "training", "checkpoint", "tuning" or "evaluation".
        frame_info: put each frame's counts in `infos`. Without them a step is faster, and `infos`
            holds only what Stable-Baselines3 reads.
        **keywords: the other arguments of `GoiaVectorEnv`, and scenario fields.

    Attributes:
        batch: the `GoiaVectorEnv` inside.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike = "paper",
        *,
        env_id: str = THRESHOLD,
        purpose: str = "training",
        frame_info: bool = True,
        **keywords: Any,
    ) -> None:
        base_seed(purpose, 0)
        if "autoreset_mode" in keywords:
            raise GoiaError("A VecEnv always resets in the same step. Drop autoreset_mode.")
        self.batch = GoiaVectorEnv(
            num_envs, scenario, env_id=env_id, autoreset_mode=AutoresetMode.DISABLED, **keywords
        )
        self._purpose, self._frame_info = purpose, frame_info
        self._skipped_worlds = 0
        self._actions: Any = None
        super().__init__(
            self.batch.num_envs, self.batch.single_observation_space, self.batch.single_action_space
        )

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Choose the worlds of the next `reset`, and return their seeds."""
        first = base_seed(self._purpose, secrets.randbits(32) if seed is None else seed)
        self._seeds = [first + self._skipped_worlds + member for member in range(self.num_envs)]
        return self._seeds

    def reset(self) -> VecEnvObs:
        observations, _ = self.batch.reset(seed=self._seeds[0], options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, columns = self.batch.step(self._actions)
        infos = _rows(columns) if self._frame_info else [{} for _ in range(self.num_envs)]
        if truncated[0]:  # the members start together, so they end together
            for info, last in zip(infos, observations, strict=True):
                info["terminal_observation"], info["TimeLimit.truncated"] = last, True
            observations, _ = self.batch.reset()
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.batch.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return list(self.batch.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        is_space = attr_name in ("observation_space", "action_space")
        value = getattr(self if is_space else self.batch, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise GoiaError(f"Cannot set {attr_name}: a batch is fixed once made. Make a new one.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise GoiaError(f"The members are not separate objects. Call env.batch.{method_name}().")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    keys = [key for key in columns if not key.startswith("_")]
    rows = zip(*(columns[key].tolist() for key in keys), strict=True)
    return [dict(zip(keys, row, strict=True)) for row in rows]
