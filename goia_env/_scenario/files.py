"""Reading TOML, YAML and JSON scenario files as people save them.

Wherever a parser would guess at a value (YAML's 050 and 1:30, or 1.000 for a count), the value
stays text, and the field's reader decides.
"""

import itertools
import json
import os
import re
import reprlib
import tomllib
from pathlib import Path
from typing import Any

import yaml

from goia_env._scenario.fields import FIELDS, by_field
from goia_env._scenario.presets import preset_named
from goia_env._scenario.site import SHIPPED
from goia_env._scenario.values import by_name, count, may_group_thousands, plain_name, read_named
from goia_env._support.errors import GoiaError, ScenarioError
from goia_env._support.reading import read_text
from goia_env._support.versions import check_format_version

FORMAT_VERSION = 2
MAX_FILE_BYTES = 256 * 2**10
MAX_NESTING = 8
MAX_VALUES = 10_000  # on one level

_FIRST_RELEASE_FIELDS = set(list(FIELDS)[: list(FIELDS).index("delivery")])
# tomllib needs memory that grows with the square of a dotted key's length.
_LONG_DOTTED_KEY = re.compile(r"""(\. *+([\w-]++|"[^"\n]*+"|'[^'\n]*+') *+){32}""")
_COMMA_IN_NUMBER = re.compile(r"(0|[1-9]\d*),0\d+")
_TOO_LARGE = (
    f"it is over the limit of {MAX_NESTING} levels, or of {MAX_VALUES} values on a level. "
    "Check that it is a scenario file."
)


class _YamlLoader(yaml.BaseLoader):
    """Loads text, lists and dictionaries, and refuses what PyYAML would silently drop or split."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        super().construct_mapping(node, deep)  # which checks the keys
        return by_name(self.construct_pairs(node, deep))

    def construct_scalar(self, node: Any) -> Any:
        mark = node.start_mark
        if split := _COMMA_IN_NUMBER.match(mark.buffer, mark.pointer):  # [0,05] has two entries
            raise ScenarioError(
                f"line {mark.line + 1}: the comma in {split[0][:40]} is ambiguous. Mark decimals "
                "with a point, and put a space after a comma in a list."
            )
        return node.value if node.value or node.style else None


def read_scenario_file(path: Path) -> dict[str, Any]:
    """Return a scenario file's fields, with their values unchecked and in today's format."""
    try:
        written = _parsed(path)
        _check_size(written)
        fields = _upgraded(_fields_of(written))
    except RecursionError:
        raise ScenarioError(f"{path}: {_TOO_LARGE}") from None
    except GoiaError as problem:
        raise ScenarioError(f"{path}: {problem}") from None
    if isinstance(site := fields.get("site"), str) and site not in SHIPPED:
        beside = path.expanduser().parent / site.strip()  # the first place to look
        fields["site"] = str(beside) if os.path.isfile(beside) else site  # noqa: PTH113, never raises
    return fields


def _parsed(path: Path) -> Any:
    """Return a file's content as its parser reads it, or raise with the parser's message."""
    if (suffix := path.suffix.lower()) not in (".toml", ".yaml", ".yml", ".json"):
        raise ScenarioError("a scenario file's name must end in .toml, .yaml, .yml or .json.")
    # YAML forbids most tabs, and no name or value of a scenario holds one.
    text = read_text(path, MAX_FILE_BYTES).expandtabs(4)
    if suffix == ".toml" and _LONG_DOTTED_KEY.search(text):
        raise ScenarioError(_TOO_LARGE)
    try:
        if suffix == ".toml":
            return tomllib.loads(f"{text}\n", parse_float=str) or None
        if suffix == ".json":
            return json.loads(text, parse_int=str, parse_float=str, object_pairs_hook=by_name)
        return yaml.load(text, _YamlLoader)
    except GoiaError:
        raise
    except yaml.YAMLError as problem:  # which quotes each line above a caret
        parts = str(problem).replace('"<unicode string>", ', "").split("^")
        cause = "; ".join(" ".join(part.split()) for part in parts if part)
    except ValueError as problem:
        numbered = re.search(r"line (\d+)", str(problem))  # or else "at end of document"
        line = text.split("\n")[int(numbered[1]) - 1] if numbered else text.strip().split("\n")[-1]
        cause = f"cannot read {line.strip()[:60]!r}. {problem}"
    raise ScenarioError(f"{cause}. Correct it; `goia scenario` prints a valid file.")


def _check_size(written: Any) -> None:
    """Raise if parsed content is nested too deeply or, as through YAML's aliases, is too wide."""
    level = [written]
    for _ in range(MAX_NESTING + 1):
        groups = (each for each in level if isinstance(each, dict | list))
        entries = (each.values() if isinstance(each, dict) else each for each in groups)
        level = list(itertools.islice(itertools.chain.from_iterable(entries), MAX_VALUES + 1))
        if len(level) > MAX_VALUES:
            break
    if level:
        raise ScenarioError(_TOO_LARGE)


def _fields_of(written: Any) -> dict[str, Any]:
    """Return parsed content as it is, or raise if it does not pair fields with values."""
    # An empty file is more often a failed save than a wish for the defaults.
    if written is None:
        raise ScenarioError("it holds no fields. `goia scenario` prints a file to start from.")
    if not isinstance(written, dict):
        raise ScenarioError(
            f"it holds {reprlib.repr(written)}. Pair each field with a value, as in num_ues: 50."
        )
    for key, value in written.items():
        if isinstance(value, dict) and plain_name(key) != "ue_classes":
            raise ScenarioError(
                f"{reprlib.repr(key)} is a section, as only ue_classes may be. Write every other "
                "field at the top level."
            )
    return written


def _upgraded(written: dict[str, Any]) -> dict[str, Any]:
    """Return a file's fields as today's format writes them, without `format_version`."""
    version = FORMAT_VERSION
    for key in [key for key in written if plain_name(key) == "format_version"]:
        version = read_named("format_version", count(1, 10**9), written.pop(key))
        check_format_version(version, FORMAT_VERSION)
    fields = by_field(written, ["preset"])
    if version > 1:
        return fields
    # The first release printed all its fields, and a fraction like 1.024 without a last 0.
    if fields.keys() | {"ap_positions_m", "ap_bearings_deg"} == _FIRST_RELEASE_FIELDS:
        for name, value in fields.items():
            if may_group_thousands(value, FIELDS[name]) and value == repr(float(value)):
                fields[name] = float(value)
    if preset_named(fields.get("preset", "paper")).delivery is None:
        fields.setdefault("delivery", "assumed")  # that version's default
    return fields
