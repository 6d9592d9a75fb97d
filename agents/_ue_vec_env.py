"""A batch of UEs behind Stable-Baselines3's `VecEnv` interface."""

from functools import partial
from typing import Any

import numpy as np

from agents._vec_env import GoiaVecEnv
from goia_env import ue_batch
from goia_env._internal import ScenarioLike


class GoiaUeVecEnv(GoiaVecEnv):
    """A `goia_env.ue_batch` that Stable-Baselines3 can train on.

    Each environment is one UE, so a stock PPO with `MlpPolicy` learns one policy for all UEs, and
    `goia_lab.PerUe` evaluates the result. Environment u · N + w is UE u of world w. The worlds
    alternate, unlike in `ue_batch`, since `evaluate_policy` takes its episodes from neighbours.

    Args:
        num_worlds: the number of worlds, N.
        scenario: a preset's name, a task's id, a file, a mapping or a `Scenario`.
        reward: "priced", "own" or "team". As for `ue_batch`, the default is "priced".
        purpose: "training", "checkpoint", "tuning" or "evaluation".
        frame_info: put each frame's counts in `infos`, which is slow for so many environments.
            The world's "team_reward" is there in any case.
        **keywords: the other arguments of `ue_batch`, and scenario fields.
    """

    _always_in_infos = ("team_reward",)

    def __init__(
        self,
        num_worlds: int,
        scenario: ScenarioLike = "paper",
        *,
        reward: str | None = None,
        purpose: str = "training",
        frame_info: bool = False,
        **keywords: Any,
    ) -> None:
        make_batch = partial(ue_batch, num_worlds, scenario, reward=reward, **keywords)
        self._adopt(make_batch, purpose, frame_info)
        self._order = np.arange(self.num_envs).reshape(self._num_worlds, -1).ravel("F")

    def _play(self, actions: Any) -> tuple[Any, ...]:
        by_world = np.reshape(actions, (-1, self._num_worlds)).T
        return super()._play(by_world.reshape(self.batch.action_space.shape or ()))
