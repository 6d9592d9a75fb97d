"""Building Stable-Baselines3's policy and model from the settings of a training run."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import A2C, DQN, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import ConstantSchedule, LinearSchedule
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from stable_baselines3.dqn.policies import DQNPolicy
from torch.overrides import TorchFunctionMode

from agents._files import Weights
from agents._networks import (
    MlpPolicy,
    MlpSacPolicy,
    RowPolicy,
    SharedActorCriticPolicy,
    SharedSacPolicy,
    Standardize,
    StandardizeLogs,
    StandardizeRoots,
    UeCreditPolicy,
)
from agents._ppo import BatchPPO
from agents._recipe import Recipe
from agents._settings import SB3_READERS
from goia_env._internal import SCHEDULE, task_for

MODEL_CLASSES: dict[str, Any] = {"ppo": BatchPPO, "a2c": A2C, "sac": SAC, "dqn": DQN}
_MLP_POLICIES = {"ppo": MlpPolicy, "a2c": MlpPolicy, "sac": MlpSacPolicy, "dqn": DQNPolicy}
_FINAL_RATE_SHARE = 0.02
# SAC's own start, 1, would drown rewards that are scaled to a spread of 1.
_FIXED_ARGUMENTS: dict[str, dict[str, Any]] = {"sac": {"ent_coef": "auto_0.05"}}
# Stable-Baselines3 draws from the global generators, so runs in several threads take turns.
GLOBAL_GENERATORS = threading.RLock()


@contextlib.contextmanager
def one_torch_thread() -> Iterator[None]:
    """Limit torch to one thread. More would not speed up small networks, but change rounding."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class _OwnDraws(TorchFunctionMode):
    """Gives new layers a generator of their own, as another thread may train on the global one."""

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        own = {"generator": torch.Generator()} if "generator" in (kwargs or {}) else {}
        return function(*args, **(kwargs or {}) | own)


def _policy_parts(recipe: Recipe) -> tuple[Any, dict[str, Any]]:
    """Return the Stable-Baselines3 policy class for a run's settings, and its keyword arguments."""
    settings = recipe.settings
    log_scale, local = settings.get("log_scale"), settings["policy"] == "local"
    without_logs = StandardizeRoots if recipe.takes_roots else Standardize
    scaling = StandardizeLogs if log_scale else without_logs
    keywords = {"net_arch": list(settings["net_arch"]), "features_extractor_class": scaling}
    if "log_std_init" in settings:
        keywords["log_std_init"] = settings["log_std_init"]
    if log_scale and recipe.env_id == SCHEDULE:
        keywords["weighs"] = True
    if recipe.algo == "ppo":
        keywords["optimizer_kwargs"] = {"eps": 1e-5, "fused": True}
    if settings["policy"] == "mlp":
        return _MLP_POLICIES[recipe.algo], keywords
    if local or log_scale:
        return RowPolicy, keywords | {"local": local}
    if recipe.credits_ues:
        return UeCreditPolicy, keywords
    shared = SharedSacPolicy if recipe.algo == "sac" else SharedActorCriticPolicy
    return shared, keywords | {"env_id": recipe.env_id}


def policy_from_weights(recipe: Recipe, weights: Weights) -> BasePolicy:
    """Build a training run's policy network with these weights, for playing only."""
    policy_class, keywords = _policy_parts(recipe)
    keywords["optimizer_class"] = lambda *_, **__: None  # the first one takes a second to import
    observations = spaces.Box(-np.inf, np.inf, (recipe.observation_size,), np.float32)
    actions = task_for(recipe.env_id).action_space(recipe.scenario.num_ues)
    with _OwnDraws(), one_torch_thread():
        policy: BasePolicy = policy_class(observations, actions, ConstantSchedule(0.0), **keywords)
    _load(policy, weights)
    return policy


def model_from_weights(recipe: Recipe, weights: Weights, observations: spaces.Box) -> BaseAlgorithm:
    """Build a Stable-Baselines3 model with these weights, on an environment of spaces alone."""
    env = gym.Env[Any, Any]()
    env.observation_space = observations
    env.action_space = task_for(recipe.env_id).action_space(recipe.scenario.num_ues)
    with _OwnDraws(), one_torch_thread():
        model = new_model(recipe, DummyVecEnv([lambda: env]), seed=None)
    _load(model.policy, weights)
    return model


def _load(policy: BasePolicy, weights: Weights) -> None:
    policy.load_state_dict({key: torch.tensor(each) for key, each in weights.items()})


def weights_of(policy: BasePolicy) -> Weights:
    return {key: each.numpy() for key, each in policy.state_dict().items()}


def new_model(recipe: Recipe, env: VecEnv, seed: int | None) -> BaseAlgorithm:
    """Build a run's untrained model on `env`. A `seed` also seeds the global generators."""
    policy_class, policy_keywords = _policy_parts(recipe)
    keywords = {name: value for name, value in recipe.settings.items() if name in SB3_READERS}
    if recipe.settings["lr_decay"]:
        rate = keywords["learning_rate"]
        keywords["learning_rate"] = LinearSchedule(rate, rate * _FINAL_RATE_SHARE, end_fraction=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        model: BaseAlgorithm = MODEL_CLASSES[recipe.algo](
            policy_class,
            env,
            policy_kwargs=policy_keywords,
            seed=seed,
            device="cpu",
            **keywords,
            **_FIXED_ARGUMENTS.get(recipe.algo, {}),
        )
    return model
