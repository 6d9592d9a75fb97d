import numpy as np
import pytest
import torch
from gymnasium import spaces
from stable_baselines3.common.buffers import RolloutBuffer

import agents
from agents._ppo import advantages
from goia_lab import benchmark, evaluate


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
    by_member = torch.tensor(ends)[:, None].expand(-1, members)
    own, credit = advantages(torch.tensor(errors[..., None]), by_member, gamma * gae_lambda)
    assert own[..., 0].numpy() == pytest.approx(theirs.advantages, abs=1e-5)
    assert credit.numpy() == pytest.approx(own.numpy())


@pytest.mark.parametrize("policy", ["shared", "local"])
def test_ppo_learns_to_beat_any_constant_on_a_small_twin(tmp_path, policy):
    twin = {"voi_model": "drift", "objective": "twin", "drift_step_min": 0.03}
    small = {"num_ues": 12, "num_rbs": 12, "pull_slots": 1, "localization": "none"}
    keywords = {"env_id": "GoiaAdmission-v0", "steps": 51_200, "progress": False}
    agent = agents.train(out=tmp_path, settings={"policy": policy}, **twin, **small, **keywords)
    ours, constant = evaluate([agent, "goia:theta=best"], episodes=100)
    assert ours.twin_error < 0.98 * constant.twin_error


@pytest.mark.slow
def test_the_defaults_learn_most_of_the_fleet_in_a_fifth_of_a_run(tmp_path):
    keywords = {"env_id": "GoiaAdmission-v0", "steps": 25_600, "progress": False}
    agent = agents.train("fleet", out=tmp_path, **keywords)
    assert benchmark({"GoiaFleet-v0": agent}, 50)[0]["score"] > 0.95
