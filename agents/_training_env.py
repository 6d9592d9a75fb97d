"""The batch as a run's model sees it, with what only training may know of it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from agents._networks import TRUTH_FEATURES
from agents._recipe import Recipe
from agents._vec_env import GoiaVecEnv
from goia_env._internal import UE_THRESHOLD, Floats, ModelsLike

_NEVER = -100.0  # below any action


class TrainingEnv(GoiaVecEnv):
    """The worlds of one leg of a run. `copies` neighbouring members play the same one.

    Attributes:
        shares: (N, U), each UE's share of the last reward, under `credit=ue`.
        last_truth: `truth()` just after the last step, before any reset.
    """

    def __init__(self, recipe: Recipe, models: ModelsLike, leg: int) -> None:
        settings, scenario = recipe.settings, recipe.scenario
        self.copies: int = settings.get("copies", 1)
        self._per_ue = settings.get("credit") == "ue"
        self._own_reward = "reward" in recipe.models
        self._hides_values = self._per_ue and recipe.env_id == UE_THRESHOLD
        # A user's model may read a threshold itself, and not only the push that follows from it.
        self._has_cutoffs = self._hides_values and scenario.voi_aware and not recipe.models
        self._skipped_worlds = leg * settings["n_envs"]  # never the same episodes again
        super().__init__(
            settings["n_envs"],
            scenario,
            env_id=recipe.env_id,
            models=models,
            frame_info=False,
            threads=1,
            record=self._per_ue,
        )
        self.shares = np.zeros((self.num_envs, scenario.num_ues))
        self.last_truth = np.zeros((self.num_envs, 0, TRUTH_FEATURES), np.float32)

    def cutoffs(self) -> NDArray[np.float32]:
        """(N, U), the action below which each UE pushes; (N, 0) if more than that may matter."""
        values = self._simulator.state.values[:, : None if self._has_cutoffs else 0]
        return np.where(values > 0, 2 * values - 1, _NEVER).astype(np.float32)

    def truth(self) -> NDArray[np.float32]:
        """(N, U, 2), each UE's V and σ at a scale near 1; (N, 0, 2) if the observation has them."""
        state = self._simulator.state
        if not self._hides_values:
            return self.last_truth
        steps = getattr(state, "error_steps", np.ones_like(state.values))
        features = [4 * np.sqrt(state.values) - 1, np.log(steps / steps.mean())]
        return np.stack(features, axis=2, dtype=np.float32)

    def _world_of(self, member: int) -> int:
        return int(self._skipped_worlds + member // self.copies)

    def _play(self, actions: Any) -> tuple[Any, ...]:
        played = super()._play(actions)
        if self._per_ue:
            own = 0 * self.shares if self._own_reward else self._ue_rewards()
            self.shares = own + (played[1] - own.sum(axis=1))[:, None] / own.shape[1]
            self.last_truth = self.truth()
        return played

    def _ue_rewards(self) -> Any:
        state = self._simulator.state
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
        self.inner: TrainingEnv = inner

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._total += float(rewards.sum())
        self._frames += len(rewards)
        return observations, (rewards - self._mean) / self._spread, dones, infos

    def ue_rewards(self) -> Floats:
        """Each UE's share of the last rewards, (N, U). Over √U, they sum to the scaled ones."""
        shares = self.inner.shares
        num_ues = shares.shape[1]
        scaled: Floats = (shares - self._mean / num_ues) * (num_ues**0.5 / self._spread)
        return scaled

    def take_mean(self) -> float | None:
        """The mean unscaled reward of the frames since the last call."""
        mean = self._total / self._frames if self._frames else None
        self._total, self._frames = 0.0, 0
        return mean
