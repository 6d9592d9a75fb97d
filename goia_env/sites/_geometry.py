"""Loading the scenario for a new survey, whose `site` may be outdated or may not exist yet."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from goia_env._scenario.classes import NO_POSITION
from goia_env._scenario.fields import Scenario, by_field, read_field
from goia_env._scenario.presets import ScenarioLike, load_scenario
from goia_env._scenario.site import SHIPPED, Site


def without_site(scenario: ScenarioLike, fields: Mapping[str, Any]) -> tuple[Scenario, Site | None]:
    """Return `scenario` with `fields` applied and its site removed, and that site or None.

    The site's geometry becomes ordinary values of the scenario, which `fields` may override.
    """
    written = by_field(_written(scenario), ["preset"])
    base = load_scenario(written.pop("preset", "paper"))
    site = None if base.site is None else base.site.contents
    if site is not None:
        base = base.replace(site=None, localization="none")
    if isinstance(file := written.get("site"), str | os.PathLike) and _is_missing(file):
        del written["site"]  # it is the one to be made
    for changes in written, by_field(fields):
        if (named := read_field("site", changes.pop("site", None))) is not None:
            base, site = base.replace(**named.contents.fields), named.contents
        if str(changes.get("localization")).strip().lower() == "surveyed":
            changes["localization"] = "none"
        base = base.replace(**_first_aps(base, changes) | changes)
    return base, site


def targets_m(scenario: Scenario) -> list[float]:
    """Return the distinct position targets ε of the classes or the scenario, strictest first."""
    classes = (scenario.ue_classes or {}).values()
    own = {each.get("peb_target_m", scenario.peb_target_m) for each in classes} - {NO_POSITION}
    return sorted(own) or [scenario.peb_target_m]


def _written(scenario: ScenarioLike) -> Mapping[str, Any]:
    """Return the unchecked fields of a mapping or a scenario file, or else {"preset": scenario}."""
    if isinstance(scenario, Mapping):
        return scenario
    if isinstance(scenario, str | os.PathLike) and Path(scenario).suffix:
        from goia_env._scenario.files import read_scenario_file  # slow to import

        return read_scenario_file(Path(scenario))
    return {"preset": scenario}


def _is_missing(site: str | os.PathLike[str]) -> bool:
    """Return whether `site` names neither a shipped site nor a file that exists."""
    return str(site).strip().lower() not in SHIPPED and not Path(site).expanduser().exists()


def _first_aps(base: Scenario, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the AP positions and bearings of `base`, cut to the `num_aps` in `changes`.

    Return {} if `changes` has no `num_aps`, or has AP positions of its own.
    """
    if "ap_positions_m" in changes or not (count := read_field("num_aps", changes.get("num_aps"))):
        return {}
    lists = {name: getattr(base, name) for name in ("ap_positions_m", "ap_bearings_deg")}
    return {name: entries[:count] for name, entries in lists.items() if entries is not None}
