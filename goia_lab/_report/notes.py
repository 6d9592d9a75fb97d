"""The lines under a table that say what was played."""

from collections.abc import Container, Iterable, Mapping

from goia_env import Scenario
from goia_env._internal import PRESETS
from goia_lab._report.rows import assignments_text, figure_named, lead_name


def scenario_text(scenario: Scenario, models: Mapping[str, str], swept: Container[str] = ()) -> str:
    """The nearest preset, and all that differs from it apart from what is swept."""
    implied = "num_aps" if "ap_positions_m" in swept else None
    fields = {
        name: value
        for name, value in scenario.to_dict().items()
        if name not in swept and name != implied
    }
    differences = {
        preset: [f"{name}={value}" for name, value in fields.items() if value != getattr(own, name)]
        for preset, own in PRESETS.items()
    }
    preset = min(differences, key=lambda name: len(differences[name]))
    changed = differences[preset] + [f"{stage}={name}" for stage, name in models.items()]
    return f"{preset} with {', '.join(changed)}" if changed else preset


def scenario_lines(
    scenario: Scenario,
    models: Mapping[str, str],
    played: Iterable[tuple[str, Mapping[str, str]]],
    swept: Container[str] = (),
) -> list[str]:
    """They name what was played, so that a table can be told from another.

    `models` are the common ones, and `played` has each policy's label and all its models.
    """
    lines = [f"Scenario: {scenario_text(scenario, models, swept)}."]
    if (lead := lead_name(scenario)) != "voi":
        lines.append(f"The objective is the {figure_named(lead).title}: lower is better.")
    for label, names in played:
        if own := {stage: name for stage, name in names.items() if stage not in models}:
            lines.append(f"{label} plays with {assignments_text(own)}.")
    return lines
