"""Loads and checks Stable-Baselines3 models that users trained themselves.

Evaluation hands a policy raw observations. A model trained on scaled or wrapped ones would lose
reward without any error, so a model that shows signs of such training is refused.
"""

import re
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from goia_env import GoiaError, GoiaVectorEnv, ObservationLayout, observation_layout
from goia_env._internal import quoted, simulator_of
from goia_lab._policies.spaces import WRAP_IT, require_same_spaces
from goia_lab._process.packages import require_ours
from goia_lab._process.user_code import import_from
from goia_lab._report.notes import scenario_text

_UNLESS = "If that changed neither its observations nor its actions, pass the loaded model.policy."
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "agents.")
_CHANGERS = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.wrappers.FrameStackObservation,
    gym.wrappers.MaxAndSkipObservation,
)
# The settings that tell one recipe from another, where an algorithm has them.
_RECIPE = (
    "policy_class", "policy_kwargs", "gamma", "gae_lambda", "n_steps", "n_envs", "batch_size",
    "n_epochs", "ent_coef", "tau", "_total_timesteps", "learning_rate",
)  # fmt: skip
# What `check_training` reads of a model, beside its spaces.
_TRACES = ("_last_obs", "_last_original_obs", "buffer_size")
_NETWORK = ("policy_class", "policy_kwargs", "observation_space", "action_space")


def is_sb3(policy: object) -> bool:
    """Return whether a policy's `predict` is that of Stable-Baselines3 or sb3-contrib."""
    home = getattr(getattr(policy, "predict", None), "__module__", None)
    return str(home).startswith(("stable_baselines3.", "sb3_contrib."))


def network_of(model: Any) -> Any:
    """Return a model's network, so that a sweep need not copy its buffers and environments."""
    return getattr(model, "policy", model)


def load_zip(file: Path, *, named: bool) -> Any:
    """Load the network in a file that `model.save` wrote, whatever its algorithm.

    Only a file that the user has `named` is unpickled, which may run its code.
    """
    from stable_baselines3.common.save_util import load_from_zip_file
    from stable_baselines3.common.utils import ConstantSchedule

    _refuse_other_archives(file)
    data: Any
    weights: Any
    try:
        if named:
            import_from(Path.cwd())  # for the user's own network classes
            with warnings.catch_warnings(action="ignore"):  # about schedules, which play no part
                data, weights, _ = load_from_zip_file(file, device="cpu")
        else:
            require_ours("agents")
            from agents._internal import read_model

            data, weights = read_model(file, (*_NETWORK, *_TRACES))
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
        remedy = "If it uses your own classes, load it in a file of yours and give FILE.py:NAME."
        if not named:
            remedy = (
                "A folder's code never runs. If you trust it, name the file, or list it in Seeds."
            )
        raise GoiaError(f"{file} does not load as a model ({cause}). {remedy}") from None
    for trace in _TRACES:
        setattr(network, trace, data.get(trace))
    network._training_facts = training_facts(data)
    near = (*file.parent.glob("*.pkl"), *file.with_suffix("").glob("*.pkl"))
    network._beside_normalizer = any("norm" in each.name.lower() for each in near)
    return network


def _refuse_other_archives(file: Path) -> None:
    """Raise a `GoiaError` that says what `file` is, unless `model.save` wrote it."""
    try:
        with zipfile.ZipFile(file) as archive:
            members = archive.namelist()
    except zipfile.BadZipFile:
        raise GoiaError(f"{file} is cut off, or no .zip file. Copy it again.") from None
    if "progress.json" in members:
        raise GoiaError(f"{file} is a run's checkpoint. Name its folder, {quoted(file.parent)}")
    if any(each.endswith("/data.pkl") for each in members):
        raise GoiaError(
            f"{file} is a PyTorch file. Load it in a file of yours, into an object with a method "
            "predict, and give FILE.py:NAME."
        )
    if not {"data", "policy.pth"} <= set(members):
        raise GoiaError(
            f"{file} holds no Stable-Baselines3 model. Give the file that model.save wrote, or a "
            "run's folder. Unpack an archive of runs first."
        )


