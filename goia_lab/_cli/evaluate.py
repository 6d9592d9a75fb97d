"""The command `goia evaluate`."""

import argparse
import contextlib
import sys

import goia_lab
from goia_env import GoiaError
from goia_lab._cli.options import (
    METRIC_NAMES,
    add_formats,
    add_list,
    add_policies,
    add_seed,
    comparison,
    count,
    print_results,
)
from goia_lab._report.rows import rows_to_csv


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_policies(parser)
    add_list(parser, "--over", "NAME=VALUES", "a row for each value, as `goia sweep` but unsaved")
    parser.add_argument(
        "--episodes", metavar="N", type=count, help="default: 1000, or 1 with --csv-per frame or ue"
    )
    add_seed(parser)
    columns = f"the table's columns: {METRIC_NAMES}, voi_difference or your own metric"
    add_list(parser, "--figures", "METRIC", columns)
    add_formats(parser).add_argument(
        "--csv-per", choices=("episode", "frame", "ue"), help="print CSV with a row for each"
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.figures and (arguments.json or arguments.csv or arguments.csv_per):
        raise GoiaError("JSON and CSV hold every metric. Drop --figures.")
    if arguments.over and arguments.csv_per:
        raise GoiaError("--csv-per takes one scenario. Drop --over, and --set each value in turn.")
    is_detailed = arguments.csv_per in ("frame", "ue")
    name = f"{arguments.csv_per}_rows" if is_detailed else "sweep" if arguments.over else "evaluate"
    with contextlib.redirect_stdout(sys.stderr):  # what a user's code prints must not spoil a file
        results = getattr(goia_lab, name)(**comparison(arguments))
    if arguments.csv_per:
        print(rows_to_csv(results if is_detailed else results.episode_rows()), end="")
    else:
        print_results(results, arguments)
