"""What a step's signature says.

A step is a kernel, `step(worlds, ...)`, which gets each further argument by its name from what
the stages have declared. So its signature lists all that it can see. An argument is read-only,
unless it is a workspace or is marked `Out` or `InOut`. A step that calls a user's model runs in
Python instead, as `step(host, worlds)`.
"""

import functools
import inspect
import typing
from collections.abc import Callable
from typing import Annotated, NamedTuple, TypeVar

Kernel = Callable[..., None]
Argument = TypeVar("Argument")
AnyStep = TypeVar("AnyStep", bound=Kernel)

Out = Annotated[Argument, "out"]  # the step fills it
InOut = Annotated[Argument, "in and out"]  # the step changes what it holds


class Listed(NamedTuple):
    """Who is on the work list, as in `work: Annotated[WorkList, Listed("the requests")]`."""

    who: str


class Use(NamedTuple):
    """What a step does with one argument."""

    reads: bool
    writes: bool
    listed: str | None


def sees_truth(step: AnyStep) -> AnyStep:
    """Marks a measurement, or what a UE knows of itself: it may read the truth in any room."""
    step.sees_truth = True  # type: ignore[attr-defined]
    return step


@functools.cache
def runs_in_python(step: Kernel) -> bool:
    return next(iter(inspect.signature(step).parameters)) == "host"


@functools.cache
def uses(step: Kernel) -> dict[str, Use]:
    """A kernel's arguments after the first, in order."""
    if runs_in_python(step):
        return {}
    hints, found = typing.get_type_hints(step, include_extras=True), {}
    for name in list(inspect.signature(step).parameters)[1:]:
        marks = getattr(hints.get(name), "__metadata__", ())
        listed = next((mark.who for mark in marks if isinstance(mark, Listed)), None)
        found[name] = Use("out" not in marks, "out" in marks or "in and out" in marks, listed)
    return found


def lists_ues(step: Kernel) -> bool:
    return "work" in uses(step) and uses(step)["work"].writes


def last_change_of_list(steps: list[Kernel]) -> Kernel | None:
    """The last of `steps` that lists UEs, or that loses the work list by running in Python."""
    return next((each for each in reversed(steps) if lists_ues(each) or runs_in_python(each)), None)


def name_of(step: Kernel) -> str:
    """Such as "pull._schedule"."""
    return f"{step.__module__.rpartition('.')[2]}.{step.__name__}"


def subpackage_of(step: Kernel) -> str:
    """The folder of its module, such as "network"."""
    return step.__module__.rpartition(".")[0].rpartition(".")[2]
