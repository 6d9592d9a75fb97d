"""The command `goia reproduce`."""

import argparse

from goia_lab._cli.options import count
from goia_lab._cli.sweep import add_run_options
from goia_lab._policies.arguments import check_workers, checked_episodes
from goia_lab._report.rows import rows_to_csv
from goia_lab._report.table import fitted
from goia_lab._reproduce.curves import figure_points, measure_curves, tidy_rows
from goia_lab._reproduce.figure import paper_figure
from goia_lab._reproduce.published import decisive_points, judge, verdict_table
from goia_lab._sweep.store import Store

_OUTPUTS = ("paper.csv", "published.csv", "paper.png", "paper.pdf")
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
    is_quick, seed = arguments.episodes is None, arguments.seed
    episodes = checked_episodes(_QUICK_EPISODES if is_quick else arguments.episodes, seed)
    check_workers(arguments.workers, arguments.cluster)
    with (store := Store(arguments.out, _OUTPUTS)):
        where = store, arguments.workers, arguments.cluster
        curves = decisive = measure_curves(figure_points(), episodes, seed, "curves", *where)
        note = f"Each point has {episodes} episodes of 100 frames, seed {seed}."
        if is_quick:
            points = decisive_points(curves)
            decisive = measure_curves(points, _QUICK_VERDICT_EPISODES, seed, "values", *where)
            note = (
                f"A quick run, seed {seed}: the curves have {episodes} episodes a point. The table "
                f"has {_QUICK_VERDICT_EPISODES}, and seeks a maximum only at a curve's highest "
                f"points. --full gives every point the paper's {_FULL_EPISODES}."
            )
        verdicts = judge(decisive)
        tables = map(rows_to_csv, (tidy_rows(curves), verdicts))
        pictures = map(paper_figure(curves).saved_as, ("png", "pdf"))
        store.write(dict(zip(_OUTPUTS, (*tables, *pictures), strict=True)))
        written = f"Wrote {', '.join(_OUTPUTS)} in {store.path}."
    print(verdict_table(verdicts), fitted([note, written]), sep="\n")
