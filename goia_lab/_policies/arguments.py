"""Checks the arguments of evaluations and sweeps, and says where a misplaced one belongs."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from baselines import BASELINES
from goia_env import GoiaError, base_seed
from goia_env._internal import (
    FIELDS,
    MAX_THREADS,
    PRESETS,
    field_name,
    plain_name,
    quoted,
    whole_number,
)

MAX_EPISODES = 10_000_000
OWN_MODELS_HINT = (
    "To compare models, give each policy its own: goia goia@FILE.py:NAME on the command line, or "
    "['goia', ('goia', MODELS)] in Python."
)


def checked_episodes(episodes: int, seed: int) -> int:
    """Return `episodes` as an int. Raise `GoiaError` if it or `seed` is invalid."""
    base_seed("evaluation", seed)
    return whole_number("episodes", episodes, 1, MAX_EPISODES)


def check_workers(workers: int | None, cluster: str | None = None) -> None:
    """Raise `GoiaError` unless `workers` is None or a possible number of processes."""
    if workers is not None and cluster is not None:
        raise GoiaError("A cluster has its own workers. Give --workers or --cluster, not both.")
    if workers is not None:
        whole_number("workers", workers, 1, MAX_THREADS)


def refuse_misplaced(function: Callable[..., Any], fields: Mapping[str, Any]) -> None:
    """Raise `GoiaError` if a keyword in `fields`, passed to `function`, is no scenario field.

    The message says where a baseline's option goes, or suggests a similar field or argument.
    """
    arguments = list(inspect.signature(function).parameters)[:-1]
    for name in fields:
        if owners_of(name):
            raise GoiaError(f"{name} is no scenario field. {where_it_belongs(name, fields[name])}")
        field_name(name, arguments)


def owners_of(option: str) -> list[str]:
    """Return the names of the baselines that have an option, such as "theta"."""
    return [name for name, kind in BASELINES.items() if option in kind._axes]


def where_it_belongs(name: str, value: object = "VALUE") -> str:
    """Return a sentence that tells the user how to write `name` on the command line.

    The result is "" unless `name` is a baseline's option, a scenario field or a preset.
    """
    name = plain_name(name)
    if owners := owners_of(name):
        return f"A baseline's option goes in its name, as in {owners[0]}:{name}={value}."
    if name.partition(".")[0] in FIELDS:
        return f"For the scenario's field, write --set {quoted(f'{name}={value}')}."
    return f"For the scenario, write --scenario {name}." if name in PRESETS else ""
