"""The time that `train.py --scenario bursty` takes on one core, and what its agent earns.

Name the folders of other checkouts to time theirs beside it.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_HERE = Path(__file__).parents[1]
_REPEATS = 3


def _train(checkout: Path, *options: str) -> tuple[float, float]:
    """The seconds from start to exit, and the VoI in the closing table."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, str(checkout / "train.py"), "--scenario", "bursty"]
        start = time.perf_counter()
        subprocess.run(
            [*command, "--out", folder, *options],
            capture_output=True,
            check=True,
            preexec_fn=_use_one_core if sys.platform == "linux" else None,
        )
        seconds = time.perf_counter() - start
        return seconds, json.loads(Path(folder, "evaluation.json").read_bytes())["results"][0][
            "voi"
        ]


def _use_one_core() -> None:
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])


def report_training(*others: Path) -> None:
    checkouts = [_HERE, *others]
    for checkout in checkouts:
        _train(checkout, "--steps", "1", "--episodes", "2")  # fills the compiled cache
    runs = [[_train(each, "--seed", str(seed)) for each in checkouts] for seed in range(_REPEATS)]
    print(f"train.py --scenario bursty on one core, from start to exit, mean of {_REPEATS} seeds")
    for checkout, own in zip(checkouts, zip(*runs, strict=True), strict=True):
        seconds, voi = (sum(each) / _REPEATS for each in zip(*own, strict=True))
        name = "this checkout" if checkout == _HERE else checkout
        print(f"{name}: {seconds:.1f} s, and the agent earns {voi:.3f}")


if __name__ == "__main__":
    report_training(*(Path(each).resolve() for each in sys.argv[1:]))
