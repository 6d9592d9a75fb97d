"""The benchmark's tasks: a preset and an action under one id, for tools that take only an id."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple


class NamedTask(NamedTuple):
    """The preset and the environment id behind the Gymnasium id of one benchmark task."""

    scenario: str  # a preset
    env_id: str  # the id whose actions and observations it has


NAMED_TASKS: Mapping[str, NamedTask] = MappingProxyType(
    {
        "GoiaBursty-v0": NamedTask("bursty", "GoiaThreshold-v0"),
        "GoiaFactory-v0": NamedTask("factory", "GoiaThreshold-v0"),
        "GoiaTwin-v0": NamedTask("twin", "GoiaAdmission-v0"),
        "GoiaField-v0": NamedTask("field", "GoiaAdmission-v0"),
        "GoiaFleet-v0": NamedTask("fleet", "GoiaAdmission-v0"),
        "GoiaAlarms-v0": NamedTask("alarms", "GoiaAdmission-v0"),
        "GoiaPull-v0": NamedTask("pull", "GoiaSchedule-v0"),
    }
)
TASK_IDS = tuple(NAMED_TASKS)


def named_task(name: object) -> NamedTask | None:
    """Look up a task by its id, with or without the prefix "goia_env:". Anything else is None."""
    return (
        NAMED_TASKS.get(name.strip().removeprefix("goia_env:")) if isinstance(name, str) else None
    )
