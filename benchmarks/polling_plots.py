"""Redraw the plots of docs/polling.md, and print the numbers behind them."""

import argparse
import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from goia_lab import Sweep, sweep

UES = (25, 50, 100, 200, 400, 1000)
THETAS = (0, 0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.15)
TWIN: dict[str, Any] = {"scheduler": "twin"}
# The scenario fields of each curve on `field`, all under the twin's scheduler.
FIELD_CURVES: dict[str, dict[str, Any]] = {
    "push": TWIN,
    "half polled by gain": TWIN | {"polled_res": 25, "polling": "gain"},
    "all polled": TWIN | {"polled_res": 50},
    "25 polled by gain, 3 pull slots": TWIN
    | {"polled_res": 25, "polling": "gain", "push_slots": 1, "pull_slots": 3},
}


def joined(parts: Iterable[Sweep]) -> Sweep:
    """Print sweeps over the same settings, and put them into one, so that they share a plot."""
    first, *others = parts
    print(first, *others, sep="\n\n", end="\n\n")
    return dataclasses.replace(first, rows=tuple(row for part in (first, *others) for row in part))


def voi_by_ues(episodes: int) -> Sweep:
    return joined(
        sweep({label: "goia:theta=best"}, {"num_ues": UES}, "paper", episodes, polled_res=polled)
        for label, polled in {"push": 0, "half polled": 25, "all polled": 50}.items()
    )


def error_by_energy(episodes: int) -> Sweep:
    return joined(
        sweep({label: "goia"}, {"theta": THETAS}, "field", episodes, **fields)
        for label, fields in FIELD_CURVES.items()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=300, help="for each point (default: 300)")
    parser.add_argument("--out", type=Path, default="docs/images", help="the folder")
    arguments = parser.parse_args()

    by_ues = voi_by_ues(arguments.episodes)
    figure = by_ues.figure(["voi"])
    figure.axes[0].set_xscale("log")
    figure.axes[0].set_xticks(UES, map(str, UES))
    figure.savefig(arguments.out / "polling_voi.png", dpi=150)
    by_energy = error_by_energy(arguments.episodes)
    figure = by_energy.figure(["twin_error"], across="energy_uj")
    figure.savefig(arguments.out / "polling_energy.png", dpi=150)


if __name__ == "__main__":
    main()
