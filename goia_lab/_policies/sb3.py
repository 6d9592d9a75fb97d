"""Stable-Baselines3 models that users trained themselves.

Evaluation hands a policy raw observations. A model that learned from others would lose reward
without any error, so every sign of that is looked for.
"""

import sys
import warnings
import zipfile
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from goia_env import GoiaError, GoiaVectorEnv, ObservationLayout
from goia_env._internal import Simulator, simulator_of
from goia_lab._report.notes import scenario_text

_WRAP_IT = "Pass an object whose predict() applies the same change, and then calls the model."
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "agents.")
_CHANGERS = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.wrappers.FrameStackObservation,
    gym.wrappers.MaxAndSkipObservation,
)


def is_sb3(policy: object) -> bool:
    """Whether its `predict` is that of Stable-Baselines3, or of its contributed algorithms."""
    home = getattr(getattr(policy, "predict", None), "__module__", None)
    return str(home).startswith(("stable_baselines3.", "sb3_contrib."))


def load_zip(file: Path) -> Any:
    """The network in a file that `model.save` wrote, of any algorithm. This unpickles it."""
    from stable_baselines3.common.save_util import load_from_zip_file

    if not file.is_file():
        raise GoiaError(f"There is no file {file}. Check the path.")
    if not zipfile.is_zipfile(file):
        raise GoiaError(f"{file} is cut off, or is not a zip file. Copy or save it again.")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # for the user's own network classes
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about schedules, which playing does not need
            data: Any
            data, weights, _ = load_from_zip_file(file, device="cpu")
        keywords = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
        spaces = data["observation_space"], data["action_space"]
        network = data["policy_class"](*spaces, lambda _: 0.0, **keywords)
        network.load_state_dict(weights["policy"])
    except Exception as problem:
        cause = f"{type(problem).__name__}: {problem}".partition("\n")[0][:200]
        raise GoiaError(
            f"{file} is not a Stable-Baselines3 model that loads here ({cause}). If it uses your "
            "own classes, load it in a file of yours and give FILE.py:NAME."
        ) from None
    for trace in ("_last_obs", "_last_original_obs"):
        setattr(network, trace, data.get(trace))
    return network


def training_env(model: Any) -> Any:
    """One of our environments on which the model is being trained, if it still holds one."""
    base = getattr(getattr(model, "env", None), "unwrapped", None)
    env = getattr(base, "batch", None) or next(iter(getattr(base, "envs", ())), None)
    env = getattr(env, "unwrapped", None)
    return env if hasattr(env, "_simulator") else None


def check_training(label: str, model: Any, env: GoiaVectorEnv) -> list[str]:
    """Refuse a model that is known to have seen other observations. Return notes on any doubt."""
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
    if last is not None and not simulator.models.names() and not _shares_add_up(last):
        notes.append(f"{label} last saw observations unlike the built-in ones. Were they scaled?")
    # Only VecNormalize sets this. Whether it scaled more than rewards would show in `last`.
    unseen = last is None or simulator.models.observation is not None
    unseen &= not any(hasattr(each, "norm_obs") for each in wrappers)
    if unseen and getattr(model, "_last_original_obs", None) is not None:
        notes.append(
            f"{label} was trained behind VecNormalize. If that scaled its observations, these "
            f"figures are wrong. {_WRAP_IT}"
        )
    if (trained_on := training_env(model)) is not None:
        notes += _compare(label, simulator_of(trained_on), simulator)
    return notes


def _wrappers(model: Any) -> list[Any]:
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
    """In the processes of a SubprocVecEnv."""
    env: Any = getattr(getattr(model, "env", None), "unwrapped", None)
    is_open = hasattr(env, "remotes") and not env.closed
    return is_open and any(any(env.env_is_wrapped(kind)) for kind in _CHANGERS)


def _bounds(space: Any) -> str:
    if not isinstance(space, gym.spaces.Box):
        return str(space)
    return f"[{space.low.min():g}, {space.high.max():g}] as {space.dtype}"


def _shares_add_up(observations: Any) -> bool:
    """A played frame's idle, singleton and collided shares add up to 1."""
    layout = ObservationLayout()
    sums = layout.network(observations[:, : layout.network_size])[..., :3].sum(axis=-1)
    return bool(np.all(np.isclose(sums, 1, atol=1e-4) | (sums == 0)))


def _compare(label: str, trained: Simulator, played: Simulator) -> list[str]:
    own, given = (each.models.names().get("observation", "built-in") for each in (trained, played))
    if own != given:
        raise GoiaError(
            f"{label} was trained with the observation model {own}, not {given}. Give the same one."
        )
    if trained.models.observation != played.models.observation:
        return [f"{label} was trained with another observation model of the same name."]
    if (trained.scenario, trained.models.names()) == (played.scenario, played.models.names()):
        return []
    return [f"{label} was trained on {scenario_text(trained.scenario, trained.models.names())}."]
