"""From a recipe to Stable-Baselines3's policy and model."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import A2C, DQN, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import ConstantSchedule, LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from agents._files import Weights
from agents._networks import (
    SharedActorCriticPolicy,
    SharedSacPolicy,
    Standardize,
    StandardizeRoots,
    UeCreditPolicy,
)
from agents._ppo import BatchPPO
from agents._recipe import Recipe
from goia_env._internal import task_for

MODEL_CLASSES: dict[str, Any] = {"ppo": BatchPPO, "a2c": A2C, "sac": SAC, "dqn": DQN}
_OUR_SETTINGS = ("n_envs", "policy", "net_arch", "log_std_init", "lr_decay", "credit", "copies")
_FINAL_RATE_SHARE = 0.02
# SAC's own start, 1, would drown rewards that are scaled to a spread of 1.
_FIXED_ARGUMENTS: dict[str, dict[str, Any]] = {"sac": {"ent_coef": "auto_0.05"}}


@contextlib.contextmanager
def one_torch_thread() -> Iterator[None]:
    """Networks this small gain nothing from threads, whose number would change their rounding."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _policy_parts(recipe: Recipe) -> tuple[Any, dict[str, Any]]:
    settings = recipe.settings
    keywords = {"net_arch": list(settings["net_arch"]), "features_extractor_class": Standardize}
    if "log_std_init" in settings:
        keywords["log_std_init"] = settings["log_std_init"]
    if recipe.algo == "ppo":
        keywords["optimizer_kwargs"] = {"eps": 1e-5, "fused": True}
    if settings.get("credit") == "ue":
        return UeCreditPolicy, keywords | {"features_extractor_class": StandardizeRoots}
    if settings["policy"] == "mlp":
        return MODEL_CLASSES[recipe.algo].policy_aliases["MlpPolicy"], keywords
    shared = SharedSacPolicy if recipe.algo == "sac" else SharedActorCriticPolicy
    return shared, keywords | {"env_id": recipe.env_id}


def blank_policy(recipe: Recipe) -> BasePolicy:
    """The recipe's network, to load weights into."""
    policy_class, keywords = _policy_parts(recipe)
    keywords["optimizer_class"] = lambda *_, **__: None  # the first one takes a second to import
    observations = spaces.Box(-np.inf, np.inf, (recipe.observation_size,), np.float32)
    actions = task_for(recipe.env_id).action_space(recipe.scenario.num_ues)
    with torch.random.fork_rng(devices=[]), one_torch_thread():  # the caller's draws stay theirs
        policy: BasePolicy = policy_class(observations, actions, ConstantSchedule(0.0), **keywords)
    return policy


def weights_of(policy: BasePolicy) -> Weights:
    return {key: each.numpy() for key, each in policy.state_dict().items()}


def new_model(recipe: Recipe, env: VecEnv) -> BaseAlgorithm:
    policy_class, policy_keywords = _policy_parts(recipe)
    keywords = {name: value for name, value in recipe.settings.items() if name not in _OUR_SETTINGS}
    if recipe.settings["lr_decay"]:
        rate = keywords["learning_rate"]
        keywords["learning_rate"] = LinearSchedule(rate, rate * _FINAL_RATE_SHARE, end_fraction=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        model: BaseAlgorithm = MODEL_CLASSES[recipe.algo](
            policy_class,
            env,
            policy_kwargs=policy_keywords,
            seed=recipe.seed,
            device="cpu",
            **keywords,
            **_FIXED_ARGUMENTS.get(recipe.algo, {}),
        )
    return model
