"""Redraw docs/images/isac.png: what each rule for Q_loc delivers, and how often it misses."""

import argparse
import dataclasses
from pathlib import Path

from goia_lab import Sweep, sweep

TARGETS_M = (0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3)
# Each curve's localization and gain_estimator. Without localisation, GOIA is GOCA.
RULES = {
    "paper's rule": ("worst_case", "energy"),
    "wideband": ("wideband", "energy"),
    "estimated, guarded": ("estimated", "guarded"),
    "tracked, guarded": ("tracked", "guarded"),
    "GOCA, guarded": ("none", "guarded"),
}


def measure(episodes: int) -> Sweep:
    parts = [
        sweep(
            {label: "goia:theta=0.52"},
            {"peb_target_m": TARGETS_M},
            "isac",
            episodes,
            audit=True,
            localization=localization,
            gain_estimator=gain_estimator,
        )
        for label, (localization, gain_estimator) in RULES.items()
    ]
    return dataclasses.replace(parts[0], rows=tuple(row for part in parts for row in part))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=300, help="for each point (default: 300)")
    parser.add_argument("--out", type=Path, default="docs/images/isac.png")
    arguments = parser.parse_args()
    results = measure(arguments.episodes)
    figure = results.figure(["voi", "peb_miss_rate", "rate_miss_rate"])
    for panel in figure.axes:
        panel.set_xscale("log")
        panel.set_xticks([0.1, 0.3, 1, 3], ["0.1", "0.3", "1", "3"])
    for panel in figure.axes[1:]:
        panel.set_yscale("symlog", linthresh=1e-4, linscale=0.5)  # some rates are exactly 0
        panel.set_yticks([0, 1e-4, 1e-3, 1e-2, 0.1, 1], ["0", "0.01%", "0.1%", "1%", "10%", "100%"])
        panel.set_ylim(-6e-5, 1)
    figure.savefig(arguments.out, dpi=170)
    print(results.to_csv(), end="")


if __name__ == "__main__":
    main()
