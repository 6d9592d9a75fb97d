"""Where a frame's time goes: each stage's share, on one core."""

import itertools
import time
from collections import defaultdict

import numpy as np
from speed import BATCH, goia_action

from goia_env import GoiaVectorEnv
from goia_env._engine.program import Program
from goia_env._frame.kernels import name_of
from goia_env._internal import simulator_of

FRAMES = 40


def kernel_seconds(scenario: str, env_id: str) -> dict[str, float]:
    """For each kernel, the time that it adds to a call of those before it, which fill its input."""
    envs = GoiaVectorEnv(BATCH, scenario, env_id=env_id, threads=1)
    envs.reset(seed=0)
    for _ in range(FRAMES):
        envs.step(np.stack([goia_action(envs.single_action_space)] * BATCH))
    simulator = simulator_of(envs)
    plan = simulator._plan
    kernels = plan.runs["finish"] + plan.runs["open"]
    programs = [Program(kernels[: end + 1], simulator._scopes, plan) for end in range(len(kernels))]

    def seconds(program: Program) -> float:
        programs[-1].run(simulator.everyone)  # a new frame
        start = time.perf_counter()
        program.run(simulator.everyone)
        return time.perf_counter() - start

    totals = np.quantile([list(map(seconds, programs)) for _ in range(FRAMES)], 0.25, axis=0)
    added: dict[str, float] = defaultdict(float)
    for kernel, (before, after) in zip(kernels, itertools.pairwise([0, *totals]), strict=True):
        added[name_of(kernel)] += (after - before) / BATCH
    return added


def report_stages() -> None:
    stages: dict[str, float] = defaultdict(float)
    for kernel, seconds in kernel_seconds("paper", "GoiaThreshold-v0").items():
        stages[kernel.partition(".")[0]] += seconds
    total = sum(stages.values())
    shares = (f"{stage} {seconds / total:.0%}" for stage, seconds in stages.items())
    print("stages:", ", ".join(shares))
