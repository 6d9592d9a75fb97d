"""Checks of the arguments that `evaluate`, `sweep`, `frame_rows` and `ue_rows` share."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from goia_env import GoiaError, base_seed
from goia_env._internal import MAX_THREADS, field_name, whole_number
from goia_lab._policies.advice import owners_of, where_it_belongs

MAX_EPISODES = 10_000_000


def checked_episodes(episodes: int, seed: int) -> int:
    """Return `episodes` as an int. Raise `GoiaError` if it or `seed` is invalid."""
    base_seed("evaluation", seed)
    return whole_number("episodes", episodes, 1, MAX_EPISODES)


def check_workers(workers: int | None) -> None:
    """Raise `GoiaError` unless `workers` is None or a possible number of processes."""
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
