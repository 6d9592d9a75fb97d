"""Deriving scenarios from a base and changes, and writing scenarios back as a preset and changes.

Sweeps, training mixes and the commands that we print all use `derive_scenario`, so that they agree.
"""

import contextlib
import functools
import itertools
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from goia_env._scenario import classes
from goia_env._scenario.axes import Tied, axis_groups, read_axis, read_tied, value_text
from goia_env._scenario.fields import (
    FIELDS,
    Scenario,
    by_field,
    field_name,
    read_field,
    read_fields,
)
from goia_env._scenario.presets import PRESETS, ScenarioLike, load_scenario
from goia_env._scenario.site import SITE_FIELDS
from goia_env._scenario.site_field import SiteName, read_site
from goia_env._scenario.values import may_group_thousands, read_number
from goia_env._support.errors import GoiaError, ScenarioError

# Each list, and the count that follows from it.
_COUNTS = {"ue_classes": "num_ues", "ap_positions_m": "num_aps"}


class _GridPoint(dict[str, Any]):
    """The values of the varied fields at one point of a grid."""

    # All points of the grid. A set shuffles them, so a search for one that uses a field ends soon.
    grid: frozenset[tuple[tuple[str, Any], ...]]


# A comma between tied names. One within a class's name is followed by that class's field.
_TIED_COMMA = re.compile(r",(?=\s*ue_classes\.|[^.]*(?:$|,\s*ue_classes\.))")


def derive_scenario(
    base: ScenarioLike,
    fixed: Mapping[str, Any] | None = None,
    varied: Mapping[str, Any] | None = None,
) -> Scenario:
    """Return the scenario at one point of a sweep or a mix.

    Derive every point from the same base, never from another point: a site leaves its geometry
    behind, and classes their count. All changes apply at once, so `fixed` need not be valid alone.

    A field that has no effect at this point keeps its default, if it has one at another point.

    Args:
        base: the scenario as the user named it.
        fixed: the fields that have one value at all points, as from `--set`.
        varied: one of the `grid_points` of the fields that vary, as from `--over`.

    Raises:
        ScenarioError: if the result is impossible, or a field has no effect at any point.
    """
    base, fixed = load_scenario(base), read_fields(fixed or {})
    scenario, idle = _scenario_at(base, fixed, read_fields(varied or {}))
    for name, refusal in idle.items():
        for point in getattr(varied, "grid", ()):
            with contextlib.suppress(ScenarioError):  # that point is refused in its own turn
                if getattr(_scenario_at(base, fixed, dict(point))[0], name) != FIELDS[name].default:
                    break
        else:
            raise refusal
    return scenario


def _scenario_at(
    base: Scenario, fixed: dict[str, Any], varied: dict[str, Any]
) -> tuple[Scenario, dict[str, ScenarioError]]:
    """Return one point's scenario without the fields that have no effect, and each one's error."""
    changes, idle = fixed | varied, {}
    for name, count in _COUNTS.items():
        if varied.get(name) is not None and count not in varied:
            changes.pop(count, None)  # a fixed count is meant for the points without the list
    while True:
        try:
            scenario = base.replace(**changes)
            break
        except ScenarioError as refusal:
            name = str(refusal).partition(" would have no effect here")[0]
            if name not in FIELDS or name in idle:
                raise
            changes[name], idle[name] = FIELDS[name].default, refusal
    if "ue_classes" not in varied:  # otherwise the field may matter at other points
        changed = [name for name in varied if varied[name] != getattr(base, name, None)]
        classes.refuse_overridden(scenario.ue_classes, changed)
    return scenario, idle


def read_axes(
    over: object, fixed: Mapping[str, Any], options: Collection[str] = ()
) -> dict[str, tuple[Any, ...]]:
    """Return the checked values of each name in `over`, a mapping of names to lists or ranges.

    A name is a scenario field or one of the numeric `options`. A key "a,b" or ("a", "b") ties
    names together. Raise `GoiaError` if a name comes twice, or is also in `fixed`.
    """
    if not isinstance(over, Mapping):
        raise GoiaError(f"over must be a mapping like {{'num_ues': [50, 100]}}, not {over!r:.80}.")
    axes: dict[str, tuple[Any, ...]] = {}
    for key, values in over.items():
        readers: dict[str, Callable[[Any], Any]] = {}
        for written in key if isinstance(key, tuple) else _TIED_COMMA.split(str(key)):
            if (name := field_name(written, options)) in by_field(fixed):
                raise GoiaError(f"{name} is both set and swept. Keep one of them.")
            if name in axes or name in readers:
                raise ScenarioError(f"{name} is given twice. Keep one of them.")
            readers[name] = read_number if name in options else functools.partial(read_field, name)
        if isinstance(values, Tied) and over.keys() >= {*values.names}:  # as in `Sweep.axes`
            axes[name] = values
        elif len(readers) == 1:
            axes[name] = read_axis(name, values, readers[name])
        else:
            axes |= read_tied(readers, values)
    return axes


