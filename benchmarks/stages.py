"""Where a frame's time goes: each compiled stage, timed by itself on one core."""

import time

import numpy as np
from speed import BATCH, THETA

from goia_env import GoiaVectorEnv
from goia_env._engine import frame as _frame
from goia_env._envs.common import simulator_of

STAGES = ("PUSH", "ESTIMATE", "DEMAND", "PULL", "DELIVER", "ADVANCE", "MOVE", "TRAFFIC")
FRAMES = 1500


def report_stages() -> None:
    envs = GoiaVectorEnv(BATCH, threads=1, frames_per_episode=FRAMES)
    envs.reset(seed=0)
    simulator = simulator_of(envs)
    simulator.state.thresholds[:] = THETA

    def seconds(stage: str) -> float:
        start = time.perf_counter()
        simulator._run_built_in(getattr(_frame, stage), simulator.everyone)
        return time.perf_counter() - start

    medians = np.median([[seconds(stage) for stage in STAGES] for _ in range(FRAMES)], axis=0)
    shares = zip(STAGES, medians / medians.sum(), strict=True)
    print("stages:", ", ".join(f"{stage.lower()} {share:.0%}" for stage, share in shares))
