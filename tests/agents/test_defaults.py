"""What training assumes when it is not told: the action, the discount and the accounting."""

import gymnasium as gym
import numpy as np
import pytest

from agents import GoiaUeVecEnv, GoiaVecEnv
from agents._recipe import make_recipe
from goia_env import TASK_IDS, GoiaError, Models, TraceTraffic, load_scenario


@pytest.mark.parametrize("task", TASK_IDS)
def test_a_tasks_id_means_what_it_means_to_gymnasium(task):
    expected = gym.make(task).unwrapped
    for env in GoiaVecEnv(2, task), GoiaVecEnv(2, env_id=task):
        assert (env.action_space, env.batch.scenario) == (expected.action_space, expected.scenario)
    if expected.env_id != "GoiaThreshold-v0":
        assert GoiaUeVecEnv(1, task).batch.scenario == expected.scenario
    else:
        with pytest.raises(GoiaError, match="GoiaSchedule-v0, not GoiaThreshold-v0"):
            GoiaUeVecEnv(1, task)


@pytest.mark.parametrize("argument", ["scenario", "env_id"])
def test_training_takes_a_tasks_id(train_small, tmp_path, argument):
    agent = train_small(tmp_path, **{argument: "GoiaTwin-v0"})
    assert agent.env_id == "GoiaAdmission-v0"
    assert agent.scenario == load_scenario("twin", num_ues=6, frames_per_episode=15)


def test_an_id_that_contradicts_the_task_is_refused(train_small, tmp_path):
    with pytest.raises(GoiaError, match="For its scenario alone, write 'twin'"):
        train_small(tmp_path, scenario="GoiaTwin-v0", env_id="GoiaThreshold-v0")


def readings(world, awake=True):
    values = world.uniform("value", world.scenario.num_ues) * awake
    return values, np.full(values.shape, 800)


def with_a_battery(world):
    spent = world.memory("spent", world.scenario.num_ues)
    spent += world.last.attempted
    return readings(world, spent < 1000)


def rests_after_a_push(world):
    return readings(world, ~world.last.attempted)


@pytest.mark.parametrize(
    ("traffic", "looks_ahead"),
    [
        (with_a_battery, True),
        (rests_after_a_push, True),
        (readings, False),
        (TraceTraffic(np.random.default_rng(0).random((400, 6)), 800), False),
    ],
)
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_the_discount_looks_ahead_if_a_model_carries_state(traffic, looks_ahead, algo):
    def gamma(**settings):
        models, scenario = Models(traffic=traffic), load_scenario(num_ues=6)
        return make_recipe(scenario, algo=algo, settings=settings, models=models).settings["gamma"]

    assert gamma() >= 0.95 if looks_ahead else gamma() == 0
    assert gamma(gamma=0.3) == 0.3


def test_a_model_without_state_leaves_the_twins_discount_alone():
    models = Models(push=lambda world, attempts: attempts.attempted)
    own, plain = (make_recipe("drift", models=each).settings for each in (models, None))
    assert own == plain


def test_a_mix_has_one_accounting():
    recipe = make_recipe("paper", over=(("push", ("fsa", "capture")),))
    assert [each.delivery for each in recipe.scenarios] == ["verified"] * 2


@pytest.mark.parametrize(
    ("scenario", "fields"),
    [("alarms", {}), ("paper", {"objective": "age"}), ("paper", {"voi_model": "age"})],
)
def test_the_discount_looks_ahead_where_readings_wait_or_age(scenario, fields):
    recipe = make_recipe(scenario, "GoiaAdmission-v0", fields=fields)
    assert recipe.settings["gamma"] >= 0.5
    assert recipe.reach == "local"
