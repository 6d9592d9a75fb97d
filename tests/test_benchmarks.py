"""The parts of `make bench` that reach into the engine still fit it."""

import runpy
from pathlib import Path

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


def test_the_stages_of_a_frame_can_be_timed(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    kernel_seconds = runpy.run_path(str(BENCHMARKS / "stages.py"))["kernel_seconds"]
    stages = {name.partition(".")[0] for name in kernel_seconds("paper", "GoiaThreshold-v0")}
    assert {"traffic", "push", "demand", "pull"} <= stages
