"""The hyperparameters: their defaults for each pairing of id and algorithm, and overrides."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from goia_env import GoiaError, Scenario, observation_layout
from goia_env._internal import (
    ADMISSION,
    SCHEDULE,
    THRESHOLD,
    THRESHOLD_DISCRETE,
    UE_THRESHOLD,
    Reader,
    choice,
    count,
    flag,
    plain_name,
    read_named,
    real,
    sequence,
    suggest,
)

Settings = dict[str, Any]

_OWN_READERS: dict[str, Reader] = {
    "n_envs": count(1, 65_536),
    "policy": choice("mlp", "shared", "local"),
    "log_scale": flag,
    "net_arch": sequence(count(1, 2048), 1, 8, "[64, 64]"),
    "log_std_init": real(-10, 2),
    "lr_decay": flag,
    "credit": choice("team", "ue", "priced"),
    "copies": count(1, 65_536),
}
# These settings go to Stable-Baselines3 under the same name.
SB3_READERS: dict[str, Reader] = {
    "learning_rate": real(1e-12, 1),
    "gamma": real(0, 1),
    "gae_lambda": real(0, 1),
    "n_steps": count(1, 1_000_000),
    "n_epochs": count(1, 1000),
    "batch_size": count(2, 10_000_000),
    "clip_range": real(1e-6, 10),
    "ent_coef": real(0, 100),
    "vf_coef": real(0, 100),
    "max_grad_norm": real(1e-6, 1e6),
    "buffer_size": count(1, 100_000_000),
    "learning_starts": count(0, 100_000_000),
    "train_freq": count(1, 1_000_000),
    "gradient_steps": count(1, 1_000_000),
    "tau": real(0, 1),
    "target_update_interval": count(1, 100_000_000),
    "exploration_fraction": real(1e-6, 1),
    "exploration_final_eps": real(0, 1),
}
_READERS = _OWN_READERS | SB3_READERS

_COMMON: Settings = {"policy": "mlp", "net_arch": (64, 64), "lr_decay": True, "gamma": 0.0}
_ON_POLICY = _COMMON | {
    "log_scale": False,
    "log_std_init": -1.5,
    "gae_lambda": 0.8,
    "ent_coef": 0.0,
    "vf_coef": 0.5,
    "max_grad_norm": 0.5,
}
_OFF_POLICY = _COMMON | {
    "n_envs": 64,
    "learning_rate": 1e-3,
    "batch_size": 256,
    "buffer_size": 100_000,
    "learning_starts": 6400,
    "train_freq": 1,
    "gradient_steps": 1,
}
_BY_ALGORITHM: dict[str, Settings] = {
    "ppo": _ON_POLICY
    | {
        "n_envs": 256,
        "n_steps": 25,
        "n_epochs": 3,
        "batch_size": 640,
        "learning_rate": 5e-3,
        "log_std_init": -1.7,
        "clip_range": 0.2,
        "credit": "team",
        "copies": 4,
    },
    "a2c": _ON_POLICY | {"n_envs": 128, "n_steps": 5, "learning_rate": 2e-3},
    "sac": _OFF_POLICY | {"tau": 0.01},
    "dqn": _OFF_POLICY
    | {"target_update_interval": 6400, "exploration_fraction": 0.5, "exploration_final_eps": 0.05},
}
ALGORITHMS = tuple(_BY_ALGORITHM)

_SHARED: Settings = {"policy": "shared", "net_arch": (16, 16)}
_SHARED_PPO = _SHARED | {
    "credit": "ue",
    "n_epochs": 1,
    "batch_size": 512,
    "n_steps": 20,
    "learning_rate": 1e-2,
}
_SHARED_A2C = _SHARED | {"learning_rate": 5e-3}
# An index is a product of powers, which logarithms make easy.
_WEIGHTS: Settings = {"log_scale": True, "log_std_init": -2.0}
_SMALL_BATCHES: Settings = {"n_envs": 64, "n_steps": 10, "batch_size": 128}
_SCHEDULE_PPO = _SHARED_PPO | _WEIGHTS | _SMALL_BATCHES | {"learning_rate": 3e-3}
# The default number of steps, and the settings that differ, for each pairing that can work.
_PAIRINGS: dict[tuple[str, str], tuple[int, Settings]] = {
    ("ppo", THRESHOLD): (384_000, {}),
    ("ppo", THRESHOLD_DISCRETE): (384_000, {}),
    ("ppo", ADMISSION): (384_000, _SHARED_PPO),
    ("ppo", UE_THRESHOLD): (640_000, _SHARED_PPO | {"log_std_init": -1.0}),
    ("ppo", SCHEDULE): (128_000, _SCHEDULE_PPO),
    ("a2c", THRESHOLD): (640_000, {}),
    ("a2c", THRESHOLD_DISCRETE): (640_000, {}),
    ("a2c", ADMISSION): (384_000, _SHARED_A2C),
    ("a2c", UE_THRESHOLD): (640_000, _SHARED_A2C | {"log_std_init": -0.5}),
    ("a2c", SCHEDULE): (640_000, _SHARED_A2C | _WEIGHTS),
    ("sac", THRESHOLD): (192_000, {}),
    ("sac", UE_THRESHOLD): (96_000, _SHARED),
    ("sac", SCHEDULE): (96_000, _SHARED),
    ("dqn", THRESHOLD_DISCRETE): (384_000, {}),
}


class _StateDefaults(NamedTuple):
    """Default hyperparameters for one way in which an action's effect outlasts its frame.

    Each algorithm takes those of `settings` that it has.
    """

    settings: Settings
    pairings: Mapping[tuple[str, str], tuple[int, Settings]] = {}


_TWIN_PPO: Settings = {"n_steps": 10, "batch_size": 256}
_DRIFTING_PPO = _TWIN_PPO | {"policy": "local", "gae_lambda": 0.2, "net_arch": (32, 16)}
# A slow UE waits long for its turn, so a short horizon starves it.
_PULL_PPO: Settings = {"gamma": 0.98, "gae_lambda": 0.8, "log_std_init": -1.0, "credit": "priced"}
# One delivery corrects many UEs' errors, so a UE's own part says little of its merit.
_FIELD_PPO = _TWIN_PPO | {"credit": "team", "copies": 8, "net_arch": (32, 16)}
# The errors of 200 UEs drown one UE's effect on the others, so under admission a price stands in.
_FLEET_PPO: Settings = {"n_envs": 64, "n_steps": 10, "batch_size": 64, "net_arch": (32, 16)}
_PRICED_PPO = _FLEET_PPO | {"policy": "local", "credit": "priced"}
# By a feature that the twin adds to a UE's row. Correcting a slow process pays for many frames.
_TWINS = {
    "step_size": _StateDefaults(
        {"gamma": 0.9, "gae_lambda": 0.6},  # a longer horizon only added noise
        {
            ("ppo", ADMISSION): (768_000, _DRIFTING_PPO),
            ("ppo", UE_THRESHOLD): (512_000, _TWIN_PPO),
            ("ppo", SCHEDULE): (128_000, _PULL_PPO),
        },
    ),
    "influence": _StateDefaults(
        {"gamma": 0.9, "gae_lambda": 0.6, "log_scale": True, "log_std_init": -0.5},
        {
            ("ppo", ADMISSION): (2_048_000, _FIELD_PPO | {"policy": "local"}),
            ("ppo", UE_THRESHOLD): (3_584_000, _FIELD_PPO | {"learning_rate": 0.02}),
        },
    ),
    "gap_m": _StateDefaults(
        {"gamma": 0.9, "gae_lambda": 0.6, "log_scale": True, "log_std_init": -0.5},
        {
            ("ppo", ADMISSION): (128_000, _PRICED_PPO),
            ("ppo", UE_THRESHOLD): (256_000, _FLEET_PPO),
        },
    ),
}
# A delivery lowers the UE's later V, though the rows show no twin.
_DRIFT = _StateDefaults({"gamma": 0.5, "gae_lambda": 0.5})
# A reading that is held back or lost can be pushed again, within its deadline.
_QUEUES = _StateDefaults(
    {"gamma": 0.8, "gae_lambda": 0.6},
    {("ppo", ADMISSION): (64_000, _PRICED_PPO | {"net_arch": (16, 16)})},
)
# A delivery keeps the age low until the next one, many frames later.
_AGES = _StateDefaults(
    {"gamma": 0.95, "gae_lambda": 0.8},
    {("ppo", ADMISSION): (128_000, _FLEET_PPO | {"policy": "local"})},
)
# Only an action's own frame pays.
_NO_STATE = _StateDefaults({})
# Past IRSA's collapse every θ earns nothing. Narrow exploration can miss that edge for good, and
# a long step can fall over it.
_IRSA_PPO: Settings = {
    "log_std_init": -1.0,
    "learning_rate": 1.5e-3,
    "n_envs": 128,
    "n_epochs": 6,
    "batch_size": 400,
}

_SETTINGS_OF_OLDER_RUNS: Settings = {"credit": "team", "copies": 1, "log_scale": False}

_OWN_MODEL = "For that, train your own model on agents.GoiaVecEnv."
_SB3_ADVICE = {
    "total_timesteps": "Give steps.",
    "policy_kwargs": "Use the settings net_arch and log_std_init.",
    "env": "Give the scenario and env_id.",
    "tensorboard_log": "Every run has the folder tensorboard.",
    "callback": _OWN_MODEL,
    "device": _OWN_MODEL,
}


def algorithm_name(written: object, env_id: str) -> str:
    """Return the algorithm's name in lower case, or raise if it cannot play `env_id`."""
    algo = str(getattr(written, "__name__", written)).strip().lower()
    if algo not in ALGORITHMS:
        raise GoiaError(f"Unknown algorithm {written!r}. {suggest(algo, ALGORITHMS)}")
    if (algo, env_id) not in _PAIRINGS:
        ids = " or ".join(id_ for each, id_ in _PAIRINGS if each == algo)
        others = " or ".join(each for each, id_ in _PAIRINGS if id_ == env_id)
        raise GoiaError(
            f"{algo} cannot take the action space of {env_id}. Train it on {ids}, or use {others}."
        )
    return algo


