"""How long a new process takes to get going."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FIRST_STEP = (
    "import gymnasium as gym; env = gym.make('goia_env:GoiaThreshold-v0'); env.reset(seed=0); "
    "env.step(env.action_space.sample())"
)


def seconds(command: list[str], **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | environment)
    return time.perf_counter() - start


def report_startup() -> None:
    first_step = [sys.executable, "-c", FIRST_STEP]
    show_help = [str(Path(sys.executable).with_name("goia")), "--help"]
    for label, command in (("import, make and first step", first_step), ("goia --help", show_help)):
        print(f"{label}: {statistics.median(seconds(command) for _ in range(5)):.2f} s")
    with tempfile.TemporaryDirectory() as empty_cache:
        print(f"first compilation: {seconds(first_step, NUMBA_CACHE_DIR=empty_cache):.1f} s")
