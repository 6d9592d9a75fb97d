"""The command `goia frame`."""

import argparse
import shutil

from goia_env import GoiaVectorEnv, load_scenario
from goia_env._internal import simulator_of
from goia_lab._cli.options import add_scenario_options, scenario_fields, user_models


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    parser.add_argument(
        "--env", metavar="ID", default="GoiaThreshold-v0", help="default: %(default)s"
    )
    parser.add_argument("--audit", action="store_true", help="with the audit's kernels")
    parser.add_argument("--record", action="store_true", help="with those that keep last_outcome")


def run(arguments: argparse.Namespace) -> None:
    """Run `goia frame`: print the kernels and arrays of the scenario's frame."""
    env = GoiaVectorEnv(
        1,
        load_scenario(arguments.scenario or "paper", **scenario_fields(arguments)),
        env_id=arguments.env,
        models=user_models(arguments),
        audit=arguments.audit,
        record=arguments.record,
    )
    print(simulator_of(env).describe(max(shutil.get_terminal_size((120, 24)).columns, 60)))
