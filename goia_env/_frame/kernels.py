"""What a kernel's signature says.

A kernel, `kernel(worlds, ...)`, does one part of a frame for a block of worlds. It gets each
further argument by its name from what the stages have declared, so its signature lists all that it
can see. An argument is read-only, unless it is a scratch buffer or is marked `Out` or `InOut`. A
kernel that calls a user's model is not compiled, and has the form `kernel(host, worlds, ...)`.
"""

import functools
import inspect
import typing
from collections.abc import Callable
from typing import Annotated, NamedTuple, TypeVar

Kernel = Callable[..., None]
Argument = TypeVar("Argument")
AnyKernel = TypeVar("AnyKernel", bound=Kernel)

Out = Annotated[Argument, "out"]  # the kernel fills it
InOut = Annotated[Argument, "in and out"]  # the kernel changes what it holds


class Listed(NamedTuple):
    """A type annotation that says which UEs a kernel's `work` argument holds.

    An example is `work: Annotated[WorkList, Listed("the requests")]`.
    """

    who: str


class Use(NamedTuple):
    """What a kernel does with one argument."""

    reads: bool
    writes: bool
    listed: str | None  # for the work list, who is on it


def sees_truth(kernel: AnyKernel) -> AnyKernel:
    """Mark a kernel as allowed to read true state, as it models a measurement or a UE's view."""
    kernel.sees_truth = True  # type: ignore[attr-defined]
    return kernel


@functools.cache
def runs_in_python(kernel: Kernel) -> bool:
    """Tell whether a kernel calls a user's model through a `host`, and so is not compiled."""
    return next(iter(inspect.signature(kernel).parameters)) == "host"


@functools.cache
def uses(kernel: Kernel) -> dict[str, Use]:
    """Return how a kernel reads or writes each of its arguments after `worlds`, by name."""
    hints, found = typing.get_type_hints(kernel, include_extras=True), {}
    for name in list(inspect.signature(kernel).parameters)[2 if runs_in_python(kernel) else 1 :]:
        marks = getattr(hints.get(name), "__metadata__", ())
        listed = next((mark.who for mark in marks if isinstance(mark, Listed)), None)
        found[name] = Use("out" not in marks, "out" in marks or "in and out" in marks, listed)
    return found


def lists_ues(kernel: Kernel) -> bool:
    """Tell whether a kernel writes `work`, the list of UEs that the next kernels process."""
    return "work" in uses(kernel) and uses(kernel)["work"].writes


def last_change_of_list(kernels: list[Kernel]) -> Kernel | None:
    """Return the last of `kernels` that changes which UEs later kernels process, or None.

    A kernel that runs in Python counts, since the work list of those UEs does not survive it.
    """
    return next((each for each in kernels[::-1] if lists_ues(each) or runs_in_python(each)), None)


def name_of(kernel: Kernel) -> str:
    """Name a kernel with its module, such as "pull._solve_knapsack"."""
    return f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"


def subpackage_of(function: Callable[..., object]) -> str:
    """Name the folder of a function's module, such as "network"."""
    return function.__module__.rpartition(".")[0].rpartition(".")[2]
