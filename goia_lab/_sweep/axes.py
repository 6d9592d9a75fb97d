"""Types and formats for a sweep's axes, which are the names it varies and their values.

A *setting* gives each axis one value.
"""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from baselines import BASELINES

# The axes that belong to a policy, not to the scenario.
OPTIONS = frozenset(option for kind in BASELINES.values() for option in kind._axes)

Axes: TypeAlias = dict[str, tuple[Any, ...]]
Over: TypeAlias = Mapping[Any, str | Iterable[Any]]  # by a name, or by a tuple of tied names


def setting_cells(setting: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of {swept name: value} for a results row, with a site reduced to its name."""
    return {
        name: str(value) if isinstance(value, str) else value for name, value in setting.items()
    }
