"""What `evaluate`, `sweep` and the rows ask of their common arguments."""

import contextlib
import difflib
import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from baselines import BASELINES
from baselines._names import baseline_name
from goia_env import ENV_IDS, GoiaError, base_seed
from goia_env._internal import FIELDS, PRESETS, whole_number
from goia_lab._policies.advice import owners_of
from goia_lab._policies.seeds import is_run

MAX_EPISODES = 10_000_000


def checked_episodes(episodes: int, seed: int) -> int:
    base_seed("evaluation", seed)
    return whole_number("episodes", episodes, 1, MAX_EPISODES)


def refuse_misplaced(
    function: Callable[..., Any], scenario: object, fields: Mapping[str, Any]
) -> None:
    """Name what would else be called an unknown scenario or field.

    Habit brings the arguments of Stable-Baselines3's `evaluate_policy` here.
    """
    is_id = isinstance(scenario, str) and scenario in ENV_IDS
    if is_id or hasattr(scenario, "step") or "env" in fields or "env_id" in fields:
        raise GoiaError(
            "Give a scenario such as 'bursty', and models= if you have any, in place of an "
            "environment or its id. A policy names the id that it plays in its attribute env_id."
        )
    names_a_rule = (
        isinstance(scenario, str) and baseline_name(scenario) in BASELINES.keys() - PRESETS
    )
    if names_a_rule or hasattr(scenario, "predict"):
        raise GoiaError(
            "A policy stands in place of the scenario. Name the policies together, in Python as "
            "one list such as ['goia', 'goca']."
        )
    if isinstance(scenario, str | os.PathLike) and Path(scenario).suffix.lower() == ".npz":
        raise GoiaError(f"If {scenario} is a site, give the scenario hall and site={scenario}.")
    if _names_a_run(scenario):
        raise GoiaError(
            f"{scenario} is a training run, not a scenario. Name the run among the policies, and "
            "they all play its scenario."
        )
    if foreign := fields.keys() & {"n_eval_episodes", "deterministic"}:
        raise GoiaError(
            f"Drop {min(foreign)}: give episodes=, and actions are always deterministic."
        )
    own = list(inspect.signature(function).parameters)[:-1]
    for name in (name for name in fields if name not in FIELDS):
        if owners := owners_of(name):
            raise GoiaError(
                f"{name} is a baseline's option, not a scenario field. Write it in the policy, as "
                f"in '{owners[0]}:{name}={fields[name]}'."
            )
        nearest = difflib.get_close_matches(name, [*own, *FIELDS], n=1)
        if name in ("threads", "workers", "n_jobs"):
            nearest = ["workers" if "workers" in own else "threads"]
        if nearest and nearest[0] in own:
            raise GoiaError(
                f"{function.__name__}() has no argument {name}. Did you mean {nearest[0]}?"
            )


def _names_a_run(scenario: object) -> bool:
    if not isinstance(scenario, str | os.PathLike) or str(scenario).strip().lower() in PRESETS:
        return False
    path = Path(scenario)
    with contextlib.suppress(OSError):  # as for an overlong name
        return is_run(path) or (path.name == "run.json" and (path.parent / "weights.npz").exists())
    return False
