"""The kinds of value a scenario field holds, and how each is read from what people write.

Keywords, files and `--set` all pass through these readers. A reader returns the clean value or
raises a `ValueError` whose message completes the sentence "FIELD ...".
"""

import itertools
import json
import re
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set, ValuesView
from dataclasses import Field
from typing import Any

import numpy as np

# pydantic's validators without its models, which take five times as long to import.
from pydantic_core import CoreSchema, SchemaValidator, ValidationError, core_schema

from goia_env._support.errors import GoiaError, ScenarioError, suggest
from goia_env._support.tensors import unwrap_tensor

Reader = Callable[[Any], Any]

_COMMA_IN_NUMBER = re.compile(r"[+-]?[\d.]+(,[\d.]+)+")
_DOTTED_THOUSANDS = re.compile(r"\+?[1-9]\d{0,2}\.\d{3}")
_AMBIGUOUS = "is {!r}, which is ambiguous: a {} can group thousands or mark decimals. Write {}"
_WORDS_FOR_NONE = ("none", "null", "~", "unset")
_MAX_ENTRIES = 10**6  # far beyond any limit, so that an endless iterator is refused too
# What a value must be, by the type of pydantic's error.
_EXPECTED = {
    "float_type": "a number",
    "float_parsing": "a plain number without a unit or separators",
    "finite_number": "a finite number",
    "int_from_float": "a whole number",
}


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


def _validated(schema: CoreSchema, expected: str) -> Reader:
    """Return a reader that applies a pydantic schema, and says that a value must be `expected`."""
    validate = SchemaValidator(schema).validate_python

    def read(value: Any) -> Any:
        value = as_plain(value)
        try:
            return validate(value.strip() if isinstance(value, str) else value)
        except ValidationError as problem:
            must_be = _EXPECTED.get(problem.errors()[0]["type"], expected)
            raise ValueError(f"must be {must_be}, not {reprlib.repr(value)}") from None

    return read


_finite = _validated(core_schema.float_schema(allow_inf_nan=False), "a number")
flag = _validated(core_schema.bool_schema(), "true or false")


def read_number(value: Any) -> float:
    """Read a finite number from a number or from decimal text."""
    if isinstance(value := as_plain(value), bool):  # which pydantic would take for 0 or 1
        raise ValueError(f"must be a number, not {value}")
    if isinstance(value, str):
        value = value.strip().replace("\N{MINUS SIGN}", "-")
        if _COMMA_IN_NUMBER.fullmatch(value):
            raise ValueError(_AMBIGUOUS.format(value[:40], "comma", "it like 1024 or 0.5"))
    return float(_finite(value))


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
        raise ValueError(_AMBIGUOUS.format(text, "point", f"{text.replace('.', '')} or {text}0"))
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
    """Return a reader of real numbers from `low` to `high`."""
    within = _validated(core_schema.float_schema(ge=low, le=high), f"between {low:g} and {high:g}")
    return lambda value: within(read_number(value))


def count(low: int, high: int) -> Reader:
    """Return a reader of whole numbers from `low` to `high`."""
    within = _validated(core_schema.int_schema(ge=low, le=high), f"between {low} and {high}")

    def read(value: Any) -> Any:
        if isinstance(value, str) and _DOTTED_THOUSANDS.fullmatch(value.strip()):
            raise ValueError(_AMBIGUOUS.format(value, "point", "the whole number without it"))
        number = read_number(value)
        return within(int(number) if number.is_integer() else number)

    return read


def choice(*options: str) -> Reader:
    """Return a reader that accepts one of `options`, in any case and with - for _."""

    def read(value: Any) -> str:
        if not isinstance(value, str):
            raise ValueError(f"must be one of {', '.join(options)}, not {reprlib.repr(value)}")
        name = plain_name(value)
        if name not in options:
            raise ValueError(f"cannot be {reprlib.repr(value)}. {suggest(name, options)}")
        return name

    return read


def optional(reader: Reader) -> Reader:
    """Return a reader that gives None for None or "none", and otherwise `reader(value)`."""

    def read(value: Any) -> Any:
        if value is None or (isinstance(value, str) and value.strip().lower() in _WORDS_FOR_NONE):
            return None
        return reader(value)

    return read


def sequence(reader: Reader, shortest: int, longest: int, example: str) -> Reader:
    """Return a reader that applies `reader` to each entry of a list, and gives a tuple.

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