def training_facts(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the hyperparameters in a Stable-Baselines3 model's attributes or saved data.

    The added key "training" identifies the run: by its seed, else by its start time, else None.
    """
    # Settings are compared as text, since each loaded class or schedule is an object of its own.
    facts = {
        name.lstrip("_"): re.sub(r" at 0x\w+", "", repr(value))
        for name, value in data.items()
        if name in _RECIPE and not (name == "learning_rate" and callable(value))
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

    Raise `GoiaError` if it was not, or may not have been, or if a wrapper changed its actions.
    Return a note, in a list, if it was trained on another scenario.
    """
    simulator, wrappers = simulator_of(env), _wrappers(model)
    for wrapper in wrappers:
        behind = f"{label} was trained behind {type(wrapper).__name__}, which evaluation lacks."
        if isinstance(wrapper, _CHANGERS) or getattr(wrapper, "norm_obs", False):
            raise GoiaError(f"{behind} {WRAP_IT}")
        is_own = not type(wrapper).__module__.startswith(_LIBRARIES)
        if is_own and not isinstance(wrapper, gym.RewardWrapper):
            raise GoiaError(f"{behind} {WRAP_IT} {_UNLESS}")
    if _wrapped_elsewhere(model):
        raise GoiaError(f"{label} was trained behind an observation or action wrapper. {WRAP_IT}")
    if "Maskable" in type(network_of(model)).__name__:
        raise GoiaError(
            f"{label} was trained with action masks, which evaluation lacks. Pass an object whose "
            "predict() gives them to the model."
        )
    trained_on = training_env(model)
    notes = [] if trained_on is None else _compare(label, trained_on, env)
    require_same_spaces(label, model, env)
    last = getattr(model, "_last_obs", None)
    shows_shares = last is not None and isinstance(env, GoiaVectorEnv)  # a UE's are rescaled
    shows_shares &= simulator.models.observation is None
    if last is not None and not (
        all(map(env.single_observation_space.contains, np.asarray(last, np.float32)))
        and (not shows_shares or bool(simulator.models.names()) or _shares_add_up(last))
    ):
        raise GoiaError(
            f"{label} last saw observations that this environment cannot give, as happens behind "
            f"VecNormalize. {WRAP_IT}"
        )
    # A live VecNormalize tells whether it scales more than the rewards, and so do the shares.
    is_known = shows_shares or any(hasattr(each, "norm_obs") for each in wrappers)
    is_beside = last is None and getattr(model, "_beside_normalizer", False)
    if is_beside or (_shows_vec_normalize(model) and not is_known):
        raise GoiaError(f"{label} seems to be trained behind VecNormalize. {WRAP_IT} {_UNLESS}")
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


def _shares_add_up(observations: Any) -> bool:
    """Return whether the observed shares of idle, singleton and collided push REs add up to 1.

    They do in unscaled observations. History entries of all zeros, for unplayed frames, are
    ignored.
    """
    layout = ObservationLayout()
    sums = layout.network(observations[:, : layout.network_size])[..., :3].sum(axis=-1)
    return bool(np.all(np.isclose(sums, 1, atol=1e-4) | (sums == 0)))


def _compare(label: str, trained_on: Any, env: Any) -> list[str]:
    """Return a note, in a list, if two environments differ in their scenario or models.

    The policy `label` was trained on `trained_on`, and plays `env`. Raise `GoiaError` if they
    differ in their observation model or in the features of a UE.
    """
    trained, played = simulator_of(trained_on), simulator_of(env)
    own, given = (each.models.names().get("observation", "built-in") for each in (trained, played))
    if own != given:
        raise GoiaError(f"{label} was trained with the observation model {own}. Give that one.")
    own, given = (
        ", ".join(observation_layout(each.env_id, each.scenario).ue_features)
        for each in (trained_on, env)
    )
    if own != given and played.models.observation is None:
        raise GoiaError(
            f"{label} reads rows of ({own}), not ({given}). Play it on its training's scenario."
        )
    if (trained.scenario, trained.models) == (played.scenario, played.models):
        return []
    return [f"{label} was trained on {scenario_text(trained.scenario, trained.models.names())}."]