def grid_points(
    axes: Mapping[str, Sequence[Any]], without: Collection[str] = ()
) -> list[dict[str, Any]]:
    """Return every combination of the axes' values, with the last axis changing fastest.

    Tied names count as one axis. The names in `without` are left out of each combination.
    """
    groups = axis_groups(axes)
    names = [*itertools.chain(*groups)]
    pairs = (
        zip(names, sum(steps, ()), strict=True) for steps in itertools.product(*groups.values())
    )
    points = [_GridPoint(pair for pair in each if pair[0] not in without) for each in pairs]
    grid = frozenset(tuple(point.items()) for point in points)
    for point in points:
        point.grid = grid
    return [*points]


def nearest_preset(scenario: Scenario) -> tuple[str, dict[str, Any]]:
    """Return the preset from which the fewest changes give `scenario`, and those changes."""
    return _as_presets([scenario], {})[0]  # `paper` can give any one scenario


def scenario_options(scenarios: Sequence[Scenario], axes: Mapping[str, Sequence[Any]]) -> list[str]:
    """Return the unquoted words of `--scenario`, `--set` and `--over` that give these scenarios.

    A grid that no preset can give, such as one that drops the site of its base, gets the
    placeholder FILE.toml for the user's own scenario.

    Args:
        scenarios: the scenario at each of `grid_points(axes)`; just one if there are no axes.
        axes: the values of each field that varies.
    """
    preset, fixed = next(iter(_as_presets(scenarios, axes)), ("FILE.toml", {}))
    words = ["--scenario", preset]
    if fixed:
        words += ["--set", *(f"{name}={_value_word(name, value)}" for name, value in fixed.items())]
    for names, steps in axis_groups(axes).items():
        listed = ("/".join(map(_value_word, names, step)) for step in steps)
        words += ["--over", f"{','.join(names)}={','.join(listed)}"]
    return words


def _as_presets(
    scenarios: Sequence[Scenario], axes: Mapping[str, Sequence[Any]]
) -> list[tuple[str, dict[str, Any]]]:
    """Return (preset's name, changed fields) for each preset that can give `scenarios`.

    `scenarios` has one entry for each combination of the values in `axes`. Fewest changes come
    first.
    """
    stated: dict[str, Any] = {}
    for scenario in scenarios:
        for field, value in _stated_fields(scenario, axes).items():
            if field not in stated or stated[field] == FIELDS[field].default:  # as where it is idle
                stated[field] = value
    found = []
    for name, preset in PRESETS.items():
        fixed = {field: value for field, value in stated.items() if value != getattr(preset, field)}
        own = _with_class_paths({"ue_classes": preset.ue_classes}, ()) if preset.ue_classes else {}
        fixed = dict(
            each for each in _with_class_paths(fixed, axes).items() if each not in own.items()
        )
        try:
            derived = [derive_scenario(preset, fixed, point) for point in grid_points(axes)]
        except ScenarioError:
            continue
        if derived == list(scenarios):
            found.append((name, fixed))
    return sorted(found, key=lambda candidate: len(candidate[1]))


def _stated_fields(scenario: Scenario, varied: Collection[str]) -> dict[str, Any]:
    """Return the fields of `scenario`, less those in `varied` and those that other fields imply.

    A site implies its geometry, `ue_classes` imply `num_ues`, and varied AP positions `num_aps`.
    """
    implied = set(varied)
    if scenario.site is not None:
        implied |= set(SITE_FIELDS)
    if scenario.ue_classes is not None:
        implied.add("num_ues")
    if scenario.ap_positions_m is not None and "ap_positions_m" in varied:
        implied.add("num_aps")
    return {name: value for name, value in scenario.to_dict().items() if name not in implied}


def _with_class_paths(fixed: dict[str, Any], varied: Collection[str]) -> dict[str, Any]:
    """Return `fixed` with "ue_classes" flattened into keys like "ue_classes.robots.count".

    Return it unchanged if a class's setting is in `varied`, which could reorder the classes, or if
    a class's name holds "=".
    """
    listed = fixed.get("ue_classes") or {}
    if any(name not in FIELDS for name in varied) or any("=" in name for name in listed):
        return fixed
    paths = {
        f"ue_classes.{name}.{key}": value
        for name, values in listed.items()
        for key, value in values.items()
    }
    return {name: value for name, value in fixed.items() if name != "ue_classes"} | paths


def _value_word(name: str, value: Any) -> str:
    """Return a value as the command takes it, with 1.024 as 1.0240 where it could mean 1024."""
    field = FIELDS.get(name.rpartition(".")[2])  # a class's count is no field
    text = _site_name(value) if name == "site" else value_text(value)
    return f"{text}0" if field and may_group_thousands(text, field) else text


def _site_name(site: SiteName | None) -> str:
    """Return a site's name, or for one made in memory the name of its copy in a run's folder."""
    if site is None or str(site) != str(read_site(site.contents)):
        return value_text(site)
    return "hall" if site == PRESETS["hall"].site else f"{site}.npz"
