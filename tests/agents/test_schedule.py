"""Agents that schedule the pull, on GoiaSchedule-v0."""

import numpy as np
import pytest
from stable_baselines3 import A2C, PPO, SAC

import agents
from agents import GoiaUeVecEnv, GoiaVecEnv
from goia_env import GoiaError, base_seed, ue_batch
from goia_lab import PerUe, evaluate

PULL = "GoiaPull-v0"
SMALL = {"num_ues": 30, "frames_per_episode": 15}


@pytest.mark.parametrize(("algo", "stock"), [("ppo", PPO), ("a2c", A2C), ("sac", SAC)])
def test_an_agent_and_its_file_give_the_same_weights(train_small, tmp_path, algo, stock):
    agent = train_small(tmp_path / "run", algo, scenario=PULL, **SMALL)
    assert (agent.env_id, agent.reach) == ("GoiaSchedule-v0", None)
    file, seen = agents.export(agent, tmp_path / "a.zip"), GoiaVecEnv(3, PULL, **SMALL).reset()
    expected = stock.load(file).predict(seen, deterministic=True)[0]
    np.testing.assert_allclose(agent.predict(seen)[0], expected, rtol=1e-5)
    own, saved = evaluate([agent, file], agent.scenario, 3)
    assert own.twin_error == saved.twin_error
    assert "central" not in own.note


def test_a_scheduler_cannot_be_local(train_small, tmp_path):
    with pytest.raises(GoiaError, match="On GoiaSchedule-v0 the network does"):
        train_small(tmp_path, scenario=PULL, settings={"policy": "local"})


def test_a_policy_for_one_ue_earns_what_it_earns_in_a_ue_batch(tmp_path):
    model = PPO("MlpPolicy", GoiaUeVecEnv(2, PULL, **SMALL), n_steps=4, batch_size=240, seed=0)
    model.learn(240).save(tmp_path / "one.zip")
    batch = ue_batch(3, PULL, reward="team", **SMALL)
    seen, errors = batch.reset(seed=base_seed("evaluation", 0))[0], []
    for _ in range(15):
        seen, rewards = batch.step(model.predict(seen, deterministic=True)[0])[:2]
        errors.append(-rewards.mean())
    for result in evaluate([PerUe(model), tmp_path / "one.zip"], PULL, 3, **SMALL):
        assert result.twin_error == pytest.approx(np.mean(errors))


def test_a_weight_reaches_its_own_ue():
    env = GoiaUeVecEnv(3, PULL, **SMALL)
    env.reset()
    weights = np.zeros((90, 1), np.float32)
    weights[7 * 3 + 1] = 1  # UE 7 of world 1
    env.step(weights)
    assert np.argwhere(env.batch._simulator.state.delivered_at).tolist() == [[1, 7]]
