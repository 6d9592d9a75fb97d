"""Reading TOML, YAML and JSON scenario files as people save them.

Wherever a parser would guess at a value (YAML's 050 and 1:30, or 1.000 for a count), the value
stays text, and the field's reader decides.
"""

import codecs
import json
import re
import reprlib
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import yaml

from goia_env._scenario.values import count, read_number
from goia_env._support.errors import ScenarioError

FORMAT_VERSION = 1
MAX_FILE_BYTES = 256 * 2**10
MAX_NESTING = 8
MAX_VALUES = 10_000

_MARKS = (  # UTF-32 first, since its little-endian mark begins with that of UTF-16
    ("utf-32", (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)),
    ("utf-16", (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)),
)
_KEY = re.compile(r"""(?:^|[{,])[ \t]*+["']?([A-Za-z][\w-]*+)["']?[ \t]*+[=:][ \t]*""", re.M)
_COMMA_NUMBER = re.compile(r"[+-]?[\d.]+(,[\d.]+)+")
# tomllib needs memory that grows with the square of a dotted key's length.
_LONG_DOTTED_KEY = re.compile(r"""(\.[ \t]*+([\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){32}""")
_TOO_DEEP = (
    f"it is nested deeper than the limit of {MAX_NESTING} levels. A scenario is a flat list of "
    "fields, whose values are at most lists of lists."
)
_NO_FIELDS = "it holds no fields. `goia scenario` prints a file to start from."


def read_scenario_file(path: Path) -> dict[str, Any]:
    """The keys and values that a file holds, as written, less its `format_version`."""
    try:
        parse = _parser_for(path)
        written = parse(_decode(_read_bytes(path)))
        _check_size(written)
        return _fields_of(written)
    except RecursionError:
        raise ScenarioError(f"{path}: {_TOO_DEEP}") from None
    except ScenarioError as problem:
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


def _read_bytes(path: Path) -> bytes:
    try:
        with path.expanduser().open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as problem:
        cause = getattr(problem, "strerror", None) or problem
        raise ScenarioError(f"cannot read it ({cause}). Check the path.") from None
    if len(content) > MAX_FILE_BYTES:
        raise ScenarioError(
            f"it is larger than the limit of {MAX_FILE_BYTES >> 10} KiB. Check that it is a "
            "scenario file."
        )
    return content


def _decode(content: bytes) -> str:
    encoding = next((name for name, marks in _MARKS if content.startswith(marks)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:  # UTF-16 without a mark
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    # Every name and value can be written in ASCII, so no code page needs guessing: a byte that
    # is not UTF-8 does no harm in a comment, and is refused anywhere else.
    text = content.decode(encoding, errors="replace")
    if "\0" in text:
        raise ScenarioError("it is not a text file. Save it as plain text, in UTF-8.")
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\N{NO-BREAK SPACE}", " ")
    return re.sub(r"\r\n?", "\n", text)


def _parse_toml(text: str) -> Any:
    if _LONG_DOTTED_KEY.search(text):
        raise ScenarioError(_TOO_DEEP)
    try:
        return tomllib.loads(text, parse_float=str) or None
    except ValueError as problem:
        cause, _, place = str(problem).partition(" (at ")
        offset = len(text.rstrip())
        if numbers := re.fullmatch(r"line (\d+), column (\d+)\)", place):
            earlier_lines = text.split("\n")[: int(numbers[1]) - 1]
            offset = sum(len(line) + 1 for line in earlier_lines) + int(numbers[2]) - 1
        if cause.startswith("Cannot overwrite"):
            raise _syntax_error(text, offset, "it is given twice. Keep one of them.") from None
        advice = 'In TOML, write lines like num_ues = 50, phy = "sampled" or voi_aware = true.'
        raise _syntax_error(text, offset, f"{cause}. {advice}") from None


def _parse_json(text: str) -> Any:
    if not text.strip():
        return None
    try:
        return json.loads(
            text, parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=_mapping
        )
    except json.JSONDecodeError as problem:
        advice = "JSON needs double quotes, and allows neither comments nor a trailing comma."
        raise _syntax_error(text, problem.pos, f"{problem.msg}. {advice}") from None


def _parse_yaml(text: str) -> Any:
    advice = "In YAML, write one field a line, like num_ues: 50, and indent with spaces."
    try:
        # Composing builds no objects from tags, and does not expand aliases.
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as problem:
        mark = problem.problem_mark or problem.context_mark
        cause = ", ".join(part for part in (problem.context, problem.problem) if part)
        raise _syntax_error(text, mark.index if mark else 0, f"{cause}. {advice}") from None
    except yaml.reader.ReaderError as problem:
        raise _syntax_error(text, problem.position, "remove the control character.") from None
    return None if root is None else _yaml_value(root, text, {})


def _yaml_value(node: yaml.Node, text: str, seen: dict[int, Any]) -> Any:
    """Aliases share one value through `seen`, so that they multiply neither time nor memory."""
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.value or node.style else None
    if id(node) in seen:
        return seen[id(node)]
    if isinstance(node, yaml.SequenceNode):
        seen[id(node)] = [_yaml_value(entry, text, seen) for entry in node.value]
        return seen[id(node)]
    for key, _ in node.value:
        # In {num_ues: 1,024}, YAML takes 024 for a key.
        if not isinstance(key, yaml.ScalarNode) or key.value[:1].isdigit():
            raise _syntax_error(text, key.start_mark.index, "a key must be a field's name.")
    seen[id(node)] = _mapping((key.value, _yaml_value(v, text, seen)) for key, v in node.value)
    return seen[id(node)]


def _mapping(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ScenarioError(f"{key[:80]} is given twice. Keep one of them.")
        mapping[key] = value
    return mapping


def _syntax_error(text: str, offset: int, cause: str) -> ScenarioError:
    """Parsers know only the place of a fault. This adds the field that stands there."""
    line = text.count("\n", 0, offset) + 1
    uncommented = re.sub(r"#.*", lambda comment: " " * len(comment[0]), text)
    keys = [key for key in _KEY.finditer(uncommented) if key.start(1) <= offset]
    if not keys:
        return ScenarioError(f"line {line}: {cause}")
    name, value_start = keys[-1][1][:80], keys[-1].end()
    number = _COMMA_NUMBER.match(text, value_start)
    if number and offset <= number.end():
        try:
            read_number(number[0])
        except ValueError as problem:
            return ScenarioError(f"line {line}: {name} {problem}.")
    where = "after" if "\n" in text[value_start:offset] else "at"
    return ScenarioError(f"line {line}, {where} {name}: {cause}")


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
        if isinstance(value, dict):
            raise ScenarioError(
                f"{reprlib.repr(key)} is a section. Write every field at the top level."
            )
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
