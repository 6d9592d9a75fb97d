"""The axes of a sweep. A *setting* gives each axis one value."""

import functools
import math
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from baselines import BASELINES
from goia_env import GoiaError, ScenarioError
from goia_env._internal import (
    check_grid_size,
    field_name,
    read_axis,
    read_field,
    read_number,
    suggest,
    value_text,
)

# The axes that belong to a policy, not to the scenario.
OPTIONS = frozenset(option for kind in BASELINES.values() for option in kind._axes)

Axes: TypeAlias = dict[str, tuple[Any, ...]]
Over: TypeAlias = Mapping[str, str | Iterable[Any]]


def read_axes(over: Iterable[tuple[str, Any]], num_policies: int) -> Axes:
    """Return each axis's checked values by its name. Refuse a grid that is too large."""
    axes: Axes = {}
    for written, values in over:
        name = _axis_name(written)
        if name in axes:
            raise GoiaError(f"{name} is swept twice. Keep one of them.")
        read = read_number if name in OPTIONS else functools.partial(read_field, name)
        axes[name] = read_axis(name, values, read)
    if not axes:
        raise GoiaError("Name at least one thing to sweep over, such as theta=0:1:0.1.")
    check_grid_size(num_policies * math.prod(map(len, axes.values())), "This sweep")
    return axes


def setting_cells(setting: Mapping[str, Any]) -> dict[str, Any]:
    """Return a setting as a row's cells, in which a site is only its name."""
    return {
        name: str(value) if isinstance(value, str) else value for name, value in setting.items()
    }


def setting_text(setting: Mapping[str, Any]) -> str:
    """Return a setting as text, such as "theta=0.5 num_ues=20"."""
    return " ".join(f"{name}={value_text(value)}" for name, value in setting.items())


def _axis_name(written: object) -> str:
    """Return the name of the scenario field or baseline's option that a user wrote."""
    name = str(written).strip().lower()
    if name in OPTIONS:
        return name
    try:
        return field_name(written)
    except ScenarioError:
        advice = suggest(name, OPTIONS)
        if advice.endswith("?"):
            raise GoiaError(f"Cannot sweep over {reprlib.repr(written)}. {advice}") from None
        raise
