"""Scaling of observations and rewards, measured once under random actions and then fixed."""

from typing import NamedTuple

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy

from agents._files import Weights
from agents._networks import Standardize, signed_log, signed_root
from agents._probe import layout_for, random_frames
from agents._recipe import Recipe
from goia_env import GoiaError, GoiaVectorEnv, ObservationLayout, base_seed, observation_layout
from goia_env._internal import ADMISSION, Floats, ModelsLike, observation_scales

_PROBE_WORLDS, _MIN_PROBE_WORLDS, _PROBE_FRAMES = 32, 2, 100
# A built-in feature that random actions barely move may move a lot under a trained policy.
_MIN_SPREAD = 0.05
_ALIKE = 0.25  # in spreads; it allows for models that draw from a generator of their own
# A shared network damps the history. But where readings wait, collisions foretell the retries.
_RETRY_GAIN = 10.0
_KNEES = (1.0, 0.1, 0.01)  # in units of a feature's mean size


class Scale(NamedTuple):
    """The mean and the standard deviation by which numbers are standardised."""

    mean: Floats
    spread: Floats
    knee: Floats | None = None  # of the logarithm that comes first, under `log_scale`


def measure_scales(recipe: Recipe, models: ModelsLike) -> tuple[Scale, Scale]:
    """Return the means and deviations of the observations and of the reward, under random actions.

    On GoiaAdmission-v0 with `log_scale`, the built-in observation has fixed scales instead.
    """
    observations, rewards = _random_frames(recipe, models)
    own_view = "observation" in recipe.models
    if own_view and recipe.settings["policy"] == "mlp":
        return _features_scale(observations, recipe), _scale(rewards)
    num_ues = recipe.scenario.num_ues
    if recipe.settings.get("log_scale") and recipe.env_id == ADMISSION and not own_view:
        named = observation_layout(ADMISSION, recipe.scenario)
        knee, mean, spread = observation_scales(named, num_ues).astype(np.float64)
        if recipe.scenario.has_queues and recipe.settings["policy"] != "mlp":
            spread[: named.network_size] /= _RETRY_GAIN
        return Scale(mean, spread, knee), _scale(rewards)
    layout = layout_for(recipe.observation_size, num_ues)
    parts = [_features_scale(observations[:, : layout.network_size], recipe)]
    if layout.ue_features:  # one scale for all UEs, or they could not share a network
        rows = layout.ues(observations).reshape(-1, len(layout.ue_features))
        parts += [_features_scale(rows, recipe)] * num_ues
    means, spreads, knees = zip(*parts, strict=True)
    scale = Scale(
        np.concatenate(means),
        np.maximum(np.concatenate(spreads), 0 if own_view else _MIN_SPREAD),
        None if knees[0] is None else np.concatenate(knees),
    )
    return scale, _scale(rewards)


def _random_frames(recipe: Recipe, models: ModelsLike) -> list[Floats]:
    """Return [observations, rewards] from random actions in all the scenarios of a training run."""
    scenarios, first_world = recipe.scenarios, base_seed("training", recipe.seed)
    worlds = max(_PROBE_WORLDS // len(scenarios), _MIN_PROBE_WORLDS)
    envs = (
        GoiaVectorEnv(worlds, each, env_id=recipe.env_id, models=models, autoreset_mode="SameStep")
        for each in scenarios
    )
    played = [random_frames(env, _PROBE_FRAMES, first_world, recipe.seed) for env in envs]
    return [np.concatenate(each) for each in zip(*played, strict=True)]


def _features_scale(samples: Floats, recipe: Recipe) -> Scale:
    """Return each column's mean and deviation, after any root or logarithm that the run applies."""
    features = torch.as_tensor(samples)
    if recipe.settings.get("log_scale"):
        knee = _knees(features)
        return _scale(signed_log(features, knee).numpy())._replace(knee=knee.numpy())
    if recipe.takes_roots:
        return _scale(signed_root(features).numpy())
    return _scale(samples)


def _knees(features: torch.Tensor) -> torch.Tensor:
    """Return for each column the k, of a few tried, that makes log(1 + |x| / k) least skewed.

    So a feature that spans decades is read as a logarithm, and any other stays nearly linear.
    """
    sizes = features.abs()
    typical = sizes.mean(dim=0)
    knees = torch.tensor(_KNEES)[:, None] * typical.where(typical > 0, 1.0)
    skews = []
    for knee in knees:
        logs = signed_log(sizes, knee)
        deviations = (logs - logs.mean(dim=0)) / logs.std(dim=0)
        skews.append(deviations.pow(3).mean(dim=0).abs().nan_to_num().round(decimals=2))
    return knees.gather(0, torch.stack(skews).argmin(dim=0, keepdim=True))[0]


def _scale(samples: Floats) -> Scale:
    mean, spread = samples.mean(axis=0, dtype=np.float64), samples.std(axis=0, dtype=np.float64)
    return Scale(mean, np.where(spread > 1e-6 * np.abs(mean), spread, 1.0))


def set_observation_scale(policy: BasePolicy, scale: Scale) -> None:
    for module in policy.modules():
        if isinstance(module, Standardize):
            for name, buffer in module.named_buffers():
                buffer.copy_(torch.as_tensor(getattr(scale, name)))


def for_other_ues(weights: Weights, layout: ObservationLayout, num_ues: int) -> Weights:
    """Return the weights of a network that all UEs share, its input scaling sized for `num_ues`."""
    return {
        key: with_rows(each, layout, num_ues) if key.rpartition(".")[2] in Scale._fields else each
        for key, each in weights.items()
    }


def with_rows(features: Floats, layout: ObservationLayout, num_ues: int) -> Floats:
    """Return `features` (D,), laid out as an observation, with `num_ues` copies of UE 0's row."""
    row = layout.ues(features)[0]
    return np.concatenate([features[: layout.network_size], np.tile(row, num_ues)])


def observes_alike(policy: BasePolicy, recipe: Recipe, models: ModelsLike) -> bool:
    """Return whether observations under `models` have the means and deviations saved in `policy`.

    It is also true if the models cannot run on the scenario of the training.
    """
    try:
        scale = measure_scales(recipe, models)[0]
    except GoiaError:  # they serve another scenario now, so there is nothing to compare
        return True
    saved = next(module for module in policy.modules() if isinstance(module, Standardize))
    if scale.mean.shape != saved.mean.shape:
        return False
    pairs = [(getattr(scale, name), each.numpy()) for name, each in saved.named_buffers()]
    (mean, saved_mean), *sizes = pairs
    return np.allclose((mean - saved_mean) / scale.spread, 0, atol=_ALIKE) and all(
        np.allclose(before / now, 1, atol=_ALIKE) for now, before in sizes
    )
