"""What a reader of a policy's figures must know."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np

from baselines import Baseline
from goia_env import Scenario, phy
from goia_env._internal import PRESETS, Simulator, radio_of
from goia_lab._report.rows import figure_named, lead_name, settings_text

_GRID_POINTS = 10
# The detector's bias over the gains of a UE in the median place. It is 0.013 on `paper`; at this
# share, about 15% of GOCA's UEs miss their rate.
_MAX_BIAS_SHARE = 0.03
_TOO_FEW_RES = {
    "assumed": "VoI counts UEs that got too few REs",
    "verified": "UEs that got too few REs deliver nothing",
}


def notes_on(label: str, policy: Any, simulator: Simulator) -> tuple[str, ...]:
    notes: list[str] = []
    if isinstance(policy, Baseline):
        notes += filter(None, [policy._note_on(simulator.scenario, simulator.models)])
    elif hasattr(policy, "_caveats"):  # an Agent, whose class would cost the import of torch
        notes += [f"{label} {fact}." for fact in policy._caveats(simulator.models)]
    scenario = simulator.scenario
    if simulator.models.demand is not None and scenario.delivery == "assumed":
        notes.append(
            "With delivery=assumed, every scheduled UE counts as served, however few REs a demand "
            "model gives it. Set delivery=verified to judge such a model."
        )
    if scenario.gain_estimator == "energy" and _bias_share(simulator) > _MAX_BIAS_SHARE:
        notes.append(
            "The signal is so weak that noise inflates the gain estimates, and "
            f"{_TOO_FEW_RES[scenario.delivery]}. Check with --audit, or set gain_estimator=guarded."
        )
    return tuple(notes)


def _bias_share(simulator: Simulator) -> float:
    scenario, path_gain = simulator.scenario, simulator.checked_path_gain or phy.path_gains
    ticks = (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS - 0.5
    places = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2) * scenario.area_size_m
    gains = path_gain(places, scenario)
    bias = scenario.num_aps / (radio_of(scenario).snr * scenario.num_symbols)
    with np.errstate(divide="ignore"):
        return float(bias / np.median(gains.sum(axis=-1)))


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
    return f"{preset}{' with ' * bool(changed)}{', '.join(changed)}"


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
            lines.append(f"{label} plays with {settings_text(own)}.")
    return lines
