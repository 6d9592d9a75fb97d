"""The readable frame is the engine's model."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from goia_env import GoiaVectorEnv, Scenario

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "one_frame.py"))
# Short episodes are independent samples, and see many placements of the UEs.
SCENARIO = Scenario(frames_per_episode=2)


@pytest.mark.parametrize("theta", [0.2, 0.52, 0.8])
def test_its_mean_voi_is_the_engines_within_sampling_error(theta):
    rng = np.random.default_rng(0)
    readable = [EXAMPLE["one_episode"](theta, SCENARIO, rng) for _ in range(400)]
    envs = GoiaVectorEnv(5000, scenario=SCENARIO)
    envs.reset(seed=0)
    actions = np.full((5000, 1), 2 * theta - 1)
    engine = np.mean([envs.step(actions)[1] for _ in range(2)], axis=0)
    error = np.sqrt(np.var(readable) / len(readable) + np.var(engine) / len(engine))
    assert error < 0.012 * engine.mean()
    assert abs(np.mean(readable) - engine.mean()) < 3 * error
