"""How long a new process takes to get going."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PRESETS = ("paper", "factory")


def first_step(preset: str) -> list[str]:
    make = f"gym.make('goia_env:GoiaThreshold-v0', scenario='{preset}')"
    play = "env.reset(seed=0); env.step(env.action_space.sample())"
    return [sys.executable, "-P", "-c", f"import gymnasium as gym; env = {make}; {play}"]


def seconds(command: list[str], **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | environment)
    return time.perf_counter() - start


def first_start(preset: str, **environment: str) -> float:
    with tempfile.TemporaryDirectory() as empty_cache:
        return seconds(first_step(preset), NUMBA_CACHE_DIR=empty_cache, **environment)


def report_startup() -> None:
    show_help = [str(Path(sys.executable).with_name("goia")), "--help"]
    commands = {"import, make and first step": first_step("paper"), "goia --help": show_help}
    for label, command in commands.items():
        print(f"{label}: {statistics.median(seconds(command) for _ in range(5)):.2f} s")
    for preset in PRESETS:
        print(f"first start on {preset}: {first_start(preset):.1f} s")
