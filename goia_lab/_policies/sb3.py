"""Loads and checks Stable-Baselines3 models that users trained themselves.

Evaluation hands a policy raw observations. A model trained on scaled or wrapped ones would lose
reward without any error, so this module looks for signs of such training.
"""

import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from goia_env import GoiaError, GoiaVectorEnv, ObservationLayout
from goia_env._internal import Simulator, simulator_of
from goia_lab._report.notes import model_text, scenario_text

_WRAP_IT = "Pass an object whose predict() applies the same change, and then calls the model."
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "agents.")
_CHANGERS = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.wrappers.FrameStackObservation,
    gym.wrappers.MaxAndSkipObservation,
)
# The settings that tell one recipe from another, where an algorithm has them.
_RECIPE = (
    "policy_class", "policy_kwargs", "learning_rate", "gamma", "gae_lambda", "n_steps", "n_envs",
    "batch_size", "n_epochs", "ent_coef", "tau", "_total_timesteps",
)  # fmt: skip


def is_sb3(policy: object) -> bool:
    """Return whether a policy's `predict` is that of Stable-Baselines3 or sb3-contrib."""
    home = getattr(getattr(policy, "predict", None), "__module__", None)
    return str(home).startswith(("stable_baselines3.", "sb3_contrib."))


def network_of(model: Any) -> Any:
    """Return a model's network, so that a sweep need not copy its buffers and environments."""
    return getattr(model, "policy", model)


def load_zip(file: Path) -> Any:
    """Unpickle the network in a file that `model.save` wrote, whatever its algorithm."""
    from stable_baselines3.common.save_util import load_from_zip_file
    from stable_baselines3.common.utils import ConstantSchedule

    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # for the user's own network classes
    try:
        with warnings.catch_warnings(action="ignore"):  # about schedules, which play no part
            data: Any
            data, weights, _ = load_from_zip_file(file, device="cpu")
        kind, keywords = data["policy_class"], dict(data["policy_kwargs"])
        if data.get("use_sde"):
            keywords["use_sde"] = True
        arguments = [data["observation_space"], data["action_space"]]
        # ARS learns without gradients, so its networks take no learning rate.
        if all(each.__name__ != "ARSPolicy" for each in kind.__mro__):
            arguments.append(ConstantSchedule(0.0))
        network = kind(*arguments, **keywords)
        network.load_state_dict(weights["policy"])
    except Exception as problem:
        cause = f"{type(problem).__name__}: {problem}".partition("\n")[0][:200]
        raise GoiaError(
            f"{file} is cut off, or no Stable-Baselines3 model that loads here ({cause}). Give the "
            "file that model.save wrote, or unpack an archive of runs. If it uses your own "
            "classes, load it in a file of yours and give FILE.py:NAME."
        ) from None
    for trace in ("_last_obs", "_last_original_obs", "buffer_size"):
        setattr(network, trace, data.get(trace))
    network._training_facts = _facts(data)
    near = (*file.parent.glob("*.pkl"), *file.with_suffix("").glob("*.pkl"))
    network._beside_normalizer = any("norm" in each.name.lower() for each in near)
    return network


def training_facts(model: Any) -> dict[str, Any]:
    """Return a Stable-Baselines3 model's hyperparameters, and a key "training" for its run.

    That key holds the run's seed, else its start time, else `id(model)`.
    """
    facts = getattr(model, "_training_facts", None) or _facts(vars(model))
    return facts | {"training": facts["training"] or id(model)}


