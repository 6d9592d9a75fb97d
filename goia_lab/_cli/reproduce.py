"""The command `goia reproduce`."""

import argparse

from goia_lab._cli.options import count
from goia_lab._cli.sweep import add_run_options
from goia_lab._reproduce.reproduce import reproduce

_FULL_EPISODES = 10_000
_QUICK_EPISODES, _QUICK_VERDICT_EPISODES = 100, 2000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `goia reproduce`."""
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--episodes",
        metavar="N",
        type=count,
        help=f"for each point (default: {_QUICK_EPISODES} for the curves, and "
        f"{_QUICK_VERDICT_EPISODES} for the published values)",
    )
    size.add_argument(
        "--full",
        dest="episodes",
        action="store_const",
        const=_FULL_EPISODES,
        help=f"the paper's {_FULL_EPISODES} episodes for each point",
    )
    add_run_options(parser, out="runs/reproduction")


def run(arguments: argparse.Namespace) -> None:
    """Run `goia reproduce`: redraw the paper's plot, and print its values beside ours."""
    quick = arguments.episodes is None
    report = reproduce(
        arguments.out,
        episodes=_QUICK_EPISODES if quick else arguments.episodes,
        verdict_episodes=_QUICK_VERDICT_EPISODES if quick else arguments.episodes,
        seed=arguments.seed,
        workers=arguments.workers,
        cluster=arguments.cluster,
    )
    print(report)
