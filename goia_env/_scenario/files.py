"""Reading TOML, YAML and JSON scenario files as people save them.

Wherever a parser would guess at a value (YAML's 050 and 1:30, or 1.000 for a count), the value
stays text, and the field's reader decides.
"""

import json
import os
import re
import reprlib
import tomllib
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import yaml

from goia_env._scenario.fields import FIELDS
from goia_env._scenario.site import SHIPPED
from goia_env._scenario.syntax import JSON, TOML, YAML, syntax_error
from goia_env._scenario.values import count, may_group_thousands
from goia_env._support.errors import GoiaError, ScenarioError
from goia_env._support.reading import read_text

FORMAT_VERSION = 1
MAX_FILE_BYTES = 256 * 2**10
MAX_NESTING = 8
MAX_VALUES = 10_000

_FIRST_RELEASE_FIELDS = list(FIELDS)[: list(FIELDS).index("drift_step_max") + 1]
# tomllib needs memory that grows with the square of a dotted key's length.
_LONG_DOTTED_KEY = re.compile(r"""(\. *+([\w-]++|"[^"\n]*+"|'[^'\n]*+') *+){32}""")
_COMMA_IN_NUMBER = re.compile(r"(?<![\d.])(0|[1-9]\d*),0\d+")
_TOO_DEEP = (
    f"it is nested deeper than the limit of {MAX_NESTING} levels. A scenario is a list of "
    "fields, whose values are at most lists of lists, or classes."
)
_NO_FIELDS = "it holds no fields. `goia scenario` prints a file to start from."


def read_scenario_file(path: Path) -> dict[str, Any]:
    """The keys and values that a file holds, as written, less its `format_version`."""
    try:
        parse = _parser_for(path)
        # YAML forbids most tabs, and no name or value of a scenario holds one.
        written = parse(read_text(path, MAX_FILE_BYTES).replace("\t", " "))
        _check_size(written)
        return _find_the_site(_keep_printed_decimals(_fields_of(written), path), path)
    except RecursionError:
        raise ScenarioError(f"{path}: {_TOO_DEEP}") from None
    except GoiaError as problem:
        raise ScenarioError(f"{path}: {problem}") from None


def _parser_for(path: Path) -> Callable[[str], Any]:
    parsers = {
        ".toml": _parse_toml,
        ".yaml": _parse_yaml,
        ".yml": _parse_yaml,
        ".json": _parse_json,
    }
    if path.suffix.lower() not in parsers:
        raise ScenarioError("a scenario file's name must end in .toml, .yaml, .yml or .json.")
    return parsers[path.suffix.lower()]


def _parse_toml(text: str) -> Any:
    if _LONG_DOTTED_KEY.search(text):
        raise ScenarioError(_TOO_DEEP)
    try:
        return tomllib.loads(text, parse_float=str) or None
    except ValueError as problem:
        cause, _, place = str(problem).partition(" (at ")
        offset = len(text)
        if numbers := re.fullmatch(r"line (\d+), column (\d+)\)", place):
            earlier_lines = text.split("\n")[: int(numbers[1]) - 1]
            offset = sum(len(line) + 1 for line in earlier_lines) + int(numbers[2]) - 1
        twice = "it is given twice. Keep one of them." if "overwrite" in cause else ""
        raise syntax_error(text, offset, TOML, twice) from None


def _parse_json(text: str) -> Any:
    if not text.strip():
        return None
    try:
        return json.loads(
            text, parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=_mapping
        )
    except json.JSONDecodeError as problem:
        raise syntax_error(text, problem.pos, JSON) from None


def _parse_yaml(text: str) -> Any:
    try:
        # Composing builds no objects from tags, and does not expand aliases.
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as problem:
        mark = problem.problem_mark or problem.context_mark
        raise syntax_error(text, mark.index if mark else 0, YAML) from None
    except yaml.reader.ReaderError as problem:
        raise syntax_error(text, problem.position, YAML) from None
    if isinstance(root, yaml.ScalarNode) and root.value:  # as in num_ues:50 or num_ues = 50
        raise syntax_error(text, root.start_mark.index, YAML)
    return None if root is None else _yaml_value(root, text, {})


