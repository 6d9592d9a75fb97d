"""Reading TOML, YAML and JSON scenario files as people save them.

Wherever a parser would guess at a value (YAML's 050 and 1:30, or 1.000 for a count), the value
stays text, and the field's reader decides.
"""

import json
import os
import re
import reprlib
import tomllib
from pathlib import Path
from typing import Any

import yaml

from goia_env._scenario.fields import FIELDS
from goia_env._scenario.presets import preset_named
from goia_env._scenario.site import SHIPPED
from goia_env._scenario.values import by_name, count, may_group_thousands, plain_name, read_named
from goia_env._support.errors import GoiaError, ScenarioError, warn_user
from goia_env._support.reading import read_text
from goia_env._support.versions import check_format_version

FORMAT_VERSION = 2
MAX_FILE_BYTES = 256 * 2**10
MAX_NESTING = 8
MAX_VALUES = 10_000

_FIRST_RELEASE_FIELDS = list(FIELDS)[: list(FIELDS).index("drift_step_max") + 1]
# tomllib needs memory that grows with the square of a dotted key's length.
_LONG_DOTTED_KEY = re.compile(r"""(\. *+([\w-]++|"[^"\n]*+"|'[^'\n]*+') *+){32}""")
_COMMA_IN_NUMBER = re.compile(r"(?<![\d.])(0|[1-9]\d*),0\d+")
_AMBIGUOUS_COMMA = "a comma is ambiguous: mark decimals with a point, and put a space after commas"
_TOO_DEEP = (
    f"it is nested deeper than the limit of {MAX_NESTING} levels. A scenario is a list of "
    "fields, whose values are at most lists of lists, or classes."
)


def read_scenario_file(path: Path) -> dict[str, Any]:
    """Return the fields of a scenario file as they are written, without `format_version`."""
    try:
        if (parse := _PARSERS.get(path.suffix.lower())) is None:
            raise ScenarioError("a scenario file's name must end in .toml, .yaml, .yml or .json.")
        # YAML forbids most tabs, and no name or value of a scenario holds one.
        written = parse(read_text(path, MAX_FILE_BYTES).replace("\t", " "))
        _check_size(written)
        return _resolve_site_path(_keep_printed_decimals(_fields_of(written), path), path)
    except RecursionError:
        raise ScenarioError(f"{path}: {_TOO_DEEP}") from None
    except GoiaError as problem:
        raise ScenarioError(f"{path}: {problem}") from None


def _syntax_error(text: str, line: int, cause: object) -> ScenarioError:
    """Return the error for a line (counted from 1) that a parser rejected for `cause`."""
    content = text.split("\n")[line - 1].strip()
    return ScenarioError(
        f"line {line}: cannot read {content[:60]!r} ({cause}). Correct the line; `goia scenario` "
        "prints a valid file."
    )


def _parse_toml(text: str) -> Any:
    if _LONG_DOTTED_KEY.search(text):
        raise ScenarioError(_TOO_DEEP)
    try:
        return tomllib.loads(text, parse_float=str) or None
    except ValueError as problem:
        cause, _, place = str(problem).partition(" (at ")
        numbered = re.match(r"line (\d+)", place)  # or else "end of document"
        line = int(numbered[1]) if numbered else text.rstrip().count("\n") + 1
        raise _syntax_error(text, line, cause) from None


def _parse_json(text: str) -> Any:
    if not text.strip():
        return None
    try:
        return json.loads(
            text, parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=by_name
        )
    except json.JSONDecodeError as problem:
        raise _syntax_error(text, problem.lineno, problem.msg) from None


def _parse_yaml(text: str) -> Any:
    try:
        # Composing builds no objects from tags, and does not expand aliases.
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as problem:
        # An open bracket or quote shows only later, so point to where it was opened.
        is_open = any(word in str(problem.context) for word in ("flow", "scanning"))
        mark = problem.context_mark if is_open else problem.problem_mark
        cause = ", ".join(filter(None, [problem.context, problem.problem]))
        raise _syntax_error(text, _line_at(text, mark.index if mark else 0), cause) from None
    except yaml.reader.ReaderError as problem:
        raise _syntax_error(text, _line_at(text, problem.position), problem.reason) from None
    return None if root is None else _yaml_value(root, text, {})


