"""Compare policies on the same held-out traffic."""

import argparse

from goia_lab._cli.options import POLICY_HELP, add_scenario_options, scenario_fields, user_models


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("policies", metavar="POLICY", nargs="*", help=POLICY_HELP)
    add_scenario_options(parser, default="an agent's own, else paper")
    parser.add_argument("--episodes", metavar="N", type=int, default=1000, help="default: 1000")
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="default: 0")
    parser.add_argument(
        "--audit",
        action="store_true",
        help="report how often a scheduled UE misses its PEB or rate",
    )
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print JSON in place of the table")
    output.add_argument("--csv", action="store_true", help="print CSV in place of the table")


def run(arguments: argparse.Namespace) -> None:
    from goia_lab._evaluate import evaluate

    evaluation = evaluate(
        arguments.policies,
        arguments.scenario,
        arguments.episodes,
        arguments.seed,
        models=user_models(arguments),
        audit=arguments.audit,
        **scenario_fields(arguments),
    )
    if arguments.json or arguments.csv:
        print(evaluation.to_json() if arguments.json else evaluation.to_csv(), end="")
    else:
        print(evaluation)