def _state_defaults(scenario: Scenario) -> _StateDefaults:
    if scenario.objective == "age" or scenario.voi_model == "age":
        return _AGES
    if scenario.has_queues:
        return _QUEUES
    features = observation_layout(ADMISSION, scenario).ue_features
    without_features = _DRIFT if scenario.has_twin else _NO_STATE
    return next((_TWINS[name] for name in features if name in _TWINS), without_features)


def default_steps(algo: str, env_id: str, scenario: Scenario) -> int:
    return {**_PAIRINGS, **_state_defaults(scenario).pairings}[algo, env_id][0]


def default_settings(algo: str, env_id: str, scenario: Scenario, *, rows: bool) -> Settings:
    """Return the default hyperparameters. `rows` says that each UE has an observation row."""
    settings, state = _BY_ALGORITHM[algo] | _PAIRINGS[algo, env_id][1], _state_defaults(scenario)
    settings |= {name: value for name, value in state.settings.items() if name in settings}
    if (algo, env_id) in state.pairings:
        settings |= state.pairings[algo, env_id][1]
    if scenario.push == "irsa" and (algo, env_id) == ("ppo", THRESHOLD):
        settings |= _IRSA_PPO
    if not rows:
        settings |= {name: _COMMON[name] for name in _SHARED}
    if env_id not in (THRESHOLD, UE_THRESHOLD, SCHEDULE):
        settings.pop("log_std_init", None)
    return settings


