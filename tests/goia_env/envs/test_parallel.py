import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

from goia_env import GoiaError, Models, observation_layout, parallel_env, ue_batch

SMALL = {"num_ues": 6, "frames_per_episode": 12}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", ["paper", "bursty", "drift"])
def test_pettingzoos_api_and_seed_tests_pass(preset):
    env = parallel_env(preset, **SMALL)
    with pytest.warns(UserWarning, match="ignores the option"):  # the test passes a dummy one
        parallel_api_test(env, num_cycles=50)
    parallel_seed_test(lambda: parallel_env(preset, **SMALL), num_cycles=50)


def test_entries_below_zero_lie_in_each_ues_space():
    env = parallel_env("field")
    env.reset(seed=0)
    for _ in range(3):
        rows = env.step(dict.fromkeys(env.agents, 1))[0]
    assert min(row.min() for row in rows.values()) < 0
    assert all(row in env.observation_space(agent) for agent, row in rows.items())


@pytest.mark.filterwarnings("ignore")
def test_it_converts_to_the_turn_based_api(capsys):
    api_test(parallel_to_aec(parallel_env(**SMALL)), num_cycles=30)
    assert "Passed API test" in capsys.readouterr().out


def test_each_ue_sees_its_own_row_of_the_admission_id_and_shares_its_reward():
    env, whole = parallel_env(**SMALL), gym.make("GoiaAdmission-v0", **SMALL)
    rows, observation = env.reset(seed=3)[0], whole.reset(seed=3)[0]
    while env.agents:
        expected = observation_layout("GoiaAdmission-v0").ues(observation)
        np.testing.assert_array_equal([rows[agent] for agent in env.agents], expected)
        np.testing.assert_array_equal(env.state(), observation)
        assert all(row.base is None for row in rows.values())
        actions = {agent: int(rows[agent][0] > 0.4) for agent in reversed(env.agents)}
        rows, rewards, terminated, truncated, infos = env.step(actions)
        observation, reward, _, ended, info = whole.step(expected[:, 0] > 0.4)
        assert rewards == dict.fromkeys(env.possible_agents, reward)
        assert (set(truncated.values()), set(terminated.values())) == ({ended}, {False})
        assert infos["ue_5"] == info
    assert list(rows) == env.possible_agents
    with pytest.raises(ResetNeeded):
        env.step(actions)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ([1, 0], "must be a dict"),
        ({"ue_0": 1}, "ue_1 has no action"),
        ({"ue_0": 1, "ue_1": 1, "ue_2": 1}, "no agent 'ue_2'"),
        ({"ue_0": 1, "ue_1": [1]}, "not a single number"),
        ({"ue_0": 1, "ue_1": np.nan}, "NaN"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(actions, message):
    env, good = parallel_env(num_ues=2), {"ue_0": 1, "ue_1": 1}
    env.reset(seed=0)
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    with pytest.raises(GoiaError, match=message):
        env.step(actions)
    np.testing.assert_equal([twin.step(good) for twin in twins], [env.step(good)] * 2)


def test_models_work_but_for_the_observation():
    env = parallel_env(num_ues=1, models=Models(reward=lambda world: np.full(len(world), 7.0)))
    env.reset(seed=0)
    assert env.step({"ue_0": 0})[1] == {"ue_0": 7}
    with pytest.raises(GoiaError, match="replaced observation"):
        parallel_env(models=Models(observation=lambda world, builtin: builtin))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("reward", ["team", "own", "priced"])
def test_the_local_view_and_the_rewards_are_those_of_a_ue_batch(reward):
    env = parallel_env("GoiaTwin-v0", view="local", reward=reward, **SMALL)
    batch = ue_batch(1, "twin", reward=reward, **SMALL)
    assert env.observation_space("ue_3") == batch.single_observation_space
    np.testing.assert_array_equal([*env.reset(seed=3)[0].values()], batch.reset(seed=3)[0])
    for actions in np.random.default_rng(0).integers(2, size=(12, 6)):
        seen, rewards, *_ = env.step(dict(zip(env.agents, actions, strict=True)))
        expected = batch.step(actions)
        np.testing.assert_array_equal([*seen.values()], expected[0])
        np.testing.assert_array_equal([*rewards.values()], expected[1])
        np.testing.assert_array_equal(env.state(), batch.state()[0])
    with pytest.warns(UserWarning, match="ignores the option"):
        parallel_api_test(env, num_cycles=30)


@pytest.mark.parametrize("keyword", ["view", "reward"])
def test_an_unknown_view_or_reward_is_refused(keyword):
    with pytest.raises(GoiaError, match=f"Unknown {keyword} 'mine'"):
        parallel_env(**{keyword: "mine"})
