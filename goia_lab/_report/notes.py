"""The lines under a results table that name the scenario, the objective and any user's models."""

from collections.abc import Collection, Iterable, Mapping

from goia_env import Scenario
from goia_env._internal import SITE_FIELDS, metric_named, nearest_preset
from goia_lab._report.rows import assignments_text, objective_metric

# The fields that change together with a swept one.
_FOLLOWERS = {"ap_positions_m": ["num_aps"], "site": SITE_FIELDS, "ue_classes": ["num_ues"]}


def model_text(name: str) -> str:
    """Return a model's qualified name for a reader: "make.<locals>.margin" becomes "margin".

    A lambda has no name, so it is called after the function that made it: "(a lambda in make)".
    """
    if not name.endswith("<lambda>"):
        return name.rpartition("<locals>.")[2]
    makers = [part for part in name.split(".") if not part.startswith("<")]
    return f"(a lambda in {makers[-1]})" if makers else "(a lambda)"


def scenario_text(
    scenario: Scenario, models: Mapping[str, str], swept: Collection[str] = ()
) -> str:
    """Describe a scenario as the nearest preset and its changes, leaving out `swept` fields."""
    preset, changes = nearest_preset(scenario)
    varied = {*swept, *(name for field in swept for name in _FOLLOWERS.get(field, ()))}
    changed = [
        f"{name}={value}"
        for name, value in changes.items()
        if name not in varied and name.partition(".")[0] not in varied
    ]
    changed += [f"{stage}={model_text(name)}" for stage, name in models.items()]
    return f"{preset} with {', '.join(changed)}" if changed else preset


def scenario_lines(
    scenario: Scenario,
    models: Mapping[str, str],
    played: Iterable[tuple[str, Mapping[str, str]]],
    swept: Collection[str] = (),
) -> list[str]:
    """Return the lines under a results table that name the scenario, objective and user's models.

    `models` names, by stage, those that all policies share. `played` pairs each policy's label with
    the names of all its models. The `swept` fields are left out.
    """
    lines = [f"Scenario: {scenario_text(scenario, models, swept)}."]
    if (objective := objective_metric(scenario)) != "voi":
        lines.append(f"The objective is the {metric_named(objective).title}: lower is better.")
    for label, names in played:
        if own := {stage: model_text(names[stage]) for stage in names if stage not in models}:
            lines.append(f"{label} plays with {assignments_text(own)}.")
    return lines
