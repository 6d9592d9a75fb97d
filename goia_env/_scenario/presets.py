"""The presets, and the ways to name a scenario."""

from __future__ import annotations

import os
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from goia_env._scenario.fields import Scenario, by_field
from goia_env._scenario.named_tasks import named_task
from goia_env._support.errors import ScenarioError, suggest

ScenarioLike: TypeAlias = Scenario | str | os.PathLike[str] | Mapping[str, Any]

_BURSTY = Scenario(num_ues=400, load_levels=(0.05, 0.25, 1.0))
_ISAC = Scenario(localization="estimated", gain_estimator="guarded", delivery="verified")
_TWIN = _ISAC.replace(voi_model="drift", drift_step_min=0.03, pull_slots=2, objective="twin")
PRESETS: Mapping[str, Scenario] = {
    "paper": Scenario(),
    "bursty": _BURSTY,
    "drift": Scenario(voi_model="drift"),
    "isac": _ISAC,
    "twin": _TWIN,
    "factory": _ISAC.replace(
        area_side_m=120,
        area_depth_m=60,
        num_aps=6,
        carrier_hz=3.5e9,
        path_loss="inf_los",
        shadowing_db=4.3,
        rician_k_db=7,
        peb_target_m=0.2,
        num_ues=_BURSTY.num_ues,
        load_levels=_BURSTY.load_levels,
        push="irsa",
        localization="tracked",
    ),
    "hall": _ISAC.replace(site="hall", localization="surveyed", rate_model="nr"),
    "field": _ISAC.replace(
        placement="clustered",
        voi_model="field",
        objective="twin",
        pull_slots=2,
        mean_size_bytes=480,
    ),
    "fleet": _ISAC.replace(
        num_ues=200,
        pull_slots=2,
        mean_size_bytes=64,
        peb_target_m=0.3,
        frame_period_s=0.1,
        mobility="random_direction",
        voi_model="position",
        objective="twin",
    ),
    "alarms": _ISAC.replace(
        storm_probability=0.04,
        ue_classes={
            "alarms": {
                "count": 300,
                "size_model": "fixed",
                "mean_size_bytes": 32,
                "value_range": (0.5, 1),
                "arrival_probability": 0.002,
                "storm_share": 0.25,
                "deadline_frames": 4,
            },
            "routine": {"count": 100, "value_range": (0, 0.1)},
        },
    ),
    "pull": _TWIN.replace(size_model="fixed", push_slots=0, pull_slots=4),
}


def load_scenario(scenario: ScenarioLike = "paper", /, **fields: Any) -> Scenario:
    """Load a scenario, and perhaps change some of its fields.

    Args:
        scenario: a preset's name, a file, a mapping or a `Scenario`. A mapping or a TOML, YAML or
            JSON file lists the fields that differ from `paper`, or from the preset that its key
            `preset` names.
        **fields: scenario fields to override.

    Returns:
        The checked scenario.
    """
    if isinstance(scenario, Scenario):
        return scenario.replace(**fields)
    if isinstance(scenario, Mapping):
        return _from_mapping(scenario).replace(**fields)
    if not isinstance(scenario, str | os.PathLike):
        raise ScenarioError(
            "scenario must be a preset's name, a file, a mapping or a Scenario, "
            f"not {reprlib.repr(scenario)}."
        )
    path = Path(scenario)
    if not path.suffix and len(path.parts) <= 1:
        return preset_named(str(scenario)).replace(**fields)
    from goia_env._scenario.files import read_scenario_file

    written = read_scenario_file(path)
    try:
        from_file = _from_mapping(written)
    except ScenarioError as problem:
        raise ScenarioError(f"{path}: {problem}") from None
    return from_file.replace(**fields)


def preset_named(name: object) -> Scenario:
    """Look up a preset by its name, or by the id of a task that plays it."""
    key = task.scenario if (task := named_task(name)) else str(name).strip().lower()
    if key not in PRESETS:
        raise ScenarioError(
            f"Unknown scenario preset {reprlib.repr(name)}. {suggest(key[:80], PRESETS)} "
            "A file's name ends in .toml, .yaml or .json."
        )
    return PRESETS[key]


def _from_mapping(written: Mapping[Any, Any]) -> Scenario:
    """Return the preset that the key "preset" names, or `paper`, with the other keys applied."""
    fields = by_field(written, ["preset"])
    base = preset_named(fields.pop("preset", "paper"))
    return base.replace(**fields)
