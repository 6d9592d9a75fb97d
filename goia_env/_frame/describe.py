"""A plan as text: what `goia frame` prints."""

import itertools
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from goia_env._frame.kernels import Kernel, name_of, runs_in_python, uses
from goia_env._frame.plan import Declaration, Kind, Plan

_HEADINGS = {
    Kind.ARRAY: "Arrays, which last from frame to frame (N worlds)",
    Kind.COUNT: "Whole numbers in info",
    Kind.AMOUNT: "Real numbers in info",
    Kind.BY_CLASS: "Those numbers by class",
    Kind.FEATURE: "Entries of each UE's row in the observation",
    Kind.BUFFER: "Columns of the work list, which last until other UEs are listed",
    Kind.SCRATCH: "Workspaces, which last for one step",
    Kind.CONSTANT: "Constants",
}


def describe(plan: Plan, width: int = 100) -> str:
    """The steps in order, then each name with its shape and meaning."""
    phases = {
        "As an episode starts": plan.start,
        "As a frame begins, before the action": plan.begin,
        "The frame": plan.play,
        "Once it is played": plan.close,
        "When its record is read": plan.details,
    }
    numbers = itertools.count(1)
    parts = [(heading, list(_steps(steps, numbers))) for heading, steps in phases.items()]
    for kind, heading in _HEADINGS.items():
        names = plan.of_kind(kind).items()
        parts.append((heading, [_name(plan, name, each) for name, each in names]))
    parts.append(("Aliases", [(name, f"is {other}") for name, other in plan.aliases.items()]))
    margin = min(2 + max(len(left) for _, lines in parts for left, _ in lines), width // 2)
    blocks = [
        "\n".join([heading, *(_wrapped(*line, margin, width) for line in lines)])
        for heading, lines in parts
        if lines
    ]
    return "\n\n".join(blocks)


def _wrapped(left: str, right: str, margin: int, width: int) -> str:
    first = f"  {left}".ljust(margin + 1) + " "
    return textwrap.fill(right, width, initial_indent=first, subsequent_indent=" " * (margin + 2))


def _steps(steps: list[Kernel], numbers: Iterator[int]) -> Iterator[tuple[str, str]]:
    for step in steps:
        text, work = (step.__doc__ or "").strip().partition("\n")[0], uses(step).get("work")
        if runs_in_python(step):
            text += " [in Python]"
        elif work and work.writes:
            text += f" [the work list now holds {work.listed or 'other UEs'}]"
        yield f"{next(numbers):3} {name_of(step)}", text or "-"


def _name(plan: Plan, name: str, declared: Declaration) -> tuple[str, str]:
    if declared.kind is Kind.CONSTANT:
        shape = _shape_of(declared.start)
    elif declared.kind is Kind.BY_CLASS:
        shape = f"({len(declared.start)}, N)" if declared.start else "= None"
    elif declared.make is not None:
        shape = _shape_of(declared.make())
    else:
        sizes = (plan.scenario.num_ues,) if declared.kind is Kind.FEATURE else declared.shape
        shape = f"({', '.join(map(str, ('N', *sizes)))})"
    origin = f"{declared.stage}; the truth" if declared.truth else declared.stage
    return f"{name} {shape}", f"{declared.meaning} [{origin}]"


def _shape_of(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"({', '.join(map(str, value.shape))})"
    if isinstance(value, tuple):
        return f"<{type(value).__name__}>"
    return "= None" if value is None else f"= {value:g}"
