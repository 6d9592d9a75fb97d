"""The axes of a sweep, from lists and ranges as people write them."""

import itertools
import math
import re
import reprlib
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, TypeAlias

from baselines import BASELINES
from goia_env import GoiaError, ScenarioError
from goia_env._internal import field_name, read_field, read_number, suggest
from goia_lab._policies.advice import OWN_MODELS_HINT
from goia_lab._report.rows import value_text

MAX_POINTS = 20_000
# The axes that belong to a policy, not to the scenario.
OPTIONS = frozenset(option for kind in BASELINES.values() for option in kind._axes)

Axes: TypeAlias = dict[str, tuple[Any, ...]]
Over: TypeAlias = Mapping[str, str | Iterable[Any]]


def read_axes(over: Iterable[tuple[str, Any]], num_policies: int) -> Axes:
    """Clean names and values, once it is known that the grid is not absurdly large."""
    listed: dict[str, list[Any]] = {}
    for written, values in over:
        name = _axis_name(written)
        if name in listed:
            raise GoiaError(f"{name} is swept twice. Keep one of them.")
        listed[name] = _listed(name, values)
    if not listed:
        raise GoiaError("Name at least one thing to sweep over, such as theta=0:1:0.1.")
    points = num_policies * math.prod(map(len, listed.values()))
    if points > MAX_POINTS:
        raise _too_many(f"This sweep has {points} points")
    return {name: _clean(name, values) for name, values in listed.items()}


def places(axes: Axes) -> list[dict[str, Any]]:
    """Every combination of the axes' values. The last axis changes fastest."""
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def place_text(place: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={value_text(value)}" for name, value in place.items())


def _axis_name(written: object) -> str:
    name = str(written).strip().lower()
    if name in OPTIONS:
        return name
    if name in ("models", "model"):
        raise GoiaError(f"Models are not swept over. {OWN_MODELS_HINT}")
    try:
        return field_name(written)
    except ScenarioError:
        advice = suggest(name[:80], OPTIONS)
        if advice.endswith("?"):
            raise GoiaError(f"Cannot sweep over {reprlib.repr(written)}. {advice}") from None
        raise


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str):
        entries = _range(name, values) if ":" in values else _split(values)
    else:
        try:
            values = values.tolist() if hasattr(values, "detach") else values  # a torch tensor
            entries = list(itertools.islice(values, MAX_POINTS + 1))
        except TypeError:
            raise GoiaError(
                f"Give {name} a list of values or a range like '0:1:0.1', not "
                f"{reprlib.repr(values)}."
            ) from None
    if not entries:
        raise GoiaError(f"{name} has no values. Give a list like 1,2,5 or a range like 1:9:2.")
    if len(entries) > MAX_POINTS:
        raise _too_many(f"{name} has more than {MAX_POINTS} values")
    return entries


def _split(text: str) -> list[str]:
    """The entries between the commas that stand outside brackets."""
    entries, depth, start = [], 0, 0
    for mark in re.finditer(r"[\[\](),]", text):
        depth += (mark[0] in "[(") - (mark[0] in "])")
        if mark[0] == "," and depth == 0:
            entries.append(text[start : mark.start()])
            start = mark.end()
    entries.append(text[start:])
    if any(re.fullmatch(r"0\d+", entry) for entry in entries[1:]):
        raise GoiaError(
            f"{reprlib.repr(text)} is ambiguous: commas separate the values of a sweep. Write "
            "numbers like 1024 or 1.024."
        )
    return entries if text.strip() else []


def _range(name: str, text: str) -> list[float]:
    shown = f"{name}={text[:80]}"
    parts = text.split(":")
    if len(parts) != 3:
        raise GoiaError(f"Cannot read {shown}. Write a range as START:STOP:STEP, like 0:1:0.1.")
    try:
        # In decimals, three steps of 0.1 give the same number as 0.3 typed by hand.
        start, stop, step = (Decimal(repr(read_number(part))) for part in parts)
    except ValueError as problem:
        raise GoiaError(f"In {shown}, one of START:STOP:STEP {problem}.") from None
    if stop < start:
        raise GoiaError(f"The range {shown} is reversed. Write START:STOP:STEP, the lower first.")
    if step <= 0:
        raise GoiaError(f"The range {shown} is empty. Its step must be above 0.")
    if (stop - start) / step >= MAX_POINTS:
        raise _too_many(f"The range {shown} has more than {MAX_POINTS} values")
    if name not in OPTIONS:
        _clean(name, [parts[0]])  # as text, so that a count's "1.000" is found ambiguous
    return [float(start + count * step) for count in range(int((stop - start) / step) + 1)]


def _clean(name: str, entries: list[Any]) -> tuple[Any, ...]:
    values: dict[Any, None] = {}
    for entry in entries:
        try:
            value = read_number(entry) if name in OPTIONS else read_field(name, entry)
        except ScenarioError:
            raise
        except ValueError as problem:
            raise GoiaError(f"{name} {problem}.") from None
        if value in values:
            raise GoiaError(f"{name} lists {value_text(value)} twice. Keep one of them.")
        values[value] = None
    return tuple(values)


def _too_many(fact: str) -> GoiaError:
    return GoiaError(f"{fact}; a sweep's limit is {MAX_POINTS} points. Take larger steps.")
