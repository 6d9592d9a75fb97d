"""The command `goia benchmark`."""

import argparse
import contextlib
import sys

from goia_env import GoiaError
from goia_lab import benchmark
from goia_lab._cli.options import TASK_NAMES, add_formats, add_seed, count, print_results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "policies",
        metavar="ID=POLICY",
        nargs="*",
        help=f"a task ({TASK_NAMES}) and any policy of `goia evaluate`, such as a folder of seeds "
        "(default: the shipped agent of each task)",
    )
    parser.add_argument("--episodes", metavar="N", type=count, default=1000, help="default: 1000")
    parser.add_argument(
        "--variants", action="store_true", help="also play the three variants of each task"
    )
    add_seed(parser)
    add_formats(parser)


def run(arguments: argparse.Namespace) -> None:
    by_task: dict[str, list[str]] = {}
    for text in arguments.policies:
        task, _, policy = text.partition("=")
        if not policy:
            raise GoiaError(f"Write ID=POLICY, as in GoiaField-v0=pretrained:field, not {text!r}.")
        by_task.setdefault(task, []).append(policy)
    with contextlib.redirect_stdout(sys.stderr):  # what a user's code prints must not spoil a file
        scores = benchmark(
            by_task or None, arguments.episodes, arguments.seed, variants=arguments.variants
        )
    print_results(scores, arguments)
