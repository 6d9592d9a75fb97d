"""Redraw docs/images/fleet.png: the twin's error against ε, for push and for polling."""

import argparse
from pathlib import Path

from polling_plots import joined

from goia_lab import sweep

TARGETS_M = (0.15, 0.2, 0.3, 0.5, 1)
# Each curve's policy, which is tuned at every ε, and its polled REs.
CURVES = {
    "push, best θ": ("goia:theta=best", 0),
    "polling, best θ": ("goia:theta=best", 50),
    "push, lookahead": ("lookahead:base=best", 0),
    "polling, lookahead": ("lookahead:base=best", 50),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=100, help="for each point (default: 100)")
    parser.add_argument("--out", type=Path, default="docs/images/fleet.png")
    arguments = parser.parse_args()
    results = joined(
        sweep(
            {label: policy},
            {"peb_target_m": TARGETS_M},
            "fleet",
            arguments.episodes,
            polled_res=polled,
        )
        for label, (policy, polled) in CURVES.items()
    )
    figure = results.figure(["twin_error"])
    figure.axes[0].set(xscale="log", ylim=(0, None))
    figure.axes[0].minorticks_off()
    figure.axes[0].set_xticks(TARGETS_M, map(str, TARGETS_M))
    figure.savefig(arguments.out, dpi=150)


if __name__ == "__main__":
    main()
