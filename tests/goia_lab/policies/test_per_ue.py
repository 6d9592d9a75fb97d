"""A policy for the members of `ue_batch`, wherever a policy goes."""

import pickle

import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from agents import GoiaUeVecEnv
from baselines import GOIA
from goia_env import GoiaError, base_seed, ue_batch
from goia_lab import PerUe, Seeds, evaluate, sweep
from goia_lab._sweep.points import make_grid

SMALL = {"num_ues": 6, "frames_per_episode": 5}
OWN_VOI = 20  # its place in a member's view, after four frames of five entries


class Above:
    """Pushes when the UE's rescaled V is above a bar."""

    def __init__(self, bar):
        self.bar = bar

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        assert len(episode_start) == len(observation)
        return observation[:, OWN_VOI] > self.bar, None


def trained(seed=0, wrap=lambda env: env, scenario="paper", **settings):
    env = wrap(GoiaUeVecEnv(2, scenario, **SMALL))
    model = PPO("MlpPolicy", env, n_steps=4, batch_size=48, n_epochs=1, seed=seed, **settings)
    return model.learn(48)


@pytest.fixture(scope="module")
def model():
    return trained()


def played_by_hand(policy, episodes):
    env, total = ue_batch(episodes, reward="team", **SMALL), 0
    seen = env.reset(seed=base_seed("evaluation", 0))[0]
    for _ in range(5):
        actions = policy.predict(seen, episode_start=np.zeros(len(seen)), deterministic=True)[0]
        seen, rewards = env.step(actions)[:2]
        total += rewards[::6]
    return total / 5


def test_it_earns_what_the_policy_earns_in_a_ue_batch(model):
    results = evaluate([PerUe(Above(0.8)), PerUe(model)], "paper", 4, **SMALL)
    assert [each.policy for each in results] == ["PerUe(Above)", "PerUe(PPO)"]
    assert "trained" not in results[1].note
    for result, policy in zip(results, [Above(0.8), model], strict=True):
        assert result.voi > 0
        np.testing.assert_allclose(result.episode_voi, played_by_hand(policy, 4))


def test_a_sweep_sends_only_the_network_and_never_reuses_a_point(model, tmp_path):
    policy, over = PerUe(model), {"num_ues": [6, 9]}
    grid = make_grid(policy, over, "paper", {}, episodes=2, seed=0)
    sent = pickle.loads(pickle.dumps(grid.points[0].job))
    assert type(sent.tested.policy.policy) is type(model.policy)
    assert policy.policy is model
    for each in policy, PerUe(Above(0.0)), PerUe(Above(0.8)):
        rows = sweep(each, over, "paper", 3, out=tmp_path, workers=1, frames_per_episode=5)
        alone = evaluate(each, "paper", 3, num_ues=9, frames_per_episode=5)[0]
        assert (rows[1]["policy"], rows[1]["voi"]) == (alone.policy, alone.voi)


def test_seeds_are_told_apart_by_the_models_inside(model, tmp_path):
    other = trained(seed=1)
    for second, message in (model, "one seed twice"), (trained(1, gamma=0.5), "differ in gamma"):
        with pytest.raises(GoiaError, match=message):
            evaluate(Seeds([PerUe(model), PerUe(second)]), "paper", 2, **SMALL)
    model.save(tmp_path / "a"), other.save(tmp_path / "b")
    saved, live = evaluate([tmp_path, Seeds([PerUe(model), PerUe(other)])], "paper", 2, **SMALL)
    assert (saved.voi, saved.voi_ci95) == (live.voi, live.voi_ci95)


def test_a_model_behind_vec_normalize_is_not_played_in_silence(tmp_path):
    scaled = trained(wrap=VecNormalize)
    scaled.save(tmp_path / "scaled")
    for policy in PerUe(scaled), tmp_path / "scaled.zip":
        with pytest.raises(GoiaError, match="behind VecNormalize"):
            evaluate(policy, "paper", 2, **SMALL)
    rewards_only = trained(wrap=lambda env: VecNormalize(env, norm_obs=False))
    rewards_only.save(tmp_path / "unknown")
    with pytest.raises(GoiaError, match=r"seems to be trained behind VecNormalize.*model\.policy"):
        evaluate(tmp_path / "unknown.zip", "paper", 2, **SMALL)
    loaded = PPO.load(tmp_path / "unknown.zip")
    live, saved = evaluate([PerUe(rewards_only), PerUe(loaded.policy)], "paper", 2, **SMALL)
    assert live.voi == saved.voi


def test_other_features_of_the_same_number_are_named(tmp_path):
    model = trained(scenario="twin")
    model.save(tmp_path / "twin")
    with pytest.raises(GoiaError, match=r"reads rows of \(.*step_size.*\), not \(.*polled.*\)"):
        evaluate(PerUe(model), "paper", polled_res=3)
    with pytest.raises(GoiaError, match=r"here a UE's \w+, lies in (\[.*\]), but lay in (?!\1)"):
        evaluate(tmp_path / "twin.zip", "paper", polled_res=3)


def test_mistakes_get_one_line(model):
    with pytest.raises(GoiaError, match=r"^PPO acts for a single UE.* goia_lab.PerUe\(policy\)"):
        evaluate(model)
    with pytest.raises(GoiaError, match=r"shape \(25,\), not float32 of shape \(26,\)"):
        evaluate(PerUe(model.policy), "twin")
    with pytest.raises(GoiaError, match="plays whole worlds"):
        PerUe(GOIA())
    with pytest.raises(GoiaError, match="method predict"):
        PerUe("model.zip")
