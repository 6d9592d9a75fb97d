"""Compare policies on the same held-out traffic."""

import argparse
import contextlib
import sys
from typing import Any

from goia_lab._cli.options import POLICY_HELP, add_scenario_options, scenario_fields, user_models


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("policies", metavar="POLICY", nargs="*", help=POLICY_HELP)
    add_scenario_options(parser, default="an agent's own, else paper")
    parser.add_argument(
        "--episodes", metavar="N", type=int, help="default: 1000, or 1 with --csv-per frame or ue"
    )
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="default: 0")
    parser.add_argument(
        "--audit",
        action="store_true",
        help="report how often a scheduled UE misses its PEB or rate",
    )
    parser.add_argument(
        "--figures",
        "--figure",
        metavar="NAME",
        nargs="+",
        action="extend",
        default=[],
        help="the table's columns: {figures}, voi_difference or a metric",
    )
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print JSON in place of the table")
    output.add_argument("--csv", action="store_true", help="print CSV in place of the table")
    output.add_argument("--latex", action="store_true", help="print the table as LaTeX")
    output.add_argument(
        "--csv-per", choices=("episode", "frame", "ue"), help="print CSV with a row for each"
    )


def run(arguments: argparse.Namespace) -> None:
    with contextlib.redirect_stdout(sys.stderr):  # what a user's code prints must not spoil a file
        text = _output(arguments)
    print(text, end="")


def _output(arguments: argparse.Namespace) -> str:
    from goia_env import GoiaError
    from goia_lab import evaluate, frame_rows, ue_rows
    from goia_lab._report.rows import rows_to_csv

    detailed: Any = {"frame": frame_rows, "ue": ue_rows}.get(arguments.csv_per)
    if arguments.audit and detailed is ue_rows:
        raise GoiaError("The audit counts by frame. Use --csv-per frame, or drop --audit.")
    if arguments.figures and (arguments.json or arguments.csv or arguments.csv_per):
        raise GoiaError("JSON and CSV hold every figure. Drop --figures.")
    results = (detailed or evaluate)(
        arguments.policies,
        arguments.scenario,
        (1 if detailed else 1000) if arguments.episodes is None else arguments.episodes,
        arguments.seed,
        models=user_models(arguments),
        **({"audit": True} if arguments.audit else {}),
        **scenario_fields(arguments),
    )
    if arguments.csv_per:
        return rows_to_csv(results if detailed else results.episode_rows())
    if arguments.json or arguments.csv:
        return str(results.to_json() if arguments.json else results.to_csv())
    table = results._table(arguments.figures, for_print=arguments.latex)
    return str(table.latex() if arguments.latex else f"{table.text()}\n")
