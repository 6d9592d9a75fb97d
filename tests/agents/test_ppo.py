import numpy as np
import pytest
import torch
from gymnasium import spaces
from stable_baselines3.common.buffers import RolloutBuffer

from agents._ppo import advantages


def test_advantages_equal_those_of_stable_baselines3():
    steps, members, gamma, gae_lambda = 7, 3, 0.9, 0.8
    rewards, values = np.random.default_rng(0).normal(size=(2, steps + 1, members))
    ends = [False, False, True, False, False, False, False]
    box = spaces.Box(0, 1)
    theirs = RolloutBuffer(steps, box, box, "cpu", gae_lambda, gamma, members)
    theirs.rewards[:], theirs.values[:] = rewards[:-1], values[:-1]
    theirs.episode_starts[3] = True
    theirs.compute_returns_and_advantage(torch.tensor(values[-1]), np.zeros(members))
    errors = rewards[:-1] + gamma * values[1:] * ~np.array(ends)[:, None] - values[:-1]
    own, credit = advantages(torch.tensor(errors[..., None]), ends, gamma * gae_lambda)
    assert own[..., 0].numpy() == pytest.approx(theirs.advantages, abs=1e-5)
    assert credit.numpy() == pytest.approx(own.numpy())