_PARSERS = {".toml": _parse_toml, ".yaml": _parse_yaml, ".yml": _parse_yaml, ".json": _parse_json}


def _line_at(text: str, offset: int) -> int:
    """Return the number of the line, counted from 1, that holds the character at `offset`."""
    return text.count("\n", 0, offset) + 1


def _yaml_value(node: yaml.Node, text: str, seen: dict[int, Any]) -> Any:
    """Convert a YAML node to text, lists and dictionaries.

    Aliases share one value through `seen`, so that they multiply neither time nor memory.
    """
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.value or node.style else None
    if id(node) in seen:
        return seen[id(node)]
    if isinstance(node, yaml.SequenceNode):
        for entry in node.value:  # YAML takes [0,05] for two entries
            if split := _COMMA_IN_NUMBER.match(text, entry.start_mark.index):
                raise _syntax_error(text, _line_at(text, split.start()), _AMBIGUOUS_COMMA)
        seen[id(node)] = [_yaml_value(entry, text, seen) for entry in node.value]
        return seen[id(node)]
    for key, _ in node.value:
        # In {num_ues: 1,024}, YAML takes 024 for a key.
        if not isinstance(key, yaml.ScalarNode) or key.value[:1].isdigit():
            raise _syntax_error(text, _line_at(text, key.start_mark.index), "expected a name")
    seen[id(node)] = by_name((key.value, _yaml_value(v, text, seen)) for key, v in node.value)
    return seen[id(node)]


def _check_size(written: Any) -> None:
    """Raise if a scenario file's parsed content has too many values or is nested too deeply."""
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
    """Return the parsed content of a scenario file without its `format_version`.

    Raise if the version is not supported, or the content is not a mapping of fields to values.
    """
    # An empty file is more often a failed save than a wish for the defaults.
    if written is None:
        raise ScenarioError("it holds no fields. `goia scenario` prints a file to start from.")
    if not isinstance(written, dict):
        raise ScenarioError(
            f"it holds {reprlib.repr(written)}. Pair each field with a value, as in num_ues: 50."
        )
    versions = [key for key in written if plain_name(key) == "format_version"]
    for key in versions:
        version = read_named("format_version", count(1, 10**9), written.pop(key))
        check_format_version(version, FORMAT_VERSION)
        named = {plain_name(key): value for key, value in written.items()}
        preset = preset_named(named.get("preset", "paper"))
        if version == 1 and "delivery" not in named and preset.delivery is None:
            written["delivery"] = "assumed"  # that version's default
    for key, value in written.items():
        if isinstance(value, dict) and plain_name(key) != "ue_classes":
            raise ScenarioError(
                f"{reprlib.repr(key)} is a section, as only ue_classes may be. Write every other "
                "field at the top level."
            )
    return written


def _resolve_site_path(written: dict[str, Any], path: Path) -> dict[str, Any]:
    """Point `site` at the file beside the scenario file, if there is one."""
    for key, value in written.items():
        if key.strip().lower() == "site" and isinstance(value, str) and value not in SHIPPED:
            beside = path.expanduser().parent / value.strip()
            written[key] = str(beside) if os.path.isfile(beside) else value  # noqa: PTH113, never raises
    return written


def _keep_printed_decimals(written: dict[str, Any], path: Path) -> dict[str, Any]:
    """In a file that version 0.1 printed, read an ambiguous 1.024 as a decimal, with a warning."""
    always_printed = {name for name in _FIRST_RELEASE_FIELDS if not name.startswith("ap_")}
    if not always_printed <= written.keys() <= {*_FIRST_RELEASE_FIELDS, "delivery"}:
        return written
    for name, value in written.items():
        if may_group_thousands(value, FIELDS[name]) and value == repr(float(value)):
            warn_user(
                f"{path}: {name} is {value}, read as a decimal fraction. Write {value}0 to "
                f"confirm that, or {value.replace('.', '')} if the point groups thousands."
            )
            written[name] = float(value)
    return written
