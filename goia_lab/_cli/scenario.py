"""Print a scenario as a commented TOML file to start from."""

import argparse
import json
import textwrap
from typing import TYPE_CHECKING

from goia_lab._cli.options import add_scenario_options, scenario_fields, user_models

if TYPE_CHECKING:
    from goia_env import Models, Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from goia_env import load_scenario
    from goia_env._internal import SCENARIO_FORMAT_VERSION

    named = "paper" if arguments.scenario is None else arguments.scenario
    scenario = load_scenario(named, **scenario_fields(arguments))
    lines = [
        "# A goia-env scenario. Use it with --scenario FILE.toml.",
        "# A field that is left out takes its value in the preset `paper`.",
        f"format_version = {SCENARIO_FORMAT_VERSION}",
        *_field_lines(scenario),
        "",
        "# Derived from the values above when this was printed:",
    ]
    for fact in _derived(scenario, user_models(arguments)):
        lines += textwrap.wrap(fact, 100, initial_indent="#   ", subsequent_indent="#     ")
    print("\n".join(lines))


def _field_lines(scenario: "Scenario") -> list[str]:
    from goia_env._internal import FIELDS, may_group_thousands

    lines = []
    for name, value in scenario.to_dict().items():
        meaning = FIELDS[name].metadata["meaning"]
        # JSON writes these values as TOML does, and loses no digit.
        setting = f"# {name} is unset" if value is None else f"{name} = {json.dumps(value)}"
        if may_group_thousands(str(value), FIELDS[name]):
            setting += "0"  # 1.0240 cannot be taken for 1024
        lines += ["", *(f"# {line}" for line in textwrap.wrap(meaning, 98)), setting]
    return lines


def _derived(scenario: "Scenario", models: "Models | None") -> list[str]:
    from goia_env import GoiaVectorEnv, phy
    from goia_env._internal import simulator_of

    gains = None
    if models is not None:
        gains = simulator_of(GoiaVectorEnv(1, scenario, models=models)).checked_path_gain
    aps = ", ".join(_point(x, y) for x, y in phy.ap_positions(scenario))
    facts = [
        f"P, the push REs: {scenario.num_push_res}",
        f"Q, the pull REs: {scenario.num_pull_res}",
        f"frame length: {scenario.frame_duration_s * 1e3:.4g} ms",
        f"longest step of a UE in a frame: {scenario.max_step_m:.3g} m",
        f"AP positions in m: {aps}",
    ]
    if scenario.localization in ("worst_case", "wideband"):
        worst = phy.worst_case_position(scenario, gains)
        facts.append(f"worst-case position in m: {_point(*worst)}")
    return facts


def _point(x: float, y: float) -> str:
    return f"[{x:zg}, {y:zg}]"