def _facts(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the hyperparameters in a Stable-Baselines3 model's attributes or saved data.

    The added key "training" identifies the run: by its seed, else by its start time, else None.
    """
    # Each loaded schedule is an object of its own, so only its class can be compared.
    facts = {
        name.lstrip("_"): type(value).__name__
        if name == "learning_rate" and callable(value)
        else value
        for name, value in data.items()
        if name in _RECIPE
    }
    seed, started = data.get("seed"), data.get("start_time")
    return facts | {"training": started if seed is None else f"seed {seed}"}


def training_env(model: Any) -> Any:
    """Return the goia-env environment that a model is being trained on, or None."""
    base = getattr(getattr(model, "env", None), "unwrapped", None)
    env = getattr(base, "batch", None) or next(iter(getattr(base, "envs", ())), None)
    env = getattr(env, "unwrapped", None)
    return env if hasattr(env, "_simulator") else None


def check_training(label: str, model: Any, env: VectorEnv[Any, Any, Any]) -> list[str]:
    """Check that a Stable-Baselines3 model was trained on the observations that `env` gives.

    Raise `GoiaError` if it was not, or if a wrapper changed its actions. Otherwise return notes for
    the user on doubtful signs, and on a different training scenario.
    """
    simulator, needed = simulator_of(env), env.single_observation_space
    wrappers = _wrappers(model)
    for wrapper in wrappers:
        if isinstance(wrapper, _CHANGERS) or getattr(wrapper, "norm_obs", False):
            raise GoiaError(
                f"{label} was trained behind {type(wrapper).__name__}, which changes its "
                f"observations or actions, and evaluation does not apply that. {_WRAP_IT}"
            )
    if _wrapped_elsewhere(model):
        raise GoiaError(f"{label} was trained behind an observation or action wrapper. {_WRAP_IT}")
    if model.observation_space != needed:
        raise GoiaError(
            f"{label} was trained on observations in {_bounds(model.observation_space)}, but "
            f"those here are in {_bounds(needed)}. If a wrapper such as NormalizeObservation "
            f"changed them: {_WRAP_IT} If an observation model did, give the same one."
        )
    last = getattr(model, "_last_obs", None)
    if last is not None and not all(map(needed.contains, np.asarray(last, np.float32))):
        raise GoiaError(
            f"{label} last saw observations that this environment cannot give, as happens behind "
            f"VecNormalize. {_WRAP_IT}"
        )
    notes = [
        f"{label} was trained behind {type(each).__name__}, which evaluation does not apply."
        for each in wrappers
        if not type(each).__module__.startswith(_LIBRARIES)
        and not isinstance(each, gym.RewardWrapper)
    ]
    shows_shares = last is not None and isinstance(env, GoiaVectorEnv)  # a UE's are rescaled
    if shows_shares and not simulator.models.names() and not _shares_add_up(last):
        notes.append(f"{label} last saw observations unlike the built-in ones. Were they scaled?")
    # Whether a VecNormalize scaled more than the rewards would show in `last`.
    unseen = not shows_shares or simulator.models.observation is not None
    unseen &= not any(hasattr(each, "norm_obs") for each in wrappers)
    may_be_scaled = f"If that scaled its observations, these metrics are wrong. {_WRAP_IT}"
    if unseen and _shows_vec_normalize(model):
        notes.append(f"{label} was trained behind VecNormalize. {may_be_scaled}")
    if last is None and getattr(model, "_beside_normalizer", False):
        notes.append(f"{label} lies beside the file of a VecNormalize. {may_be_scaled}")
    if type(model).__name__.startswith("Maskable"):
        notes.append(f"{label} plays without action masks, since these environments have none.")
    if (trained_on := training_env(model)) is not None:
        notes += _compare(label, simulator_of(trained_on), simulator)
    return notes


def _shows_vec_normalize(model: Any) -> bool:
    """Return whether a Stable-Baselines3 model is on-policy and was trained with VecNormalize.

    An on-policy model sets `_last_original_obs` only under VecNormalize. An off-policy model always
    sets it, so the result for one is False.
    """
    is_on_policy = getattr(model, "buffer_size", None) is None
    return is_on_policy and getattr(model, "_last_original_obs", None) is not None


def _wrappers(model: Any) -> list[Any]:
    """Return one wrapper of each class that lies around the model's training environments."""
    found, env = [], getattr(model, "env", None)
    while "venv" in getattr(env, "__dict__", ()):
        found.append(env)
        env = vars(env)["venv"]
    for member in getattr(env, "envs", ()):
        while isinstance(member, gym.Wrapper):
            found.append(member)
            member = member.env
    return list({type(each): each for each in reversed(found)}.values())


def _wrapped_elsewhere(model: Any) -> bool:
    """Return whether `model` trains on a SubprocVecEnv with an observation or action wrapper."""
    env: Any = getattr(getattr(model, "env", None), "unwrapped", None)
    is_open = hasattr(env, "remotes") and not env.closed
    return is_open and any(any(env.env_is_wrapped(kind)) for kind in _CHANGERS)


def _bounds(space: Any) -> str:
    """Return a short description of a space's bounds and type."""
    if not isinstance(space, gym.spaces.Box):
        return str(space)
    return f"[{space.low.min():g}, {space.high.max():g}] as {space.dtype}"


def _shares_add_up(observations: Any) -> bool:
    """Return whether the observed shares of idle, singleton and collided push REs add up to 1.

    They do in unscaled observations. History entries of all zeros, for unplayed frames, are
    ignored.
    """
    layout = ObservationLayout()
    sums = layout.network(observations[:, : layout.network_size])[..., :3].sum(axis=-1)
    return bool(np.all(np.isclose(sums, 1, atol=1e-4) | (sums == 0)))


def _compare(label: str, trained: Simulator, played: Simulator) -> list[str]:
    """Return a note, in a list, if two simulators differ in their scenario or models.

    The policy `label` was trained on `trained`, and is evaluated on `played`. Raise `GoiaError` if
    their observation models have different names.
    """
    own, given = (each.models.names().get("observation", "built-in") for each in (trained, played))
    if own != given:
        raise GoiaError(
            f"{label} was trained with the observation model {model_text(own)}, not "
            f"{model_text(given)}. Give the same one."
        )
    if trained.models.observation != played.models.observation:
        return [f"{label} was trained with another observation model of the same name."]
    if (trained.scenario, trained.models.names()) == (played.scenario, played.models.names()):
        return []
    return [f"{label} was trained on {scenario_text(trained.scenario, trained.models.names())}."]
