"""Reading the axes of a sweep or a mix: lists, ranges, and names that are tied together."""

import functools
import itertools
import math
import re
import reprlib
from collections.abc import Callable, Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any

from goia_env._scenario.values import read_named, read_number
from goia_env._support.errors import GoiaError
from goia_env._support.tensors import unwrap_tensor

MAX_POINTS = 20_000


class Tied(tuple[Any, ...]):
    """The values of a name that moves in step with others: all take their k-th value at once."""

    names: tuple[str, ...]  # of the whole group


def tied_to(axes: Mapping[str, Sequence[Any]], name: str) -> tuple[str, ...]:
    """Return the names in `axes` that move in step with `name`, including itself."""
    return getattr(axes[name], "names", (name,))


def axis_groups(axes: Mapping[str, Sequence[Any]]) -> dict[tuple[str, ...], list[tuple[Any, ...]]]:
    """Return a grid's dimensions, such as {("a",): [(1,), (2,)], ("b", "c"): [(1, 6), (2, 5)]}."""
    groups = dict.fromkeys(tied_to(axes, name) for name in axes)
    return {names: [*zip(*(axes[name] for name in names), strict=True)] for names in groups}


def grid_size(axes: Mapping[str, Sequence[Any]]) -> int:
    """Return the number of points in the grid of `axes`."""
    return math.prod(map(len, axis_groups(axes).values()))


def written_axes(axes: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    """Return `axes` as users write them and files hold them, with tied names under "a,b"."""
    return {
        ",".join(names): steps if names[1:] else axes[names[0]]
        for names, steps in axis_groups(axes).items()
    }


def read_tied(readers: Mapping[str, Callable[[Any], Any]], values: Any) -> dict[str, Tied]:
    """Return the values of each name in `readers`, from "1/6,2/5" or from [(1, 6), (2, 5)]."""
    title = ",".join(readers)
    if "site" in readers:
        raise GoiaError("site cannot be tied to other names. Make a sweep for each site.")
    if isinstance(values, str):
        values = _split(values, ",")

    def read_step(step: Any) -> tuple[Any, ...]:
        parts = _split(step, "/") if isinstance(step, str) else unwrap_tensor(step)
        if not isinstance(parts, Collection) or len(parts) != len(readers):
            raise GoiaError(
                f"{title} takes {len(readers)} values at each step, not {reprlib.repr(step)}. "
                "Write push_slots,pull_slots=1/6,2/5; in Python, [(1, 6), (2, 5)]."
            )
        return tuple(map(read_named, readers, readers.values(), parts))

    columns = [*map(Tied, zip(*_distinct(title, values, read_step), strict=True))]
    for column in columns:
        column.names = tuple(readers)
    return dict(zip(readers, columns, strict=True))


def read_axis(name: str, values: Any, read: Callable[[Any], Any]) -> tuple[Any, ...]:
    """Return the values in a sequence, or in text like "1,2,5" or "1:9:2", converted by `read`.

    The text "[1,2]" is one value of a field that takes lists, and two values of any other field.
    """
    read_value = functools.partial(read_named, name, read)
    try:
        return _distinct(name, values, read_value)
    except GoiaError:
        if isinstance(values, str) and (inside := re.fullmatch(r"\[([^][]*)\]", values.strip())):
            listed = _distinct(name, inside[1], read_value)
            if not any(isinstance(each, tuple) for each in listed):
                return listed
        raise


def _distinct(name: str, values: Any, read: Callable[[Any], Any]) -> tuple[Any, ...]:
    """Return `read` of each entry of a list or range. Raise `GoiaError` if a value occurs twice."""
    clean: dict[Any, None] = {}
    for value in map(read, _listed(name, values, read)):
        if value in clean:
            raise GoiaError(f"{name} lists {value_text(value)} twice. Keep one of them.")
        clean[value] = None
    return tuple(clean)


def value_text(value: Any) -> str:
    """Return a field's value as the text that `--set` takes."""
    if isinstance(value, tuple):
        return f"[{','.join(map(value_text, value))}]"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def check_grid_size(points: int, subject: str) -> None:
    """Raise if `subject`, such as "This sweep", has more points than a sweep may have."""
    if points > MAX_POINTS:
        shown = reprlib.repr(points)
        raise GoiaError(f"{subject} has {shown} points; the limit is {MAX_POINTS}. List fewer.")


def _listed(name: str, values: Any, read: Callable[[Any], Any]) -> list[Any]:
    """Return the entries of a sequence, or of text like "1,2,5" or "1:9:2", as a list.

    Raise `GoiaError`, naming the field `name`, if there are none or too many.
    """
    if isinstance(values, str):
        is_range = ":" in values and name not in ("site", "ue_classes")  # which may hold colons
        entries = _range(name, values, read) if is_range else _split(values, ",")
    else:
        try:
            entries = list(itertools.islice(unwrap_tensor(values), MAX_POINTS + 1))
        except TypeError:
            raise GoiaError(
                f"Give {name} a list of values or a range like '0:1:0.1', not "
                f"{reprlib.repr(values)}."
            ) from None
    if not entries:
        raise GoiaError(f"{name} has no values. Give a list like 1,2,5 or a range like 1:9:2.")
    check_grid_size(len(entries), f"The start of the list for {name}")
    return entries


def _split(text: str, separator: str) -> list[str]:
    """Split text at each `separator`, "," or "/", that stands outside brackets."""
    entries, depth, start = [], 0, 0
    for mark in re.finditer(r"[\[\](){},/]", text):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if mark[0] == separator and depth == 0:
            entries.append(text[start : mark.start()])
            start = mark.end()
    entries.append(text[start:])
    if separator == "," and any(re.fullmatch(r"0\d+", entry) for entry in entries[1:]):
        raise GoiaError(
            f"{reprlib.repr(text)} is ambiguous: commas separate the values of a sweep. Write "
            "numbers like 1024 or 1.024."
        )
    return entries if text.strip() else []


def _range(name: str, text: str, read: Callable[[Any], Any]) -> list[float]:
    """Return the numbers of a range "START:STOP:STEP", which includes its end."""
    shown = f"{name}={text[:80]}"
    parts = text.split(":")
    if len(parts) != 3:
        raise GoiaError(f"Cannot read {shown}. Write a range as START:STOP:STEP, like 0:1:0.1.")
    numbers = [read_named(f"In {shown}, each part", read_number, part) for part in parts]
    # In decimals, three steps of 0.1 give the same number as 0.3 typed by hand.
    start, stop, step = (Decimal(repr(number)) for number in numbers)
    if stop < start:
        raise GoiaError(f"The range {shown} is reversed. Write START:STOP:STEP, the lower first.")
    if step <= 0:
        raise GoiaError(f"The range {shown} is empty. Its step must be above 0.")
    size = int((stop - start) / step) + 1
    check_grid_size(size, f"The range {shown}")
    read(parts[0])  # as text, so that a count's "1.000" is found ambiguous
    return [float(start + count * step) for count in range(size)]
