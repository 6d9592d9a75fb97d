"""The options that several subcommands share."""

import argparse
import functools
import importlib
import runpy
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from goia_env import Models

POLICY_HELP = (
    "goia, goca, poia, viba, random, adaptive, density, loc_threshold or genie, with options as in "
    "goia:theta=0.52 or goia:theta=best; a run's folder; or pretrained:NAME"
)


def add_scenario_options(parser: argparse.ArgumentParser, default: str = "paper") -> None:
    """Adds --scenario, which is None unless given, and --set."""
    parser.add_argument(
        "--scenario",
        metavar="S",
        help=f"paper, bursty, drift, or a TOML, YAML or JSON file (default: {default})",
    )
    parser.add_argument(
        "--set",
        metavar="FIELD=VALUE",
        nargs="+",
        action="extend",
        default=[],
        help="override scenario fields; `goia scenario` lists them",
    )


def add_models_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--models",
        metavar="FILE.py:NAME",
        help="run that file, or import that module, and use its goia_env.Models called NAME",
    )


def scenario_fields(arguments: argparse.Namespace) -> dict[str, Any]:
    """The fields of --set, read as a file's values are."""
    from goia_env import ScenarioError
    from goia_env._internal import field_name, read_field

    fields: dict[str, Any] = {}
    for assignment in arguments.set:
        written, equals, value = assignment.partition("=")
        if not equals:
            raise ScenarioError(
                f"--set takes FIELD=VALUE without spaces, like num_ues=160, not {assignment!r}. "
                "Name policies before --set."
            )
        name = field_name(written)
        if name in fields:
            raise ScenarioError(f"--set gives {name} twice. Keep one of them.")
        quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
        fields[name] = read_field(name, value[1:-1] if quoted else value)
    return fields


def user_models(arguments: argparse.Namespace) -> "Models | None":
    """The models that --models names."""
    return None if arguments.models is None else load_models(arguments.models)


@functools.cache
def load_models(reference: str) -> "Models":
    from goia_env import ModelError
    from goia_env._internal import as_models

    source, _, name = reference.rpartition(":")
    if not source:
        raise ModelError(f"--models takes FILE.py:NAME or MODULE:NAME, not {reference!r}.")
    is_file = source.endswith(".py")
    if is_file and not Path(source).is_file():
        raise ModelError(f"--models: there is no file {source}. Check the path.")
    # Last on the path, so that no neighbour of the file hides one of our packages.
    sys.path.append(str(Path(source).resolve().parent if is_file else Path.cwd()))
    try:
        names = runpy.run_path(source) if is_file else vars(importlib.import_module(source))
    except (ImportError, SyntaxError) as problem:
        raise ModelError(f"--models: cannot load {source}: {problem}.") from None
    if names.get(name) is None:
        raise ModelError(f"--models: {source} has no {name!r}. Define {name} = Models(...) there.")
    return as_models(names[name])
