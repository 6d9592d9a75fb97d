"""The batch as a run's model sees it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from agents._recipe import Recipe
from agents._vec_env import GoiaVecEnv
from goia_env._internal import UE_THRESHOLD, Floats, ModelsLike

_NEVER = -100.0  # below any action


class TrainingEnv(GoiaVecEnv):
    """The worlds of one leg of a run. `copies` neighbouring members play the same one."""

    def __init__(self, recipe: Recipe, models: ModelsLike, leg: int) -> None:
        settings = recipe.settings
        self.copies: int = settings.get("copies", 1)
        self._per_ue = settings.get("credit") == "ue"
        self._own_reward = "reward" in recipe.models
        self._skipped_worlds = leg * settings["n_envs"]  # never the same episodes again
        super().__init__(
            settings["n_envs"],
            recipe.scenario,
            env_id=recipe.env_id,
            models=models,
            frame_info=False,
            threads=1,
            record=self._per_ue,
        )
        self.shares = np.zeros((self.num_envs, recipe.scenario.num_ues))
        # Where a UE's threshold only decides whether it pushes: the action below which it did.
        self.cutoffs = np.zeros((self.num_envs, 0), np.float32)
        self._has_cutoffs = (
            recipe.env_id == UE_THRESHOLD and recipe.scenario.voi_aware and not recipe.models
        )

    def _world_of(self, member: int) -> int:
        return int(self._skipped_worlds + member // self.copies)

    def _play(self, actions: Any) -> tuple[Any, ...]:
        played = super()._play(actions)
        if self._per_ue:
            own = 0 * self.shares if self._own_reward else self._ue_rewards()
            self.shares = own + (played[1] - own.sum(axis=1))[:, None] / own.shape[1]
            if self._has_cutoffs:
                values = self._simulator.state.last_values
                self.cutoffs = np.where(values > 0, 2 * values - 1, _NEVER).astype(np.float32)
        return played

    def _ue_rewards(self) -> Any:
        state: Any = self._simulator.state
        if self.batch.scenario.objective == "twin":
            return state.last_values * ~state.last_delivered / -self.shares.shape[1]
        return state.last_values * state.last_delivered


class ScaledRewards(VecEnvWrapper):
    """Standardises rewards. The shift changes no policy's rank, since no episode ends early."""

    def __init__(self, venv: VecEnv, mean: float, spread: float) -> None:
        super().__init__(venv)
        self._mean, self._spread = mean, spread
        self._total, self._frames = 0.0, 0
        inner: Any = venv.unwrapped
        self._inner: TrainingEnv = inner
        self.copies = self._inner.copies

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._total += float(rewards.sum())
        self._frames += len(rewards)
        return observations, (rewards - self._mean) / self._spread, dones, infos

    def ue_rewards(self) -> Floats:
        """Each UE's share of the last rewards, (N, U). Over √U, they sum to the scaled ones."""
        shares: Floats = self._inner.shares
        num_ues = shares.shape[1]
        scaled: Floats = (shares - self._mean / num_ues) * (num_ues**0.5 / self._spread)
        return scaled

    @property
    def cutoffs(self) -> NDArray[np.float32]:
        return self._inner.cutoffs

    def take_mean(self) -> float | None:
        """The mean unscaled reward of the frames since the last call."""
        mean = self._total / self._frames if self._frames else None
        self._total, self._frames = 0.0, 0
        return mean
