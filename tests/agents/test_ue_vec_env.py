import numpy as np
import pytest

from agents import GoiaUeVecEnv
from goia_env import base_seed, ue_batch

SMALL = {"num_ues": 4, "frames_per_episode": 3}


@pytest.mark.parametrize("reward", ["team", "own"])
def test_it_plays_a_ue_batch_that_resets_in_the_same_step(reward):
    env = GoiaUeVecEnv(2, reward=reward, frame_info=reward == "own", **SMALL)
    batch = ue_batch(2, reward=reward, autoreset_mode="SameStep", **SMALL)
    first = base_seed("training", 7)
    assert env.seed(7) == [first] * 4 + [first + 1] * 4
    np.testing.assert_array_equal(env.reset(), batch.reset(seed=first)[0])
    assert env.get_attr("np_random_seed", [3, 4]) == [first, first + 1]
    for frame, actions in enumerate(np.random.default_rng(0).integers(2, size=(7, 8)), 1):
        observations, rewards, dones, infos = env.step(actions)
        expected, earned, _, _, info = batch.step(actions)
        np.testing.assert_array_equal(observations, expected)
        np.testing.assert_array_equal(rewards, earned.astype(np.float32))
        ended = frame % 3 == 0
        assert dones.tolist() == [each["TimeLimit.truncated"] for each in infos] == [ended] * 8
        last = [each.get("terminal_observation") for each in infos]
        np.testing.assert_equal(last, [*info["final_obs"]] if ended else [None] * 8)
        if reward == "own":
            assert [each["voi"] for each in infos] == [*info.get("final_info", info)["voi"]]


def test_another_purpose_has_other_worlds():
    envs = [GoiaUeVecEnv(2, purpose=each, **SMALL) for each in ("training", "evaluation")]
    assert not {*envs[0].seed(0)} & {*envs[1].seed(0)}
