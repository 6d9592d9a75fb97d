"""The axes of a sweep, from lists and ranges as people write them."""

import functools
import itertools
import math
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from baselines import BASELINES
from goia_env import GoiaError, ScenarioError
from goia_env._internal import (
    MAX_POINTS,
    field_name,
    read_axis,
    read_field,
    read_number,
    suggest,
    too_many,
    value_text,
)
from goia_lab._policies.advice import OWN_MODELS_HINT

# The axes that belong to a policy, not to the scenario.
OPTIONS = frozenset(option for kind in BASELINES.values() for option in kind._axes)

Axes: TypeAlias = dict[str, tuple[Any, ...]]
Over: TypeAlias = Mapping[str, str | Iterable[Any]]


def read_axes(over: Iterable[tuple[str, Any]], num_policies: int) -> Axes:
    """Clean names and values, once it is known that the grid is not absurdly large."""
    axes: Axes = {}
    for written, values in over:
        name = _axis_name(written)
        if name in axes:
            raise GoiaError(f"{name} is swept twice. Keep one of them.")
        read = read_number if name in OPTIONS else functools.partial(read_field, name)
        axes[name] = read_axis(name, values, read)
    if not axes:
        raise GoiaError("Name at least one thing to sweep over, such as theta=0:1:0.1.")
    points = num_policies * math.prod(map(len, axes.values()))
    if points > MAX_POINTS:
        raise too_many(f"This sweep has {points} points")
    return axes


def places(axes: Axes) -> list[dict[str, Any]]:
    """Every combination of the axes' values. The last axis changes fastest."""
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def plain_place(place: Mapping[str, Any]) -> dict[str, Any]:
    """For a row, in which a site is just its name."""
    return {name: str(value) if isinstance(value, str) else value for name, value in place.items()}


def place_text(place: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={value_text(value)}" for name, value in place.items())


def _axis_name(written: object) -> str:
    name = str(written).strip().lower()
    if name in OPTIONS:
        return name
    if name in ("models", "model"):
        raise GoiaError(f"Models are not swept over. {OWN_MODELS_HINT}")
    if name in ("seed", "seeds"):
        raise GoiaError(
            "Seeds are not swept over: raise --episodes for more traffic, or name a folder of runs "
            "as one policy for several trainings."
        )
    if name in ("scenario", "preset", "policy", "policies", "episodes"):
        raise GoiaError(
            "Only scenario fields and baselines' options are swept. List the policies, and run "
            "one sweep for each scenario or number of episodes."
        )
    try:
        return field_name(written)
    except ScenarioError:
        advice = suggest(name[:80], OPTIONS)
        if advice.endswith("?"):
            raise GoiaError(f"Cannot sweep over {reprlib.repr(written)}. {advice}") from None
        raise
