"""Checks of the arguments that `evaluate`, `sweep`, `frame_rows` and `ue_rows` share."""

import difflib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from baselines import BASELINES
from goia_env import ENV_IDS, GoiaError, base_seed
from goia_env._internal import FIELDS, PRESETS, suggest, whole_number
from goia_lab._policies.advice import owners_of, where_it_belongs

MAX_EPISODES = 10_000_000


def checked_episodes(episodes: int, seed: int) -> int:
    """Return the number of episodes as an int, after checking it and the seed."""
    base_seed("evaluation", seed)
    return whole_number("episodes", episodes, 1, MAX_EPISODES)


def refuse_misplaced(
    function: Callable[..., Any], scenario: object, fields: Mapping[str, Any]
) -> None:
    """Raise for arguments of `function` that would else be called an unknown scenario or field."""
    is_other_name = isinstance(scenario, str) and scenario in {*ENV_IDS, *BASELINES} - {*PRESETS}
    if is_other_name or hasattr(scenario, "step") or hasattr(scenario, "predict"):
        raise GoiaError(
            "Give a scenario such as 'bursty' in place of an environment or a policy. Several "
            "policies go in as one list, and each names its id in the attribute env_id."
        )
    arguments = list(inspect.signature(function).parameters)[:-1]
    for name in (name for name in fields if name not in FIELDS):
        if owners_of(name):
            raise GoiaError(f"{name} is no scenario field. {where_it_belongs(name, fields[name])}")
        nearest = difflib.get_close_matches(name, [*arguments, *FIELDS], n=1)
        if nearest and nearest[0] in arguments:
            raise GoiaError(
                f"{function.__name__}() has no argument {name}. {suggest(name, arguments)}"
            )
