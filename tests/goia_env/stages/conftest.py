import numpy as np
import pytest

from goia_env import GoiaVectorEnv


def _play(scenario="paper", theta=0.52, worlds=64, frames=100, **keywords):
    envs = GoiaVectorEnv(worlds, scenario, threads=1, **keywords)
    envs.reset(seed=0)
    for _ in range(frames):
        observations, rewards, _, _, info = envs.step(
            np.full(envs.action_space.shape, 2 * theta - 1)
        )
        yield envs, info | {"reward": rewards, "observation": observations}


@pytest.fixture
def play():
    """Yields the batch and its `info` after each frame at a constant θ."""
    return _play


@pytest.fixture
def means():
    """The mean of each key of `info` over the frames and worlds."""

    def average(*arguments, **keywords):
        infos = [info for _, info in _play(*arguments, **keywords)]
        return {key: np.mean([info[key] for info in infos]) for key in infos[0]}

    return average
