import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from agents import GoiaVecEnv
from baselines import GOIA
from goia_env import ENV_IDS, GoiaError, base_seed
from goia_lab import evaluate

SMALL = {"num_ues": 12, "frames_per_episode": 4}


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_equals_dummy_vec_env_across_episodes(env_id):
    ours = GoiaVecEnv(3, env_id=env_id, **SMALL)
    theirs = DummyVecEnv([lambda: gym.make(env_id, **SMALL)] * 3)
    assert ours.seed(5) == theirs.seed(base_seed("training", 5))
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    ours.action_space.seed(0)
    for _ in range(9):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        *arrays, infos = ours.step(actions)
        *expected_arrays, expected_infos = theirs.step(actions)
        np.testing.assert_equal(arrays, expected_arrays)
        assert [array.dtype for array in arrays] == [array.dtype for array in expected_arrays]
        np.testing.assert_equal(infos, expected_infos)
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)


def test_attributes_and_methods_answer_as_in_dummy_vec_env():
    def answers(env):
        env.reset()
        for _ in range(5):
            env.step(np.zeros((3, 1), np.float32))
        names = ("np_random_seed", "action_space", "observation_space", "render_mode", "num_ues")
        return [
            *(env.get_attr(name, members) for name in names for members in (None, 1, [2, 0], -1)),
            env.env_method("get_wrapper_attr", name="np_random_seed"),
            env.env_method("set_wrapper_attr", name="tag", value="a", indices=[0]),
            env.env_method("set_wrapper_attr", "tag", value="b", force=False),
            env.env_method("has_wrapper_attr", name="tag"),
            env.env_method("get_wrapper_attr", "tag", indices=0),
            [env.has_attr(name) for name in ("tag", "scenario", "nothing")],
        ]

    ours = GoiaVecEnv(3, **SMALL)
    theirs = DummyVecEnv([lambda: gym.make("GoiaThreshold-v0", **SMALL)] * 3)
    ours.seed(5)
    theirs.seed(base_seed("training", 5))
    assert answers(ours) == answers(theirs)


def test_without_frame_info_only_the_end_of_an_episode_is_reported():
    env = GoiaVecEnv(2, frame_info=False, **SMALL)
    env.reset()
    infos = [env.step(np.zeros((2, 1)))[3] for _ in range(4)]
    assert infos[:3] == [[{"TimeLimit.truncated": False}] * 2] * 3
    assert infos[0][0] is not infos[0][1]
    assert [set(info) for info in infos[3]] == [{"terminal_observation", "TimeLimit.truncated"}] * 2


def test_a_models_own_seed_chooses_training_worlds():
    env = GoiaVecEnv(4, **SMALL)
    PPO("MlpPolicy", env, n_steps=4, batch_size=16, n_epochs=1, seed=3).learn(16)
    first = base_seed("training", 3)
    assert env.batch._simulator.state.seed.tolist() == list(range(first, first + 4))


def test_evaluate_policy_agrees_with_evaluate():
    env = VecMonitor(GoiaVecEnv(8, purpose="evaluation", **SMALL))
    env.seed(0)
    mean_return, _ = evaluate_policy(GOIA(), env, n_eval_episodes=8)
    assert mean_return / 4 == pytest.approx(evaluate(GOIA(), episodes=8, **SMALL)[0].voi, rel=1e-6)


def test_vec_normalize_trains_saves_and_loads(tmp_path):
    env = VecNormalize(GoiaVecEnv(4, **SMALL))
    PPO("MlpPolicy", env, n_steps=8, batch_size=32, n_epochs=1, seed=0).learn(32)
    env.save(tmp_path / "statistics.pkl")
    loaded = VecNormalize.load(tmp_path / "statistics.pkl", GoiaVecEnv(2, **SMALL))
    assert loaded.obs_rms.count > 32
    np.testing.assert_array_equal(loaded.obs_rms.mean, env.obs_rms.mean)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_mid_episode(duplicate):
    env, actions = GoiaVecEnv(2, **SMALL), np.zeros((2, 1))
    env.seed(0)
    env.reset()
    env.step(actions)
    twin = duplicate(env)
    for _ in range(5):
        np.testing.assert_equal(twin.step(actions), env.step(actions))


def test_attributes_and_pictures():
    env = GoiaVecEnv(2, render_mode="rgb_array", **SMALL)
    env.reset()
    assert env.get_attr("scenario", 1)[0].num_ues == 12
    assert env.get_attr("action_space") == [env.action_space] * 2
    assert not env.has_attr("nothing")
    assert env.render().shape[2] == 3
    pictures = env.env_method("render")
    np.testing.assert_equal(pictures, env.get_images())
    np.testing.assert_equal(env.env_method("render", indices=1), pictures[1:])
    for change in (
        lambda: env.set_attr("num_ues", 3),
        lambda: env.env_method("set_wrapper_attr", "num_ues", 3),
        lambda: setattr(env, "num_ues", 3),
    ):
        with pytest.raises(GoiaError, match="fixed once made"):
            change()
    env.set_attr("tag", "a")
    env.set_attr("tag", "b", 1)
    assert env.get_attr("tag") == env.env_method("get_wrapper_attr", "tag") == ["a", "b"]
    with pytest.raises(GoiaError, match=r"env\.batch\.reset"):
        env.env_method("reset")


def test_human_mode_renders_as_in_dummy_vec_env(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    ours = GoiaVecEnv(2, render_mode="human", **SMALL)
    theirs = DummyVecEnv([lambda: gym.make("GoiaThreshold-v0", render_mode="human", **SMALL)] * 2)
    for env in (ours, theirs):
        env.reset()
        assert (env.render(), env.env_method("render")) == (None, [None, None])
        env.close()


def test_without_a_seed_the_global_generator_chooses_the_worlds():
    def worlds(seed):
        set_random_seed(seed)
        return GoiaVecEnv(2, **SMALL).seed(None)

    assert worlds(1) == worlds(1) != worlds(2)


def test_a_members_outcome_is_the_batchs_with_its_failures_and_demands():
    models = {"demand": lambda world, needs: needs.com_res + 1}
    env = GoiaVecEnv(16, delivery="verified", record=True, models=models)
    env.seed(0)
    env.reset()
    env.step(np.zeros((16, 1)))
    batch, members = env.batch.last_outcome, env.get_attr("last_outcome")
    assert (batch.scheduled != batch.delivered).any()
    for name in ("values", "delivered", "demand_res", "delivered_voi"):
        np.testing.assert_array_equal(
            [getattr(each, name) for each in members], getattr(batch, name)
        )
