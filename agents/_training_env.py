"""The environment that a run trains on, with hidden features that only training may read."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from agents._networks import TRUTH_FEATURES
from agents._recipe import Recipe
from agents._vec_env import GoiaVecEnv
from goia_env import Scenario
from goia_env._internal import (
    SCHEDULE,
    UE_THRESHOLD,
    Floats,
    ModelsLike,
    SplitRewardBatch,
    priced_parts,
)

_NEVER = -100.0  # below any action
# These models cannot read a threshold, but only the push that follows from it.
_BLIND_TO_THRESHOLDS = {"field"}


class _Batch(GoiaVecEnv):
    """The environments of a training run that play one scenario. `members` are their indices."""

    def __init__(
        self, recipe: Recipe, scenario: Scenario, models: ModelsLike, members: range, resumes: int
    ) -> None:
        settings = recipe.settings
        self._members, self._copies = members, settings.get("copies", 1)
        self._per_ue, self._priced = recipe.credits_ues, recipe.prices_pushes
        if self._per_ue:
            self._batch_class = SplitRewardBatch
        reads_truth = self._per_ue or (settings.get("log_scale") and settings["policy"] != "mlp")
        self._hides_values = bool(reads_truth) and recipe.env_id in (UE_THRESHOLD, SCHEDULE)
        self._has_cutoffs = (
            self._hides_values
            and recipe.env_id == UE_THRESHOLD
            and all(each.voi_aware for each in recipe.scenarios)
            and recipe.models.keys() <= _BLIND_TO_THRESHOLDS
        )
        self._skipped_worlds = resumes * settings["n_envs"]  # never the same episodes again
        super().__init__(
            len(members), scenario, env_id=recipe.env_id, models=models, frame_info=False, threads=1
        )
        self.shares = np.zeros((self.num_envs, scenario.num_ues))
        self.last_truth = np.zeros((self.num_envs, 0, TRUTH_FEATURES), np.float32)

    def cutoffs(self) -> NDArray[np.float32]:
        if not self._has_cutoffs:
            return np.zeros((self.num_envs, 0), np.float32)
        values = self._simulator.state.values
        return np.where(values > 0, 2 * values - 1, _NEVER).astype(np.float32)

    def truth(self) -> NDArray[np.float32]:
        if not self._hides_values:
            return self.last_truth
        values, scales = self._simulator.state.values, self._simulator.ue_scales()
        features = [4 * np.sqrt(values) - 1, np.log(scales / scales.mean())]
        return np.stack(features, axis=2, dtype=np.float32)

    def _world_seeds(self, first: int) -> list[int]:
        return [first + self._skipped_worlds + member // self._copies for member in self._members]

    def _play(self, actions: Any) -> tuple[Any, ...]:
        played = super()._play(actions)
        if self._priced:
            self.shares = priced_parts(self._simulator)
        elif self._per_ue:
            self.shares = self._simulator.state.ue_rewards.copy()
        self.last_truth = self.truth()
        return played


class TrainingEnv(VecEnv):
    """All the environments of a training run, shared out evenly among its scenarios.

    Attributes:
        copies: the number of neighbouring environments that have the same seed.
        per_ue: whether each UE gets an advantage of its own, as it does unless `credit=team`.
        priced: whether each UE's share of the reward is charged for what its push cost the others.
    """

    def __init__(self, recipe: Recipe, models: ModelsLike, resumes: int) -> None:
        settings, scenarios = recipe.settings, recipe.scenarios
        self.copies: int = settings.get("copies", 1)
        self.per_ue, self.priced = recipe.credits_ues, recipe.prices_pushes
        worlds = settings["n_envs"] // self.copies
        edges = [
            self.copies * (worlds * place // len(scenarios)) for place in range(len(scenarios) + 1)
        ]
        self._starts = edges[1:-1]
        self.batches = [
            _Batch(recipe, scenario, models, range(*span), resumes)
            for scenario, span in zip(scenarios, itertools.pairwise(edges), strict=True)
        ]
        first = self.batches[0]
        super().__init__(settings["n_envs"], first.observation_space, first.action_space)

    def cutoffs(self) -> NDArray[np.float32]:
        """Return the action below which each UE pushes, (N, U).

        The shape is (N, 0) if an action may affect more than whether its UE pushes.
        """
        return np.concatenate([batch.cutoffs() for batch in self.batches])

    def truth(self) -> NDArray[np.float32]:
        """Return the critic-only features, (N, U, 2): each UE's true V and its drift's step size.

        Both are scaled to about 1. The shape is (N, 0, 2) if the critic does not need them.
        """
        return np.concatenate([batch.truth() for batch in self.batches])

    def last_truth(self) -> NDArray[np.float32]:
        """Return each UE's true V and step size, for the critic, from before any auto-reset."""
        return np.concatenate([batch.last_truth for batch in self.batches])

    def shares(self) -> Floats:
        """Return each UE's share of the last reward, (N, U), or zeros under `credit=team`."""
        return np.concatenate([batch.shares for batch in self.batches])

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        return [each for batch in self.batches for each in batch.seed(seed)]

    def reset(self) -> VecEnvObs:
        return np.concatenate([np.asarray(batch.reset()) for batch in self.batches])

    def step_async(self, actions: np.ndarray) -> None:
        for batch, own in zip(self.batches, np.split(actions, self._starts), strict=True):
            batch.step_async(own)

    def step_wait(self) -> VecEnvStepReturn:
        *arrays, infos = zip(*(batch.step_wait() for batch in self.batches), strict=True)
        observations, rewards, dones = map(np.concatenate, arrays)
        return observations, rewards, dones, list(itertools.chain.from_iterable(infos))

    def close(self) -> None:
        for batch in self.batches:
            batch.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        values = [each for batch in self.batches for each in batch.get_attr(attr_name)]
        return [values[member] for member in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def set_attr(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError("Training does not reach into single members.")

    env_method = set_attr


class ScaledRewards(VecEnvWrapper):
    """A `VecEnv` wrapper that returns (reward - `mean`) / `spread`.

    The shift changes no policy's rank, since no episode ends early.
    """

    def __init__(self, venv: VecEnv, mean: float, spread: float) -> None:
        super().__init__(venv)
        self._mean, self._spread = mean, spread
        self._total, self._frames = 0.0, 0

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._total += float(rewards.sum())
        self._frames += len(rewards)
        return observations, (rewards - self._mean) / self._spread, dones, infos

    def ue_rewards(self) -> Floats:
        """Return each UE's standardised share of the last reward, (N, U).

        Their sum over the UEs, divided by √U, is the standardised reward.
        """
        shares = self.shares()  # a wrapper hands on the attributes of what it wraps
        num_ues = shares.shape[1]
        scaled: Floats = (shares - self._mean / num_ues) * (num_ues**0.5 / self._spread)
        return scaled

    def take_mean(self) -> float | None:
        """Return the mean unscaled reward since the last call, or None if no frame was played."""
        mean = self._total / self._frames if self._frames else None
        self._total, self._frames = 0.0, 0
        return mean