def read_settings(
    overrides: Mapping[str, Any],
    algo: str,
    env_id: str,
    scenario: Scenario,
    *,
    rows: bool,
    own_reward: bool = False,
) -> Settings:
    """Return all hyperparameters: the defaults, with the user's `overrides` parsed and checked.

    `rows` says that the observation has a row for each UE, and `own_reward` that a user's model
    gives the reward.
    """
    settings = default_settings(algo, env_id, scenario, rows=rows)
    given: Settings = {}
    for written, value in overrides.items():
        name = plain_name(written)
        if name not in settings:
            advice = _SB3_ADVICE.get(name) or suggest(name, settings)
            raise GoiaError(f"{algo} on {env_id} has no setting {written!r}. {advice}")
        if name in given:
            raise GoiaError(f"The setting {name} is given twice. Keep one of them.")
        given[name] = read_named(f"The setting {name}", _READERS[name], value)
    settings |= given
    _check_policy(settings, given, env_id, rows=rows)
    if algo == "ppo":
        _check_ppo(settings, given, own_reward=own_reward)
    return settings


def _check_policy(settings: Settings, given: Settings, env_id: str, *, rows: bool) -> None:
    """Raise `GoiaError` if settings["policy"] does not suit `env_id` or the observation.

    `rows` says that the observation has a row for each UE. For `policy=local`, also turn
    `log_scale` on in `settings`, unless the user's `given` settings turn it off.
    """
    policy = settings["policy"]
    if policy == "local" and env_id != ADMISSION:
        raise GoiaError(
            f"policy=local is for {ADMISSION}, where each UE decides. On {env_id} the network "
            "does: change the id, or drop the setting."
        )
    if policy != "mlp" and not rows:
        raise GoiaError(
            f"policy={policy} needs the built-in observation of an id with an action per UE, or "
            "a model that keeps its network's part, then widens each UE's row, and says so in its "
            "attribute layout. Use policy=mlp."
        )
    if policy == "local":
        settings["log_scale"] = given.get("log_scale", True)


