"""The text that `goia frame` prints: a scenario's kernels in order, and their arrays."""

import itertools
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from goia_env._frame.kernels import Kernel, name_of, runs_in_python, uses
from goia_env._frame.plan import Declaration, Kind, Plan

_HEADINGS = {
    Kind.ARRAY: "Arrays, which last from frame to frame (N worlds)",
    Kind.COUNT: "Whole numbers in info",
    Kind.AMOUNT: "Real numbers in info",
    Kind.GROUP: "Groups of those numbers",
    Kind.FEATURE: "Parts of the observation",
    Kind.BUFFER: "Per-UE buffers, which last until other UEs are put on the work list",
    Kind.SCRATCH: "Scratch buffers, which last for one kernel",
    Kind.CONSTANT: "Constants",
}


def describe(plan: Plan, width: int = 100) -> str:
    """Return a text that lists a plan's kernels in order, then the arrays that they use."""
    phases = {
        "As an episode starts": plan.start,
        "As a frame begins, before the action": plan.begin + plan.observe,
        "The frame": plan.play,
        "Once it is played": plan.close,
        "When its record is read": plan.details,
    }
    numbers, parts = itertools.count(1), {}
    for heading, kernels in phases.items():
        parts[heading] = [line for each in kernels for line in _about(each, next(numbers), plan)]
    for kind, heading in _HEADINGS.items():
        parts[heading] = [_meaning(plan, name, each) for name, each in plan.of_kind(kind).items()]
    parts["Aliases"] = [f"  {name} is {other}" for name, other in plan.aliases.items()]
    wrap = textwrap.TextWrapper(width, subsequent_indent=" " * 8, break_on_hyphens=False).fill
    return "\n\n".join(
        "\n".join([heading, *map(wrap, lines)]) for heading, lines in parts.items() if lines
    )


def _about(kernel: Kernel, number: int, plan: Plan) -> Iterator[str]:
    """Yield lines of text on one kernel: its source location, its summary, and its arrays."""
    code, used = kernel.__code__, uses(kernel)
    file = Path(code.co_filename).as_posix()
    file = file[max(file.rfind("goia_env/"), 0) :]
    in_python = " [in Python]" if runs_in_python(kernel) else ""
    yield f"{number:3} {name_of(kernel)}  {file}:{code.co_firstlineno}{in_python}"
    yield "    " + (kernel.__doc__ or "-").strip().partition("\n")[0]
    scratch = plan.of_kind(Kind.SCRATCH)
    labels = {name: f"{name} ({use.listed})" if use.listed else name for name, use in used.items()}
    reads = [labels[name] for name, use in used.items() if use.reads and name not in scratch]
    writes = [labels[name] for name, use in used.items() if use.writes]
    for verb, names in (("reads", reads), ("writes", writes)):
        if names:
            yield f"      {verb}: {', '.join(names)}"


def _meaning(plan: Plan, name: str, declared: Declaration) -> str:
    """Return a line of text on one declared array or constant: its shape, meaning and stage."""
    if declared.kind is Kind.CONSTANT:
        shape = _shape_of(declared.start)
    elif declared.kind is Kind.GROUP:
        shape = f"({len(declared.start)}, N)" if declared.start else "= None"
    elif declared.make is not None:
        shape = _shape_of(declared.make())
    else:
        shape = f"({', '.join(map(str, ('N', *declared.shape)))})"
    origin = f"{declared.stage}; the network knows it" if name in plan.known else declared.stage
    return f"  {name} {shape}: {declared.meaning} [{origin}]"


def _shape_of(value: Any) -> str:
    """Return as text an array's shape, a tuple's type or a number's value."""
    if isinstance(value, np.ndarray):
        return f"({', '.join(map(str, value.shape))})"
    if isinstance(value, tuple):
        return f"<{type(value).__name__}>"
    return "= None" if value is None else f"= {value:g}"
