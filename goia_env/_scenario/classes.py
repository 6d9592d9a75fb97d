"""The field `ue_classes`: kinds of UE, each with a count and perhaps values of its own."""

import ast
import contextlib
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from goia_env._scenario.values import as_plain, by_name, count, optional, plain_name, read_named
from goia_env._support.errors import GoiaError, ScenarioError, suggest

FIELD = "ue_classes"
MAX_CLASSES = 8
OWN_FIELDS = (
    *("peb_target_m", "mean_size_bytes", "tx_power_dbm", "max_speed_kmh", "size_model"),
    *("value_range", "arrival_probability", "storm_share", "deadline_frames", "queue_size"),
)
NO_POSITION = "none"  # as a class's `peb_target_m`
# Filled with the metrics' names. A class's metric is METRIC.CLASS, and its interval ..._ci95.
TAKEN_NAMES: set[str] = set()
_TAKEN_ENDINGS = ("_ci95", "_ci95_low", "_ci95_high", "_difference")
_KEYS = ("count", *OWN_FIELDS)
_COUNT = count(1, 100_000)
_EXAMPLE = "{'robots': {'count': 10, 'peb_target_m': 0.3}, 'meters': {'count': 40}}"

ReadField = Callable[[str, Any], Any]


class Frozen(Mapping[str, Any]):
    """An immutable, hashable mapping. Two of them are equal only if their order is the same too.

    The order counts because UEs are numbered class by class.
    """

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, key: str) -> Any:
        return self._entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Frozen):
            return list(self.items()) == list(other.items())
        return self._entries == other

    def __hash__(self) -> int:
        return hash(tuple(self.items()))

    def __repr__(self) -> str:
        return repr(self._entries)


def as_dicts(classes: Mapping[str, Mapping[str, Any]] | None) -> dict[str, dict[str, Any]]:
    """Return a copy of a scenario's `ue_classes` as plain nested dictionaries, or {} for None."""
    return {name: dict(values) for name, values in (classes or {}).items()}


def values_of(scenario: Any, name: str) -> set[Any]:
    """Return the values that the UEs of a `Scenario` have of the field `name`, over all classes."""
    classes = (scenario.ue_classes or {"all": {}}).values()
    return {each.get(name, getattr(scenario, name)) for each in classes}


def read_classes(written: Any, read_field: ReadField) -> Frozen:
    """Return the field `ue_classes` from a mapping or its text, or raise `ScenarioError`.

    `read_field(name, value)` checks and converts a scenario field's value.
    """
    classes = as_plain(written)
    if isinstance(classes, str):  # as `--set` and `--over` give them
        with contextlib.suppress(ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
            classes = ast.literal_eval(classes.strip())
    if not isinstance(classes, dict) or not classes:
        raise ScenarioError(
            f"{FIELD} must map names to classes, like {_EXAMPLE}, not {reprlib.repr(written)}. "
            f"On the command line, write {FIELD}.robots.count=10."
        )
    if len(classes) > MAX_CLASSES:
        raise ScenarioError(
            f"{FIELD} has {len(classes)} classes, over the limit of {MAX_CLASSES}. Merge some."
        )
    clean: dict[str, Frozen] = {}
    for written_name, values in classes.items():
        name = class_name(written_name)
        if name.lower() in map(str.lower, clean):
            raise ScenarioError(f"The class {name!r} is given twice. Keep one of them.")
        clean[name] = _read_class(name, as_plain(values), read_field)
    return Frozen(clean)


def class_name(written: object) -> str:
    """Return a UE class's name without outer spaces.

    Raise `ScenarioError` unless it has 1 to 40 printable characters and no point, or if it would
    clash with the name of a metric.
    """
    name = written.strip() if isinstance(written, str) else ""
    if not name or len(name) > 40 or not name.isprintable() or "." in name:
        raise ScenarioError(
            f"{reprlib.repr(written)} cannot name a class in ue_classes. Use text of 1 to 40 "
            "characters, without a point."
        )
    if name.lower() in TAKEN_NAMES or name.lower().endswith(_TAKEN_ENDINGS):
        raise ScenarioError(
            f"The class name {name!r} would clash with the name of a metric. Choose another."
        )
    return name


def class_key(name: str, written: object) -> str:
    """Return the normalised name of a UE class's setting, such as "count" for "Count".

    Raise `ScenarioError`, naming the class `name`, if there is no such setting.
    """
    key = plain_name(written)
    if key not in _KEYS:
        advice = suggest(key, _KEYS)
        raise ScenarioError(f"{FIELD}.{name} has the unknown key {reprlib.repr(written)}. {advice}")
    return key


def read_class_value(name: str, key: str, value: Any, read_field: ReadField) -> Any:
    """Return the converted `value` of UE class `name`'s setting `key`, or raise `ScenarioError`."""
    if key == "peb_target_m" and optional(lambda text: text)(value) is None:
        return NO_POSITION
    try:
        return read_named(key, _COUNT, value) if key == "count" else read_field(key, value)
    except GoiaError as problem:
        raise ScenarioError(f"{FIELD}.{name}.{problem}") from None


def _read_class(name: str, values: Any, read_field: ReadField) -> Frozen:
    """Return the checked settings of UE class `name`. Raise `ScenarioError` if it has no count."""
    pairs = values.items() if isinstance(values, dict) else ()
    given = by_name(pairs, lambda written: class_key(name, written))
    clean = {key: read_class_value(name, key, value, read_field) for key, value in given.items()}
    if "count" not in clean:
        raise ScenarioError(
            f"{FIELD}.{name} has no count. Give it one, as in {{'count': 10}}, or drop the class."
        )
    return Frozen({key: clean[key] for key in _KEYS if key in clean})


def with_changes(classes: Mapping[str, Any] | None, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of the UE classes with `changes`, keyed like "ue_classes.robots.count".

    Raise `ScenarioError` if there are classes and a key names none of them.
    """
    changed = as_dicts(classes)
    for path, value in changes.items():
        _, name, key = path.split(".")
        # An unknown name is more often a typing mistake than a new class.
        if classes and name not in classes:
            raise ScenarioError(
                f"{path}: the scenario has no class {name!r}. {suggest(name, classes)}"
            )
        changed.setdefault(name, {})[key] = value
    return changed


def refuse_overridden(classes: Mapping[str, Any] | None, changed: Iterable[str]) -> None:
    """Raise `ScenarioError` if every UE class sets its own value of one of the `changed` fields."""
    for name in changed:
        if classes and all(name in values for values in classes.values()):
            raise ScenarioError(
                f"{name} would have no effect, since every class sets its own. Change "
                f"{FIELD}.NAME.{name}."
            )
