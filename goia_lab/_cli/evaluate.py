"""The command `goia evaluate`."""

import argparse
import contextlib
import sys

import goia_lab
from goia_env import GoiaError
from goia_env._internal import read_assignments
from goia_lab._cli.options import (
    METRIC_NAMES,
    POLICY_HELP,
    add_formats,
    add_list,
    add_metrics,
    add_scenario_options,
    add_seed,
    count,
    print_results,
    scenario_fields,
    user_models,
)
from goia_lab._report.rows import rows_to_csv


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("policies", metavar="POLICY", nargs="*", help=POLICY_HELP)
    add_scenario_options(parser, default="an agent's own, else paper")
    add_list(parser, "--over", "NAME=VALUES", "a row for each value, as `goia sweep` but unsaved")
    parser.add_argument(
        "--episodes", metavar="N", type=count, help="default: 1000, or 1 with --csv-per frame or ue"
    )
    add_seed(parser)
    parser.add_argument(
        "--audit",
        action="store_true",
        help="report how often a scheduled UE misses its PEB or rate",
    )
    columns = f"the table's columns: {METRIC_NAMES}, voi_difference or your own metric"
    add_metrics(parser, "--figures", columns)
    add_formats(parser).add_argument(
        "--csv-per", choices=("episode", "frame", "ue"), help="print CSV with a row for each"
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.metrics and (arguments.json or arguments.csv or arguments.csv_per):
        raise GoiaError("JSON and CSV hold every metric. Drop --figures.")
    if arguments.over and arguments.csv_per:
        raise GoiaError("--csv-per takes one scenario. Drop --over, and --set each value in turn.")
    is_detailed = arguments.csv_per in ("frame", "ue")
    name = f"{arguments.csv_per}_rows" if is_detailed else "sweep" if arguments.over else "evaluate"
    form = "NAME=VALUES without spaces, like theta=0:1:0.1. Name policies before --over"
    over = [read_assignments(arguments.over, "--over", form)] if arguments.over else []
    with contextlib.redirect_stdout(sys.stderr):  # what a user's code prints must not spoil a file
        results = getattr(goia_lab, name)(
            arguments.policies,
            *over,
            arguments.scenario,
            (1 if is_detailed else 1000) if arguments.episodes is None else arguments.episodes,
            arguments.seed,
            models=user_models(arguments),
            audit=arguments.audit,
            **scenario_fields(arguments),
        )
    if arguments.csv_per:
        print(rows_to_csv(results if is_detailed else results.episode_rows()), end="")
    else:
        print_results(results, arguments)
