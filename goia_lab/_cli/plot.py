"""The command `goia plot`."""

import argparse
import re
from pathlib import Path

from goia_env import GoiaError
from goia_env._internal import given_path, write_bytes
from goia_lab._cli.options import METRIC_NAMES, add_list, add_out, check_target
from goia_lab._policies.seeds import is_run
from goia_lab._process.packages import require_ours
from goia_lab._report.rows import require_metrics
from goia_lab._report.table import fitted
from goia_lab._sweep.results import Sweep
from goia_lab._sweep.stored import sweep_folder

_PICTURES = (".pdf", ".png", ".svg")
_SUFFIXES = (*_PICTURES, ".tex")
_UNSAFE = re.compile(r"[^\w -]")  # what a metric's name loses when it names a file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `goia plot`."""
    add = parser.add_argument
    add(
        "folder",
        metavar="DIR",
        type=given_path,
        help="the folder that `goia sweep` or `goia train` wrote",
    )
    shown = f"{METRIC_NAMES} or a metric (default: the table's first); several stand side by side"
    add_list(parser, "--figure", "METRIC", shown)
    add("--across", metavar="NAME", help="the x axis: a metric or swept name (default: the first)")
    add_list(parser, "--only", "LABEL", "these policies, in this order")
    add("--log-x", action="store_true", help="a logarithmic x axis")
    add_out(parser, None, f"{', '.join(_SUFFIXES)} (default: DIR/NAME.pdf)")


def run(arguments: argparse.Namespace) -> None:
    """Run `goia plot` on the sweep or the training run in `arguments.folder`."""
    folder: Path = arguments.folder
    is_training = is_run(folder) or any(folder.glob("seed-*/"))
    if is_training and not (folder / "sweep.json").exists():
        _plot_training(arguments)
    else:
        _plot_sweep(arguments)


def _plot_training(arguments: argparse.Namespace) -> None:
    """Save the learning curve of the training run, or the seeds, in `arguments.folder`."""
    if arguments.figure or arguments.across or arguments.only or arguments.log_x:
        raise GoiaError(
            f"{arguments.folder} holds a training, whose plot is its learning curve. Drop "
            "--figure, --across, --only and --log-x, or sweep with that folder as a policy."
        )
    out: Path = arguments.out or arguments.folder / "curve.pdf"
    check_target(out, _PICTURES)
    require_ours("agents")
    from goia_lab._training.curves import plot_run

    plot_run(arguments.folder, out)
    print(f"Wrote {out}.")


def _plot_sweep(arguments: argparse.Namespace) -> None:
    """Write a sweep's plot or LaTeX table, and print the notes for its caption."""
    folder = sweep_folder(arguments.folder)
    results = Sweep.load(folder)
    try:
        results = results[arguments.only] if arguments.only else results
    except KeyError as problem:
        raise GoiaError(problem.args[0]) from None
    names = require_metrics(results.rows, arguments.figure) or results._shown()[:1]
    out: Path = arguments.out or folder / f"{_UNSAFE.sub('-', '-'.join(names))}.pdf"
    check_target(out, _SUFFIXES)
    if out.suffix.lower() == ".tex":
        if arguments.across or arguments.log_x:
            raise GoiaError("A table has no x axis. Drop --across and --log-x.")
        write_bytes(out, results.to_latex(*names).encode())
    else:
        across = arguments.across or next(iter(results.axes))
        figure = results.figure(names, across=across)
        if arguments.log_x:
            values = (row[across] for row in results.rows if row[across] is not None)
            if not all(type(value) in (int, float) and value > 0 for value in values):
                raise GoiaError("--log-x needs an axis of numbers above 0.")
            for panel in figure.axes:
                panel.set_xscale("log")
        write_bytes(out, figure.saved_as(out.suffix[1:].lower(), dpi=300))
    print(f"Wrote {out}.", fitted(results._footer(names)), sep="\n")
