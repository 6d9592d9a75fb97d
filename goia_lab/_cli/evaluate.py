"""The command `goia evaluate`."""

import argparse
import contextlib
import sys
from typing import Any

from goia_env import GoiaError
from goia_lab import evaluate, frame_rows, ue_rows
from goia_lab._cli.options import (
    METRIC_NAMES,
    POLICY_HELP,
    add_formats,
    add_list,
    add_scenario_options,
    add_seed,
    count,
    scenario_fields,
    user_models,
)
from goia_lab._report.rows import rows_to_csv


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("policies", metavar="POLICY", nargs="*", help=POLICY_HELP)
    add_scenario_options(parser, default="an agent's own, else paper")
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
    add_list(parser, "--figures --figure", "NAME", columns)
    add_formats(parser).add_argument(
        "--csv-per", choices=("episode", "frame", "ue"), help="print CSV with a row for each"
    )


def run(arguments: argparse.Namespace) -> None:
    with contextlib.redirect_stdout(sys.stderr):  # what a user's code prints must not spoil a file
        results = _played(arguments)
    print(_output(results, arguments), end="")


def _played(arguments: argparse.Namespace) -> Any:
    """Run `goia evaluate`; return an `Evaluation`, or a list of rows for --csv-per frame or ue."""
    detailed: Any = {"frame": frame_rows, "ue": ue_rows}.get(arguments.csv_per)
    if arguments.figures and (arguments.json or arguments.csv or arguments.csv_per):
        raise GoiaError("JSON and CSV hold every metric. Drop --figures.")
    return (detailed or evaluate)(
        arguments.policies,
        arguments.scenario,
        (1 if detailed else 1000) if arguments.episodes is None else arguments.episodes,
        arguments.seed,
        models=user_models(arguments),
        audit=arguments.audit,
        **scenario_fields(arguments),
    )


def _output(results: Any, arguments: argparse.Namespace) -> str:
    """Return the results of `goia evaluate` as a table, CSV, JSON or LaTeX, as its options ask."""
    if arguments.csv_per:
        return rows_to_csv(results.episode_rows() if arguments.csv_per == "episode" else results)
    if arguments.json or arguments.csv:
        return str(results.to_json() if arguments.json else results.to_csv())
    table = results._table(arguments.figures, for_print=arguments.latex)
    if arguments.latex:
        return str(table.latex())
    return f"{table.text(if_split='--figures chooses the columns, and --csv gives them all.')}\n"
