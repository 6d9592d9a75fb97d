"""This checkout's speed beside another's, in one run: python benchmarks/beside.py OTHER_FOLDER

Each checkout plays in a process of its own, and the two take turns.
"""

import argparse
import os
import statistics
import subprocess
import sys
from pathlib import Path

ROUNDS = 15


def serve() -> None:
    """Answer each case's name with its frames a second, or with nan if this checkout lacks it."""
    import speed

    made: dict[str, speed.Case] = {}
    for name in map(str.strip, sys.stdin):
        try:
            if name not in made:
                made[name] = speed.HEADLINE_CASES[name]()
                made[name]()  # compiles
            print(speed.frames_per_second(made[name]), flush=True)
        except ValueError:
            print("nan", flush=True)


def start(checkout: Path) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, "-c", "import beside; beside.serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=Path(__file__).parent,
        env=os.environ | {"PYTHONPATH": str(checkout)},
    )


def ask(player: "subprocess.Popen[str]", name: str) -> float:
    assert player.stdin is not None
    assert player.stdout is not None
    print(name, file=player.stdin, flush=True)
    return float(player.stdout.readline())


def main() -> None:
    from speed import CARTPOLE, HEADLINE_CASES, median_ratio
    from startup import PRESETS, first_start

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--cases", nargs="+", choices=HEADLINE_CASES, default=list(HEADLINE_CASES))
    parser.add_argument("--starts", type=int, default=3, help="first starts to time")
    arguments = parser.parse_args()
    checkouts = Path(__file__).parents[1].resolve(), arguments.other.resolve()
    print(f"{'case':24}{'frames/s':>12}{'x CartPole':>12}{'x the other':>12}")
    with start(checkouts[0]) as ours, start(checkouts[1]) as other:
        for name in arguments.cases:
            turns = [
                (ask(ours, name), ask(other, name), ask(ours, CARTPOLE)) for _ in range(ROUNDS)
            ]
            own, others, cartpole = map(list, zip(*turns, strict=True))
            ratios = f"{median_ratio(own, cartpole):12.2f}{median_ratio(own, others):12.2f}"
            print(f"{name:24}{statistics.median(own):12,.0f}{ratios}", flush=True)
    for preset in PRESETS if arguments.starts else ():
        pairs = [
            [first_start(preset, PYTHONPATH=str(each)) for each in checkouts]
            for _ in range(arguments.starts)
        ]
        own, others = map(list, zip(*pairs, strict=True))
        share = f"{median_ratio(own, others):.2f} of the other's time"
        print(f"first start on {preset}: {statistics.median(own):.1f} s, {share}")


if __name__ == "__main__":
    main()
