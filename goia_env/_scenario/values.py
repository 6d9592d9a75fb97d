"""The kinds of value a scenario field holds, and how each is read from what people write.

Keywords, files and `--set` all pass through these readers. A reader returns the clean value or
raises a `ValueError` whose message completes the sentence "FIELD ...".
"""

import itertools
import json
import math
import numbers
import re
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set, ValuesView
from dataclasses import Field
from typing import Any

import numpy as np

from goia_env._support.errors import GoiaError, ScenarioError, suggest
from goia_env._support.tensors import unwrap_tensor

Reader = Callable[[Any], Any]

_DIGITS = r"[0-9]+(_[0-9]+)*"
_DECIMAL = re.compile(rf"[+-]?({_DIGITS}(\.({_DIGITS})?)?|\.{_DIGITS})([eE][+-]?[0-9]+)?")
_DOTTED_THOUSANDS = re.compile(r"\+?[1-9]\d{0,2}\.\d{3}")
_TRUTH_VALUES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_WORDS_FOR_NONE = ("none", "null", "~", "unset")
_MAX_ENTRIES = 10**6  # far beyond any limit, so that an endless iterator is refused too


def as_plain(value: Any) -> Any:
    """Convert any library's container to a list or a dict, and its scalar to Python's.

    A table becomes a list of rows. Text and sets are returned as they are.
    """
    if isinstance(value, str | bytes | Set):
        return value
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "__array__"):
        return np.asarray(unwrap_tensor(value)).tolist()
    if isinstance(value, Sequence | Iterator | ValuesView):
        return list(itertools.islice(value, _MAX_ENTRIES))
    return value


def read_number(value: Any) -> float:
    """Read a finite number from a number or from decimal text."""
    value = as_plain(value)
    shown = reprlib.repr(value)
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if re.fullmatch(r"[+-]?[\d.]+(,[\d.]+)+", text):
            raise ValueError(
                f"is {shown}, which is ambiguous: a comma can group thousands or mark decimals. "
                "Write it like 1024 or 0.5"
            )
        if not _DECIMAL.fullmatch(text):
            raise ValueError(f"must be a plain number without a unit or separators, not {shown}")
        value = text
    elif isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a number, not {shown}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"must be a finite number, not {shown}")
    return number


def may_group_thousands(value: Any, field: Field[Any]) -> bool:
    """Tell whether text like 1.024 could mean 1024, given the field's usual size."""
    usual = field.metadata.get("usual")
    if not isinstance(value, str) or not _DOTTED_THOUSANDS.fullmatch(value.strip()):
        return False
    # 1.024 bytes or 120.000 Hz could; a target of 1.024 m, or a side of 141.421 m, could not.
    return isinstance(usual, float) and usual >= 100 and float(value) * 1000 <= 100 * usual


def read_as_field(field: Field[Any], value: Any) -> Any:
    """Return `value` parsed for a scenario field. Raise `ValueError` if 1.024 could mean 1024."""
    if may_group_thousands(value, field):
        text = value.strip()
        raise ValueError(
            f"is {text!r}, which is ambiguous: a point can group thousands or mark decimals. "
            f"Write {text.replace('.', '')} or {text}0"
        )
    return field.metadata["reader"](value)


def read_named(name: str, reader: Reader, value: Any, error: type[GoiaError] = GoiaError) -> Any:
    """Return `reader(value)`. Turn its `ValueError` into `error`, with `name` put in front."""
    try:
        return reader(value)
    except GoiaError:
        raise
    except ValueError as problem:
        message = f"{name} {problem}"
        raise error(message if message[-1] in ".?" else f"{message}.") from None


def plain_name(written: object) -> str:
    """Return a name in lower case, without outer spaces, and with _ for -."""
    return str(written).strip().lower().replace("-", "_")


