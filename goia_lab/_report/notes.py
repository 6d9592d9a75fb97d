"""The lines under a table that say what was played."""

from collections.abc import Collection, Iterable, Mapping

from goia_env import Scenario
from goia_env._internal import PRESETS, SITE_FIELDS, metric_named
from goia_lab._report.rows import assignments_text, objective_metric


def scenario_text(
    scenario: Scenario, models: Mapping[str, str], swept: Collection[str] = ()
) -> str:
    """Describe a scenario as the nearest preset and its changes, leaving out `swept` fields."""
    implied = set(swept)
    if "ap_positions_m" in swept:
        implied.add("num_aps")
    if scenario.site is not None or "site" in swept:
        implied |= set(SITE_FIELDS)
    if scenario.ue_classes is not None or "ue_classes" in swept:
        implied |= {"num_ues", "ue_classes"}
    fields = {name: value for name, value in scenario.to_dict().items() if name not in implied}
    differences = {
        preset: [f"{name}={value}" for name, value in fields.items() if value != getattr(own, name)]
        for preset, own in PRESETS.items()
    }
    preset = min(differences, key=lambda name: len(differences[name]))
    changed = differences[preset]
    if scenario.ue_classes is not None and "ue_classes" not in swept:
        for ue_class, values in scenario.ue_classes.items():
            paths = {f"ue_classes.{ue_class}.{key}": value for key, value in values.items()}
            changed += [f"{path}={value}" for path, value in paths.items() if path not in swept]
    changed += [f"{stage}={name}" for stage, name in models.items()]
    return f"{preset} with {', '.join(changed)}" if changed else preset


def scenario_lines(
    scenario: Scenario,
    models: Mapping[str, str],
    played: Iterable[tuple[str, Mapping[str, str]]],
    swept: Collection[str] = (),
) -> list[str]:
    """Return the footer's lines that name the scenario, the objective and the models.

    `models` are the common ones, and `played` has each policy's label with all its models.
    """
    lines = [f"Scenario: {scenario_text(scenario, models, swept)}."]
    if (lead := objective_metric(scenario)) != "voi":
        lines.append(f"The objective is the {metric_named(lead).title}: lower is better.")
    for label, names in played:
        if own := {stage: name for stage, name in names.items() if stage not in models}:
            lines.append(f"{label} plays with {assignments_text(own)}.")
    return lines
