"""A user's push rule, demand rule and metrics."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from goia_env import ENV_IDS, GoiaEnv, GoiaVectorEnv, ModelError, Models, phy
from goia_env._scenario.fields import variants


def aloha(world, attempts):
    same_re = attempts.res[:, :, None] == attempts.res[:, None, :]
    return attempts.attempted & ((same_re & attempts.attempted[:, None, :]).sum(axis=2) == 1)


def larger_need(world, needs):
    return np.maximum(needs.com_res, needs.loc_res)


def rollout(env_id="GoiaThreshold-v0", **keywords):
    envs = GoiaVectorEnv(
        5, env_id=env_id, frames_per_episode=4, audit=True, record=True, **keywords
    )
    envs.action_space.seed(0)
    steps = [envs.reset(seed=5)]
    for _ in range(10):
        steps.append((*envs.step(envs.action_space.sample()), tuple(envs.last_outcome)))
    return steps


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("form", ["sampled", "waveform"])
def test_numpy_aloha_and_the_larger_need_give_the_built_in_results(env_id, form):
    fields = {"phy": form, "delivery": "verified"}
    own = rollout(env_id, models=Models(push=aloha, demand=larger_need), **fields)
    assert data_equivalence(own, rollout(env_id, **fields), exact=True)


def test_the_models_are_shown_the_frame():
    shown = {}

    def push(world, attempts):
        shown["attempts"] = attempts
        return aloha(world, attempts)

    def demand(world, needs):
        shown["needs"] = needs
        return np.where(needs.heard, 9, np.nan)  # nothing outside S is read

    envs = GoiaVectorEnv(3, models=Models(push=push, demand=demand))
    envs.reset(seed=0)
    info = envs.step(np.zeros((3, 1)))[4]
    last, (attempts, needs) = envs.last_outcome, shown.values()
    assert np.array_equal(attempts.gains, phy.free_space_gains(last.positions_m, envs.scenario))
    assert np.array_equal(np.where(attempts.attempted, attempts.res, -1), last.push_res)
    for name, seen in needs._asdict().items():
        assert np.array_equal(seen, (getattr(last, name).T * last.heard.T).T), name
    assert np.array_equal(info["used_res"], 9 * info["scheduled"])


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_more_than_p_may_get_through(env_id):
    models = Models(push=lambda _, sent: sent.attempted, demand=lambda _, needs: needs.heard)
    envs = GoiaVectorEnv(2, env_id=env_id, models=models, num_ues=300, num_rbs=5, push_slots=1)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(4):
        observations, _, _, _, info = envs.step(envs.action_space.sample())
        assert observations in envs.observation_space
        assert np.array_equal(info["successes"], info["attempts"])
    assert info["scheduled"].max() == 25


def test_the_record_holds_a_models_own_demands():
    env = GoiaEnv(models=Models(demand=lambda world, needs: 2 * needs.com_res))
    env.reset(seed=0)
    used, last = env.step([0])[4]["used_res"], env.last_outcome
    assert np.array_equal(last._replace(values=None).demand_res, 2 * last.com_res)
    assert last.demand_res[last.scheduled].sum() == used > 0


def test_a_metric_appears_in_info_of_single_batch_and_copy():
    models = Models(metrics={"values": lambda world: world.last.com_res.max(axis=1)})
    env = gym.make("GoiaThreshold-v0", models=models).unwrapped
    assert env.reset(seed=1)[1]["values"] == 0
    twin = copy.deepcopy(env)
    assert env.step([0])[4]["values"] == env.last_outcome.com_res.max() > 0
    envs = gym.make_vec("GoiaThreshold-v0", 2, models=models)
    envs.reset(seed=[0, 1])
    info = envs.step(np.zeros((2, 1)))[4]
    assert info["_values"].all()
    assert info["values"][1] == twin.step([0])[4]["values"]


def overwrite(array):
    array[...] = 0


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ({"push": lambda _, sent: ~sent.attempted}, "did not push"),
        ({"push": lambda _, sent: sent.res}, "true or false"),
        ({"push": lambda _, sent: sent.attempted[0]}, "shape"),
        ({"push": lambda _, sent: overwrite(sent.attempted)}, "read-only"),
        ({"push": lambda world, _: overwrite(world.values)}, "read-only"),
        ({"demand": lambda _, needs: overwrite(needs.com_res)}, "read-only"),
        ({"demand": lambda _, needs: needs.com_res / 7}, "whole number"),
        ({"demand": lambda _, needs: needs.com_res * 0}, "at least 1"),
        ({"demand": lambda _, needs: needs.values * np.nan}, "NaN"),
        ({"metrics": {"mine": lambda world: overwrite(world.last.heard)}}, "read-only"),
        ({"metrics": {"mine": lambda world: 1.0}}, r"metrics.mine.*shape"),
        ({"metrics": {"mine": lambda world: world.frame * np.nan}}, "two metrics"),
        ({"demand": lambda needs: needs.com_res}, r"called as f\(world, needs\)"),
        ({"path_gain": lambda positions: 1}, r"called as f\(positions_m, scenario\)"),
        ({"metrics": {"mine": lambda world: overwrite(world.last.demand_res)}}, "read-only"),
        ({"metrics": {"mine": lambda world: overwrite(world.last.delivered)}}, "read-only"),
        ({"metrics": {"voi": len}}, "taken"),
        ({"metrics": {"push_success_rate": len}}, "taken"),
        ({"metrics": {"_mine": len}}, "underscore"),
        ({"metrics": {"mine": 3}}, "callable"),
        ({"metrics": [len]}, "map names"),
    ],
)
def test_a_faulty_model_gets_a_clear_error(models, message):
    with pytest.raises(ModelError, match=message):
        rollout(models=models)


def test_the_models_that_were_promised_copies_may_edit_them():
    def drift_right(world):
        positions = world.positions_m
        positions[..., 0] = 7
        return positions

    assert np.all(rollout(models={"mobility": drift_right})[1][-1][0][..., 0] == 7)


def test_a_push_model_may_not_silence_the_push_field():
    with pytest.raises(ModelError, match="push='oracle'"):
        rollout(models={"push": aloha}, push="oracle")


def test_a_choice_without_an_implementation_fails_at_once():
    with pytest.raises(NotImplementedError, match="exact"):
        variants("scheduler", heuristic=0, greedy=1)
