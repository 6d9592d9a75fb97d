"""Scaling of observations and rewards, measured once under random actions and then fixed."""

from typing import NamedTuple

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from agents._networks import Standardize
from agents._probe import layout_for, random_frames
from agents._recipe import Recipe
from goia_env import GoiaVectorEnv, base_seed
from goia_env._internal import Floats, ModelsLike

_PROBE_WORLDS, _PROBE_FRAMES = 32, 100
# A built-in entry that random actions barely move may move a lot under a trained policy.
_MIN_SPREAD = 0.05


class Scale(NamedTuple):
    mean: Floats
    spread: Floats


def measure_scales(recipe: Recipe, models: ModelsLike) -> tuple[Scale, Scale]:
    """The scale of the observations' entries, and that of the reward."""
    env = GoiaVectorEnv(
        _PROBE_WORLDS,
        recipe.scenario,
        env_id=recipe.env_id,
        models=models,
        autoreset_mode="SameStep",
    )
    worlds = base_seed("training", recipe.seed)
    observations, rewards = random_frames(env, _PROBE_FRAMES, worlds, recipe.seed)
    own_view = "observation" in recipe.models
    if own_view and recipe.settings["policy"] != "shared":
        return _scale(observations), _scale(rewards)
    layout = layout_for(recipe.observation_size, recipe.scenario.num_ues)
    parts = [_scale(observations[:, : layout.network_size])]
    if layout.ue_features:  # one scale for all UEs, or they could not share a network
        rows = layout.ues(observations).reshape(-1, len(layout.ue_features))
        parts += [_scale(rows)] * recipe.scenario.num_ues
    mean, spread = map(np.concatenate, zip(*parts, strict=True))
    return Scale(mean, spread if own_view else np.maximum(spread, _MIN_SPREAD)), _scale(rewards)


def _scale(samples: Floats) -> Scale:
    mean, spread = samples.mean(axis=0, dtype=np.float64), samples.std(axis=0, dtype=np.float64)
    return Scale(mean, np.where(spread > 1e-6 * np.abs(mean), spread, 1.0))


def set_observation_scale(policy: BasePolicy, scale: Scale) -> None:
    for module in policy.modules():
        if isinstance(module, Standardize):
            module.mean.copy_(torch.as_tensor(scale.mean))
            module.spread.copy_(torch.as_tensor(scale.spread))


class ScaledRewards(VecEnvWrapper):
    """Standardises rewards. The shift changes no policy's rank, since no episode ends early."""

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

    def take_mean(self) -> float | None:
        """The mean unscaled reward of the frames since the last call."""
        mean = self._total / self._frames if self._frames else None
        self._total, self._frames = 0.0, 0
        return mean
