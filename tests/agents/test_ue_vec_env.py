from collections import Counter

import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

from agents import GoiaUeVecEnv, GoiaVecEnv
from goia_env import base_seed, ue_batch

SMALL = {"num_ues": 4, "frames_per_episode": 3}


@pytest.mark.parametrize("given", [{}, {"reward": "team"}, {"reward": "own"}])
def test_it_plays_a_ue_batch_that_resets_in_the_same_step(given):
    reward = given.get("reward", "priced")
    env = GoiaUeVecEnv(2, **given, frame_info=reward == "own", **SMALL)
    batch = ue_batch(2, reward=reward, autoreset_mode="SameStep", **SMALL)
    first, order = base_seed("training", 7), [0, 4, 1, 5, 2, 6, 3, 7]
    assert env.seed(7) == [first, first + 1] * 4
    np.testing.assert_array_equal(env.reset(), batch.reset(seed=first)[0][order])
    assert env.get_attr("np_random_seed", [3, 4]) == [first + 1, first]
    for frame, actions in enumerate(np.random.default_rng(0).integers(2, size=(7, 8)), 1):
        observations, rewards, dones, infos = env.step(actions[order])
        expected, earned, _, _, info = batch.step(actions)
        np.testing.assert_array_equal(observations, expected[order])
        np.testing.assert_array_equal(rewards, earned[order].astype(np.float32))
        ended = frame % 3 == 0
        assert dones.tolist() == [each["TimeLimit.truncated"] for each in infos] == [ended] * 8
        last = [each.get("terminal_observation") for each in infos]
        np.testing.assert_equal(last, [*info["final_obs"][order]] if ended else [None] * 8)
        for key in ("team_reward", "voi") if reward == "own" else ("team_reward",):
            assert [each[key] for each in infos] == [*info.get("final_info", info)[key][order]]


def test_a_reward_model_needs_no_argument():
    env = GoiaUeVecEnv(2, models={"reward": lambda world: np.full(len(world), 3.0)}, **SMALL)
    env.reset()
    assert env.step(np.ones(8))[1].tolist() == [3] * 8


@pytest.mark.parametrize("episodes", [4, 10, 100])
def test_evaluate_policy_draws_from_every_world(episodes):
    class Pushes:
        def predict(self, observations, **_):
            return np.ones(len(observations)), None

    env = VecMonitor(GoiaUeVecEnv(4, reward="team", frames_per_episode=3))
    env.seed(0)
    returns, _ = evaluate_policy(Pushes(), env, episodes, return_episode_rewards=True)
    counts = Counter(returns).values()
    assert (len(counts), max(counts) - min(counts)) == (4, episodes % 4 > 0)


def test_it_draws_each_world_once():
    env = GoiaUeVecEnv(2, render_mode="rgb_array", **SMALL)
    env.reset()
    env.step(np.ones(8))
    first, second = env.batch.render()
    assert not np.array_equal(first, second)
    np.testing.assert_array_equal(env.render(), np.concatenate([first, second]))


@pytest.mark.parametrize("kind", [GoiaVecEnv, GoiaUeVecEnv])
def test_neighbouring_seeds_share_no_world(kind):
    env, worlds = kind(64, **SMALL), set()
    for seed in range(5):
        env.seed(seed)
        env.reset()
        worlds |= {*env.get_attr("np_random_seed")}
    assert len(worlds) == 5 * 64


def test_another_purpose_has_other_worlds():
    envs = [GoiaUeVecEnv(2, purpose=each, **SMALL) for each in ("training", "evaluation")]
    assert not {*envs[0].seed(0)} & {*envs[1].seed(0)}
