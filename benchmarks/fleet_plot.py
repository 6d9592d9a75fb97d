"""Redraw docs/images/fleet.png, the twin's error against ε, and print the page's numbers."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from goia_lab import evaluate, sweep

TARGETS_M = (0.15, 0.2, 0.3, 0.5, 1)
# Each curve's policy, and its scenario fields.
CURVES: dict[str, tuple[str, dict[str, Any]]] = {
    "push, best θ": ("goia:theta=best", {}),
    "polling, turned": ("turned", {"polled_res": 50}),
    "push, turned": ("turned", {}),
    "push, turned, shared REs": ("turned", {"spare_res": "shared"}),
}
POLICIES = [
    "goia:theta=0.528",
    "poll",
    "lookahead",
    "turned",
    "turned:refresh=9",
    "pretrained:fleet",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=200, help="for each point (default: 200)")
    parser.add_argument("--out", type=Path, default="docs/images/fleet.png")
    arguments = parser.parse_args()
    parts = [
        sweep({label: policy}, {"peb_target_m": TARGETS_M}, "fleet", arguments.episodes, **fields)
        for label, (policy, fields) in CURVES.items()
    ]
    print(*parts, sep="\n\n")
    rows = tuple(row for part in parts for row in part)
    figure = dataclasses.replace(parts[0], rows=rows).figure(["twin_error"])
    figure.axes[0].set(xscale="log", ylim=(0, None))
    figure.axes[0].minorticks_off()
    figure.axes[0].set_xticks(TARGETS_M, map(str, TARGETS_M))
    figure.savefig(arguments.out, dpi=150)
    for frames in (100, 1000):
        episodes = 200 * arguments.episodes // frames
        results = evaluate(POLICIES, "fleet", episodes, frames_per_episode=frames)
        print(frames, "frames:", *(f"{each.policy} {each.twin_error:.4f}" for each in results))


if __name__ == "__main__":
    main()