def _check_ppo(settings: Settings, given: Settings, *, own_reward: bool) -> None:
    """Adapt PPO's `credit` and `copies` in `settings` to the other settings, in place.

    Raise `GoiaError` if that contradicts the user's `given` values, or a rollout has one frame.
    """
    if settings["n_envs"] * settings["n_steps"] < 2:
        raise GoiaError("ppo needs n_envs x n_steps of at least 2. Raise one of them.")
    if settings["policy"] == "mlp":
        if (credit := given.get("credit", "team")) != "team":
            raise GoiaError(f"credit={credit} needs policy=shared or local. Use credit=team.")
        settings["credit"] = "team"
    if own_reward and settings["credit"] == "priced":
        if "credit" in given:
            raise GoiaError("credit=priced cannot price a reward model's units. Use credit=ue.")
        settings["credit"] = "ue"
    settings["copies"] = math.gcd(settings["copies"], settings["n_envs"])
    if given.get("copies", settings["copies"]) != settings["copies"]:
        raise GoiaError(f"copies must divide n_envs, which is {settings['n_envs']}. Change one.")


def stored_settings(stored: Any, algo: str) -> Settings:
    """Return a saved run's hyperparameters, with those that it predates at their former values."""
    known = _BY_ALGORITHM[algo]
    earlier = {name: value for name, value in _SETTINGS_OF_OLDER_RUNS.items() if name in known}
    return earlier | dict(stored)


def warn_of_unused_settings(overrides: Iterable[str], settings: Settings, steps: int) -> None:
    """Warn of each setting that the others leave without an effect."""
    given, idle = set(map(plain_name, overrides)), {}
    if settings["gamma"] == 0:
        idle["gae_lambda"] = "gamma is 0"
        if settings.get("copies", 1) > 1:
            idle["vf_coef"] = "gamma=0 with several copies needs no critic"
    for name in sorted(given & set(idle)):
        warnings.warn(f"The setting {name} has no effect, since {idle[name]}.", stacklevel=4)
    if settings.get("learning_starts", 0) >= steps:
        warnings.warn(
            f"The agent will stay untrained: learning_starts is {settings['learning_starts']:,}, "
            f"and the run has {steps:,} steps. Lower the first, or raise the second.",
            stacklevel=4,
        )


def refuse_settings_among(keywords: Iterable[str]) -> None:
    """Refuse Stable-Baselines3's keywords, which `train` would take for scenario fields."""
    for name in keywords:
        if name in _READERS or name in _SB3_ADVICE:
            advice = _SB3_ADVICE.get(name, f"Write settings={{{name!r}: ...}}.")
            raise GoiaError(f"train() has no argument {name}. {advice}")
