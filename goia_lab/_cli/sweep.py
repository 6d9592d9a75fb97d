"""The command `goia sweep`."""

import argparse

from goia_env._internal import given_path, quoted
from goia_lab._cli.options import add_policies, add_seed, comparison, count
from goia_lab._sweep.results import OUTPUTS
from goia_lab._sweep.sweep import sweep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `goia sweep`."""
    add_policies(parser)
    parser.add_argument(
        "--over",
        metavar="NAME=VALUES",
        nargs="+",
        action="extend",
        required=True,
        help="a scenario field or a baseline's option, with a list (num_ues=20,50,100) or a range "
        "START:STOP:STEP that includes its end (theta=0:1:0.1); several make a grid; "
        "tied names move together (push_slots,pull_slots=1/6,2/5)",
    )
    parser.add_argument("--episodes", metavar="N", type=count, help="a point's (default: 1000)")
    add_run_options(parser, out="runs/sweep")


def add_run_options(parser: argparse.ArgumentParser, out: str) -> None:
    """Add --seed, --workers, --cluster, and --out with the default folder `out`."""
    add_seed(parser)
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=given_path,
        default=out,
        help="for the results, and the saved points that a later run reuses (default: %(default)s)",
    )
    parser.add_argument("--workers", metavar="N", type=int, help="default: one for each core")
    parser.add_argument("--cluster", metavar="ADDRESS", help="compute on this Dask scheduler")


def run(arguments: argparse.Namespace) -> None:
    """Run `goia sweep`, and print its table, abridged if it is long."""
    where = {name: getattr(arguments, name) for name in ("out", "workers", "cluster")}
    try:
        results = sweep(**comparison(arguments), **where, progress=True)
    except OSError as problem:
        if hasattr(problem, "results"):  # the points of a user's code are nowhere else
            print(problem.results.to_csv(), end="")
        raise
    print(repr(results))
    print(f"Wrote {', '.join(OUTPUTS)} in {arguments.out}.")
    print(f"For a paper's plot: goia plot {quoted(arguments.out)}")
