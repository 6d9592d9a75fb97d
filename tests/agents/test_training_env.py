import functools

import numpy as np
import pytest

from agents._recipe import make_recipe
from agents._training_env import TrainingEnv
from goia_env import GoiaError, Models, load_scenario, ue_batch
from goia_env._internal import SplitRewardBatch


@pytest.fixture(autouse=True)
def _record_outcomes(monkeypatch):
    recording = functools.partial(SplitRewardBatch, record=True)
    monkeypatch.setattr("agents._training_env.SplitRewardBatch", recording)


def started(env_id, models=None, **fields):
    scenario = load_scenario(num_ues=12, pull_slots=1, **fields)
    recipe = make_recipe(scenario, env_id, settings={"n_envs": 8}, models=models)
    env = TrainingEnv(recipe, models, 0)
    env.seed(0)
    env.action_space.seed(0)
    return env, env.reset()


def random_actions(env):
    return np.array([env.action_space.sample() for _ in range(env.num_envs)])


def test_copies_share_a_world_and_the_others_do_not():
    _, observations = started("GoiaAdmission-v0")
    assert [len(np.unique(each, axis=0)) for each in np.split(observations, 2)] == [1, 1]
    assert len(np.unique(observations, axis=0)) == 2


@pytest.mark.parametrize("objective", ["voi", "twin"])
def test_each_ue_is_credited_with_its_own_part_of_the_reward(objective):
    env, _ = started("GoiaAdmission-v0", voi_model="drift", objective=objective)
    for _ in range(5):
        rewards = env.step(random_actions(env))[1]
        last = env.batches[0].batch.last_outcome
        own = last.values * last.delivered
        expected = own if objective == "voi" else (own - last.values) / 12
        assert env.shares() == pytest.approx(expected, abs=1e-12)
        assert env.shares().sum(axis=1) == pytest.approx(rewards, abs=1e-6)


def test_the_fleet_trains_on_the_priced_rewards_of_a_batch_of_ues():
    fleet = load_scenario("fleet", num_ues=40)
    env = TrainingEnv(make_recipe(fleet, "GoiaAdmission-v0", settings={"n_envs": 1}), None, 0)
    members = ue_batch(1, fleet, reward="priced")
    members.reset(seed=env.seed(0)[0])
    env.reset()
    for _ in range(5):
        team = env.step(np.ones((1, 40)))[1]
        assert 40 * env.shares()[0] == pytest.approx(members.step(np.ones(40))[1])
    assert env.shares().sum() < team[0]


def test_a_users_reward_is_not_priced():
    fleet, models = load_scenario("fleet", num_ues=5), Models(reward=lambda world: world.frame)
    assert make_recipe(fleet, "GoiaAdmission-v0", models=models).settings["credit"] == "ue"
    with pytest.raises(GoiaError, match="Use credit=ue"):
        make_recipe(fleet, "GoiaAdmission-v0", settings={"credit": "priced"}, models=models)


def test_a_users_reward_is_shared_evenly():
    env, _ = started("GoiaAdmission-v0", Models(reward=lambda world: np.full(len(world), 6.0)))
    env.step(random_actions(env))
    assert (env.shares() == 0.5).all()


def test_a_ue_pushes_exactly_when_its_action_is_below_the_cutoff():
    env, _ = started("GoiaUeThreshold-v0", load_levels=[0.5])
    for _ in range(5):
        cutoffs, actions = env.cutoffs(), 1.5 * random_actions(env)
        env.step(actions.clip(-1, 1))
        np.testing.assert_array_equal(
            actions < cutoffs, env.batches[0].batch.last_outcome.attempted
        )
    assert started("GoiaUeThreshold-v0", voi_aware=False)[0].cutoffs().size == 0
