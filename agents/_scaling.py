"""Scaling of observations and rewards, measured once under random actions and then fixed."""

from typing import NamedTuple

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy

from agents._networks import Standardize, signed_root
from agents._probe import layout_for, random_frames
from agents._recipe import Recipe
from goia_env import GoiaError, GoiaVectorEnv, base_seed
from goia_env._internal import Floats, ModelsLike

_PROBE_WORLDS, _PROBE_FRAMES = 32, 100
# A built-in entry that random actions barely move may move a lot under a trained policy.
_MIN_SPREAD = 0.05
_ALIKE = 0.25  # in spreads; room for models that draw from a generator of their own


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
    if recipe.settings.get("credit") == "ue":
        observations = signed_root(torch.as_tensor(observations)).numpy()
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


def observes_alike(policy: BasePolicy, recipe: Recipe, models: ModelsLike) -> bool:
    """Whether `models` give observations of the scale that the policy was made for."""
    try:
        mean, spread = measure_scales(recipe, models)[0]
    except GoiaError:  # they serve another scenario now, so there is nothing to compare
        return True
    saved = next(module for module in policy.modules() if isinstance(module, Standardize))
    return (
        mean.shape == saved.mean.shape
        and np.allclose((mean - saved.mean.numpy()) / spread, 0, atol=_ALIKE)
        and np.allclose(saved.spread.numpy() / spread, 1, atol=_ALIKE)
    )
