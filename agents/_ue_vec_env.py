"""A batch of UEs behind Stable-Baselines3's `VecEnv` interface."""

from functools import partial
from typing import Any

from agents._vec_env import GoiaVecEnv
from goia_env import ue_batch
from goia_env._internal import ScenarioLike


class GoiaUeVecEnv(GoiaVecEnv):
    """A `goia_env.ue_batch` that Stable-Baselines3 can train on.

    Environment w · U + u is UE u of world w, so a stock PPO with `MlpPolicy` learns one policy for
    all UEs. `goia_lab.PerUe` evaluates the result.

    Args:
        num_worlds: the number of worlds, N.
        scenario: a preset's name, a task's id, a file, a mapping or a `Scenario`.
        reward: "team", "own" or "priced", as for `ue_batch`.
        purpose: "training", "checkpoint", "tuning" or "evaluation".
        frame_info: put each frame's counts in `infos`, which is slow for so many environments.
        **keywords: the other arguments of `ue_batch`, and scenario fields.
    """

    def __init__(
        self,
        num_worlds: int,
        scenario: ScenarioLike = "paper",
        *,
        reward: str = "team",
        purpose: str = "training",
        frame_info: bool = False,
        **keywords: Any,
    ) -> None:
        make_batch = partial(ue_batch, num_worlds, scenario, reward=reward, **keywords)
        self._adopt(make_batch, purpose, frame_info)
