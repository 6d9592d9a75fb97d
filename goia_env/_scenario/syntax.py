"""Says what is wrong with a file that its parser rejects, in terms of fields and values."""

import json
import re
from typing import NamedTuple

from goia_env._scenario.fields import field_name, read_field
from goia_env._support.errors import ScenarioError

_KEY = re.compile(r"""(?:^|[{,]) *+["']?([A-Za-z][\w-]*+)["']? *+[=:] *""", re.M)
_VALUE = re.compile(r".*?(?=[,} ]*$|[,; ] *[\"']?[A-Za-z][\w-]*[\"']? *[=:]|[, ]*(;|//))", re.M)
_ODD_CHARACTERS = {
    "[“”„‘’«»]": "a curly quotation mark. Use straight ones",
    "[\x00-\x08\x0b-\x1f\x7f-\x9f]": "an invisible control character. Type the line again",
}


class Syntax(NamedTuple):
    """How a format writes a field, and its rules in one sentence."""

    pattern: str
    rules: str


TOML = Syntax(
    "{} = {}", 'In TOML, write one field a line, like num_ues = 50 or phy = "sampled", with commas '
    "inside a list and # before a comment.",
)  # fmt: skip
YAML = Syntax(
    "{}: {}", "In YAML, start each field on a line of its own, like num_ues: 50, without indenting "
    "it, and keep one scenario to a file.",
)  # fmt: skip
JSON = Syntax(
    '"{}": {}', "JSON needs braces around all fields, double quotes and commas between fields, and "
    "allows neither comments nor a trailing comma.",
)  # fmt: skip


def syntax_error(text: str, offset: int, syntax: Syntax, cause: str = "") -> ScenarioError:
    """The error for a parser that stopped at `offset`. Without a `cause`, it looks for one."""
    offset = max(min(offset, len(text.rstrip()) - 1), 0)
    line = text.count("\n", 0, offset) + 1
    content = text.split("\n")[line - 1]
    for characters, remedy in _ODD_CHARACTERS.items():
        if re.search(characters, content.partition("#")[0]):
            return ScenarioError(f"line {line} has {remedy}.")
    bare = re.sub(r"#.*", lambda comment: " " * len(comment[0]), text)
    keys = [key for key in _KEY.finditer(bare) if key.start(1) <= offset]
    # An open bracket, or a colon without its space, stops a parser only at the next field.
    for key, end in [*zip(keys, [*(key.start() for key in keys[1:]), None], strict=False)][-2:]:
        if found := cause if cause and end is None else _fault(key, bare[key.end() : end], syntax):
            at = text.count("\n", 0, key.start(1)) + 1
            where = "" if found.startswith(key[1].lower()) else f", at {key[1][:80]}"
            return ScenarioError(f"line {at}{where}: {found}")
    return ScenarioError(f"line {line}: cannot read {content.strip()[:60]!r}. {syntax.rules}")


def _fault(key: re.Match[str], rest: str, syntax: Syntax) -> str:
    """What is wrong with one field, whose value begins `rest`, or nothing."""
    if rest.count("[") != rest.count("]"):
        return "its brackets do not pair up. Close each [ with a ]."
    value = match[0] if (match := _VALUE.match(rest)) else ""
    if not value and rest.strip().startswith(("-", "[")):
        return ""  # the list is on the lines below
    if value.count("[") != value.count("]"):
        return ""  # the list goes on
    name, bare_value = key[1], value.strip("\"'")
    try:
        clean = bare_value if name.lower() == "preset" else read_field(field_name(name), bare_value)
    except ScenarioError as problem:
        return "" if name.lower() == "format_version" else str(problem)
    # TOML has no word for an unset value.
    right = syntax.pattern.format(name, json.dumps("none" if clean is None else clean))
    written = key[0].lstrip("{, ") + value
    if _is_well_formed(written, value, syntax):
        return ""
    return f"write {right[:200]}, not {written[:60]!r}."


def _is_well_formed(written: str, value: str, syntax: Syntax) -> bool:
    if syntax == YAML:
        return bool(re.match(r"[^=:]*: ", written)) and not any(
            value.count(quote) % 2 for quote in "\"'"
        )
    if syntax == TOML and value == "null":
        return False
    try:
        json.loads(value.replace("'", '"') if syntax == TOML else value)
    except ValueError:
        return False
    return bool(re.match(r"[^=:]*=" if syntax == TOML else r'"[^"]*" *:', written))