def _yaml_value(node: yaml.Node, text: str, seen: dict[int, Any]) -> Any:
    """Aliases share one value through `seen`, so that they multiply neither time nor memory."""
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.value or node.style else None
    if id(node) in seen:
        return seen[id(node)]
    if isinstance(node, yaml.SequenceNode):
        for entry in node.value:  # YAML takes [0,05] for two entries
            if split := _COMMA_IN_NUMBER.match(text, entry.start_mark.index):
                cause = (
                    f"{split[0][:40]} is ambiguous: it can be one number or two. Mark decimals "
                    "with a point, and put a space after each comma."
                )
                raise syntax_error(text, split.start(), YAML, cause)
        seen[id(node)] = [_yaml_value(entry, text, seen) for entry in node.value]
        return seen[id(node)]
    for key, _ in node.value:
        # In {num_ues: 1,024}, YAML takes 024 for a key.
        if not isinstance(key, yaml.ScalarNode) or key.value[:1].isdigit():
            raise syntax_error(text, key.start_mark.index, YAML)
    seen[id(node)] = _mapping((key.value, _yaml_value(v, text, seen)) for key, v in node.value)
    return seen[id(node)]


def _mapping(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ScenarioError(f"{key[:80]} is given twice. Keep one of them.")
        mapping[key] = value
    return mapping


def _check_size(written: Any) -> None:
    level, total = [written], 0
    for _ in range(MAX_NESTING):
        groups = [
            group.values() if isinstance(group, dict) else group
            for group in level
            if isinstance(group, dict | list)
        ]
        total += sum(map(len, groups))
        if total > MAX_VALUES:
            raise ScenarioError(
                f"it holds more than the limit of {MAX_VALUES} values, counting each use of a "
                "YAML alias. Check that it is a scenario file."
            )
        level = [value for group in groups for value in group]
    if any(isinstance(value, dict | list) for value in level):
        raise ScenarioError(_TOO_DEEP)


def _fields_of(written: Any) -> dict[str, Any]:
    # An empty file is more often a failed save than a wish for the defaults.
    if written is None:
        raise ScenarioError(_NO_FIELDS)
    if not isinstance(written, dict):
        raise ScenarioError(
            f"it holds {reprlib.repr(written)}. Pair each field with a value, as in num_ues: 50."
        )
    versions = [key for key in written if key.strip().lower().replace("-", "_") == "format_version"]
    if len(versions) > 1:
        raise ScenarioError("format_version is given twice. Keep one of them.")
    if versions:
        _check_version(written.pop(versions[0]))
    for key, value in written.items():
        if isinstance(value, dict) and key.strip().lower().replace("-", "_") != "ue_classes":
            raise ScenarioError(
                f"{reprlib.repr(key)} is a section, as only ue_classes may be. Write every other "
                "field at the top level."
            )
    return written


def _find_the_site(written: dict[str, Any], path: Path) -> dict[str, Any]:
    """A site's file is looked for beside the scenario's first, and then in the current folder."""
    for key, value in written.items():
        if key.strip().lower() == "site" and isinstance(value, str) and value not in SHIPPED:
            beside = path.expanduser().parent / value.strip()
            written[key] = str(beside) if os.path.isfile(beside) else value  # noqa: PTH113, never raises
    return written


def _check_version(written: Any) -> None:
    try:
        version = count(1, 10**9)(written)
    except ValueError as problem:
        raise ScenarioError(f"format_version {problem}. Write {FORMAT_VERSION}.") from None
    if version > FORMAT_VERSION:
        raise ScenarioError(
            f"format_version is {version}, but this goia-env reads only up to {FORMAT_VERSION}. "
            "Upgrade goia-env."
        )


def _keep_printed_decimals(written: dict[str, Any], path: Path) -> dict[str, Any]:
    """Version 0.1 printed every field, and a value like 1.024 as such. Those files still open."""
    always_printed = {name for name in _FIRST_RELEASE_FIELDS if not name.startswith("ap_")}
    if not always_printed <= written.keys() <= set(_FIRST_RELEASE_FIELDS):
        return written
    for name, value in written.items():
        if may_group_thousands(value, FIELDS[name]) and value == repr(float(value)):
            warnings.warn(
                f"{path}: {name} is {value}, read as a decimal fraction. Write {value}0 to "
                f"confirm that, or {value.replace('.', '')} if the point groups thousands.",
                stacklevel=4,
            )
            written[name] = float(value)
    return written
