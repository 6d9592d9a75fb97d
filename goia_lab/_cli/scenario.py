"""The command `goia scenario`."""

import argparse
import itertools
import json
import re
import textwrap

from goia_env import Models, Scenario, load_scenario, phy
from goia_env._internal import (
    FIELDS,
    SCENARIO_FORMAT_VERSION,
    SITE_FIELDS,
    accounting,
    may_group_thousands,
)
from goia_lab._cli.options import add_scenario_options, scenario_fields, user_models


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)


def run(arguments: argparse.Namespace) -> None:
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


def _field_lines(scenario: Scenario) -> list[str]:
    """Return TOML lines for every scenario field, each after a comment that gives its meaning."""
    # As comments, so that changing the site or a class's count is enough.
    follows = dict.fromkeys(SITE_FIELDS if scenario.site else (), "from the site")
    if scenario.ue_classes:
        follows["num_ues"] = "from the classes"
    lines, fields = [], scenario.to_dict()
    classes = fields.pop("ue_classes") or {}
    for name, value in fields.items():
        line = f"# {name} is unset" if value is None else _assignment(name, value)
        if name in follows and value is not None:
            line = f"# {name} is {_toml(value)}, {follows[name]}"
        lines += ["", *_comment(FIELDS[name].metadata["meaning"]), line]
    # Last, since all that follows a table's heading belongs to it.
    lines += ["", *_comment(FIELDS["ue_classes"].metadata["meaning"])]
    for name, values in classes.items():
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)
        lines += [f"[ue_classes.{key}]", *itertools.starmap(_assignment, values.items()), ""]
    return lines[:-1] if classes else [*lines, "# ue_classes is unset"]


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(text, 98)]


def _assignment(name: str, value: object) -> str:
    """Return the TOML line "name = value" that sets a scenario field."""
    if name in FIELDS and may_group_thousands(str(value), FIELDS[name]):
        return f"{name} = {value}0"  # 1.0240 cannot be taken for 1024
    return f"{name} = {_toml(value)}"


def _toml(value: object) -> str:
    """Return a number, boolean, string or list as a TOML value in ASCII, with all its digits."""
    text = json.dumps(value, ensure_ascii=False)
    return re.sub(r"[^ -~]", lambda letter: f"\\U{ord(letter[0]):08x}", text)


def _derived(scenario: Scenario, models: Models | None) -> list[str]:
    """Return lines on the quantities that follow from the scenario, such as P and Q."""
    aps = ", ".join(f"[{x:zg}, {y:zg}]" for x, y in phy.ap_positions(scenario))
    return [
        f"P, the push REs: {scenario.num_push_res}",
        f"Q, the pull REs: {scenario.num_pull_res}",
        f"frame length: {scenario.frame_duration_s * 1e3:.4g} ms",
        f"AP positions in m: {aps}",
        f"delivery in effect: {accounting(scenario, models)}",
    ]
