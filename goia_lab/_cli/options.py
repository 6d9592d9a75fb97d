"""The options that several subcommands share."""

import argparse
import contextlib
import tempfile
from pathlib import Path
from typing import Any

from baselines import BASELINES
from goia_env import TASK_IDS, GoiaError, Models, Scenario
from goia_env._internal import (
    METRICS,
    PRESETS,
    field_name,
    given_path,
    read_assignments,
    read_fields,
)
from goia_lab._policies.arguments import OWN_MODELS_HINT
from goia_lab._policies.loading import LoadedPolicy, load_policies
from goia_lab._policies.tested_policy import common_scenario
from goia_lab._process.user_code import load_models
from goia_lab._report.result_table import ResultTable

# For the options' help.
METRIC_NAMES = ", ".join(METRICS)
PRESET_NAMES = ", ".join(PRESETS)
TASK_NAMES = ", ".join(TASK_IDS)
POLICY_HELP = (
    f"a baseline ({', '.join(BASELINES)}), with options as in goia:theta=0.52 or goia:theta=best; "
    "a run's folder, or a folder of seeds; pretrained:NAME; or, by running its code, your "
    "FILE.py:NAME, MODULE:NAME or Stable-Baselines3 FILE.zip. LABEL=POLICY labels it, and "
    "POLICY@FILE.py:NAME gives it models of its own"
)


class _Once(argparse.Action):
    """An argparse action for --models that stores its value, and fails if it is given twice."""

    def __call__(self, parser: Any, arguments: Any, value: Any, flag: str | None = None) -> None:
        if getattr(arguments, self.dest) is not None:
            parser.error(f"{flag} is given twice. It takes one Models(...). {OWN_MODELS_HINT}")
        setattr(arguments, self.dest, value)


def count(text: str) -> int:
    """Parse a command-line integer, such as 1000 or 1e4, or raise `ArgumentTypeError`."""
    with contextlib.suppress(ValueError):
        if "e" not in text.lower():
            return int(text)
        if (number := float(text)).is_integer():
            return int(number)
    raise argparse.ArgumentTypeError(f"give a whole number such as 1000 or 1e4, not {text!r}")


def check_target(target: Path, suffixes: tuple[str, ...]) -> None:
    """Raise unless `target`, from --out, has one of the `suffixes` and a writable parent folder."""
    if target.suffix.lower() not in suffixes or target.is_dir():
        ends = " or ".join(suffixes)
        raise GoiaError(f"--out must name a file that ends in {ends}, not {str(target)!r}.")
    if not target.parent.is_dir():
        raise GoiaError(f"--out: there is no folder {target.parent}. Create it first.")
    try:
        tempfile.TemporaryFile(dir=target.resolve().parent).close()
    except OSError as problem:
        raise OSError(problem.errno, problem.strerror, str(target)) from None


def add_one_policy(parser: argparse.ArgumentParser) -> None:
    """Add a single POLICY argument, and --scenario, --set, --models and --seed."""
    parser.add_argument(
        "policy", metavar="POLICY", nargs="?", default="goia", help=f"{POLICY_HELP} (default: goia)"
    )
    add_scenario_options(parser, default="an agent's own, else paper")
    add_seed(parser)


def add_policies(parser: argparse.ArgumentParser) -> None:
    """Add the policies, the options for their scenario, and --audit."""
    parser.add_argument("policies", metavar="POLICY", nargs="*", help=POLICY_HELP)
    add_scenario_options(parser, default="an agent's own, else paper")
    audit = "also measure how often a scheduled UE misses its PEB or rate"
    parser.add_argument("--audit", action="store_true", help=audit)


def comparison(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `evaluate`, or with --over of `sweep`, from a command's options."""
    names = "policies", "scenario", "episodes", "seed", "audit"
    keywords = {name: vars(arguments)[name] for name in names if vars(arguments)[name] is not None}
    if arguments.over:
        form = "NAME=VALUES without spaces, like theta=0:1:0.1. Name policies before --over"
        keywords["over"] = read_assignments(arguments.over, "--over", form)
    return keywords | {"models": user_models(arguments)} | scenario_fields(arguments)


def add_out(parser: argparse.ArgumentParser, default: str | None, meaning: str) -> None:
    """Add --out, the file that the command writes."""
    meaning = f"{meaning} (default: {default})" if default else meaning
    parser.add_argument("--out", metavar="FILE", type=given_path, default=default, help=meaning)


def add_seed(parser: argparse.ArgumentParser) -> None:
    """Add --seed, which is 0 by default."""
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="default: 0")


def add_formats(parser: argparse.ArgumentParser) -> Any:
    """Add --json, --csv and --latex, and return the group in which they exclude each other."""
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print JSON in place of the table")
    output.add_argument("--csv", action="store_true", help="print CSV in place of the table")
    output.add_argument("--latex", action="store_true", help="print the table as LaTeX")
    return output


def print_results(results: ResultTable[Any], arguments: argparse.Namespace) -> None:
    """Print `results` in the format that the options of `add_formats` choose."""
    metrics = getattr(arguments, "figures", ())
    if arguments.json or arguments.csv:
        print(results.to_json() if arguments.json else results.to_csv(), end="")
    elif arguments.latex:
        print(results.to_latex(*metrics), end="")
    else:
        print(results._table(metrics).text())


def add_list(parser: argparse.ArgumentParser, flag: str, metavar: str, meaning: str) -> None:
    """Add an option that takes several values and may be repeated. `meaning` is its help text."""
    parser.add_argument(flag, metavar=metavar, nargs="+", action="extend", default=[], help=meaning)


def add_scenario_options(parser: argparse.ArgumentParser, default: str = "paper") -> None:
    """Add --scenario, --set and --models. `default` only shows in the help of --scenario.

    The parsed --scenario is None unless it is given.
    """
    parser.add_argument(
        "--scenario",
        metavar="S",
        help=f"{PRESET_NAMES}, a task's id, or a TOML, YAML or JSON file (default: {default})",
    )
    add_list(parser, "--set", "FIELD=VALUE", "override scenario fields; `goia scenario` lists them")
    parser.add_argument(
        "--models",
        metavar="FILE.py:NAME",
        action=_Once,
        help="run that file, or import that module, and use its goia_env.Models called NAME",
    )


def scenario_fields(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the scenario fields of --set FIELD=VALUE, with values parsed as in a scenario file."""
    for name, _, value in (text.partition("=") for text in arguments.set):
        if name in ("scenario", "episodes", "seed", "steps") and hasattr(arguments, name):
            raise GoiaError(f"{name} is not a scenario field. Write --{name} {value}.")
    form = "FIELD=VALUE without spaces, like num_ues=160. Name policies before --set"
    return read_fields(read_assignments(arguments.set, "--set", form, field_name))


def user_models(arguments: argparse.Namespace) -> Models | None:
    """Load the models that --models names, or return None without that option."""
    return None if arguments.models is None else load_models(arguments.models)


def one_policy(arguments: argparse.Namespace) -> tuple[LoadedPolicy, Scenario]:
    """Load the policy that the command line names, and the scenario that it is to play."""
    loaded = load_policies(arguments.policy, user_models(arguments), arguments.scenario)
    return loaded[0], common_scenario(loaded, arguments.scenario, scenario_fields(arguments))