def by_name(
    pairs: Iterable[tuple[Any, Any]], read_name: Callable[[Any], str] = str
) -> dict[str, Any]:
    """Return the pairs as a dictionary under `read_name(key)`, and refuse a name given twice."""
    values: dict[str, Any] = {}
    for key, value in pairs:
        if (name := read_name(key)) in values:
            raise ScenarioError(f"{name[:80]} is given twice. Keep one of them.")
        values[name] = value
    return values


def real(low: float, high: float) -> Reader:
    """Return a parser of real numbers, which raises `ValueError` outside `low` to `high`."""

    def read(value: Any) -> float:
        number = read_number(value)
        if not low <= number <= high:
            raise ValueError(f"must be between {low:g} and {high:g}, not {number:g}")
        return number

    return read


def count(low: int, high: int) -> Reader:
    """Return a parser of whole numbers, which raises `ValueError` outside `low` to `high`."""

    def read(value: Any) -> int:
        if isinstance(value, str) and _DOTTED_THOUSANDS.fullmatch(value.strip()):
            raise ValueError(
                f"is {value!r}, which is ambiguous: a point can group thousands or mark decimals. "
                "Write the whole number without it"
            )
        number = read_number(value)
        if not number.is_integer():
            raise ValueError(f"must be a whole number, not {number!r}")
        if not low <= number <= high:
            raise ValueError(f"must be between {low} and {high}, not {number:.12g}")
        return int(number)

    return read


def choice(*options: str) -> Reader:
    """Return a parser that accepts one of `options`, in any case and with - for _."""

    def read(value: Any) -> str:
        if not isinstance(value, str):
            raise ValueError(f"must be one of {', '.join(options)}, not {reprlib.repr(value)}")
        name = plain_name(value)
        if name not in options:
            raise ValueError(f"cannot be {reprlib.repr(value)}. {suggest(name, options)}")
        return name

    return read


def flag(value: Any) -> bool:
    """Read a truth value from a bool, or from text such as true, yes or off."""
    if isinstance(value := as_plain(value), bool):
        return value
    if isinstance(value, str) and value.strip().lower() in _TRUTH_VALUES:
        return _TRUTH_VALUES[value.strip().lower()]
    raise ValueError(f"must be true or false, not {reprlib.repr(value)}")


def optional(reader: Reader) -> Reader:
    """Return a parser that gives None for None or "none", and otherwise `reader(value)`."""

    def read(value: Any) -> Any:
        if value is None or (isinstance(value, str) and value.strip().lower() in _WORDS_FOR_NONE):
            return None
        return reader(value)

    return read


def sequence(reader: Reader, shortest: int, longest: int, example: str) -> Reader:
    """Return a parser that applies `reader` to each entry of a list, and gives a tuple.

    A lone value counts as a list of one. A length outside `shortest` to `longest` is an error.
    """

    def read(value: Any) -> tuple[Any, ...]:
        entries = _as_list(value, example)
        if not shortest <= len(entries) <= longest:
            expected = str(shortest) if shortest == longest else f"{shortest} to {longest}"
            raise ValueError(
                f"must be a list of {expected} entries like {example}, not {reprlib.repr(value)}"
            )
        return tuple(reader(entry) for entry in entries)

    return read


def _as_list(value: Any, example: str) -> list[Any]:
    """Convert a container, a list written as text, or a lone value to a list."""
    value = as_plain(value)
    if isinstance(value, str) and ("," in value or value.lstrip().startswith(("[", "("))):
        text = value.replace("(", "[").replace(")", "]")
        text = re.sub(r"(?<=[\[, -])\.(?=\d)", "0.", re.sub(r", ?\]", "]", text))  # as in [.5, 1,]
        try:
            value = json.loads(text, parse_int=str, parse_float=str)
        except (ValueError, RecursionError):
            shown = reprlib.repr(value)
            raise ValueError(f"must be a list in brackets like {example}, not {shown}") from None
    if isinstance(value, Set | Mapping):
        raise ValueError(f"must be a list in order, like {example}, not {reprlib.repr(value)}")
    return value if isinstance(value, list) else [value]
