import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

from goia_env import ENV_IDS, GoiaEnv, GoiaError


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", ["paper", "bursty", "drift"])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_gymnasiums_checker_passes_without_a_warning(env_id, preset):
    env = gym.make(env_id, scenario=preset).unwrapped
    check_env(env, skip_render_check=preset != "paper")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", ["paper", "bursty", "drift"])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_stable_baselines3s_checker_passes_without_a_warning(env_id, preset, sb3):
    sb3.env_checker.check_env(gym.make(env_id, scenario=preset).unwrapped)


def first_values(env, seed=None):
    return env.reset(seed=seed)[0].tolist()


def test_a_seed_starts_episode_zero_and_no_seed_the_next():
    env, other = gym.make("GoiaAdmission-v0"), gym.make("GoiaAdmission-v0")
    episodes = [first_values(env, 7), first_values(env), first_values(env)]
    assert len({tuple(each) for each in episodes}) == 3
    assert first_values(other) not in episodes
    assert first_values(other, 8) not in episodes
    assert first_values(other, np.int64(7)) == episodes[0]
    other.step(other.action_space.sample())
    assert first_values(other) == episodes[1]


def test_an_episode_is_truncated_and_cannot_go_on():
    env = gym.make("GoiaThreshold-v0", frames_per_episode=3)
    _, reset_info = env.reset(seed=0)
    steps = [env.step(np.float32([0])) for _ in range(3)]
    assert [step[2:4] for step in steps] == [(False, False), (False, False), (False, True)]
    assert all(
        list(map(type, step[4].values())) == list(map(type, reset_info.values())) for step in steps
    )
    with pytest.raises(ResetNeeded, match="ended"):
        env.step(np.float32([0]))


def test_step_before_reset_is_refused():
    with pytest.raises(ResetNeeded, match="reset"):
        GoiaEnv().step(np.float32([0]))


@pytest.mark.parametrize(
    ("env_id", "action", "message"),
    [
        ("GoiaThreshold-v0", [np.nan], "NaN"),
        ("GoiaThreshold-v0", [np.inf], "infinity"),
        ("GoiaThreshold-v0", 0.7, r"shape \(1,\)"),
        ("GoiaThreshold-v0", ["0.7"], "numbers"),
        ("GoiaThreshold-v0", None, "numbers"),
        ("GoiaThresholdDiscrete-v0", 0.7, "whole number"),
        ("GoiaAdmission-v0", [0.5] * 50, "fraction"),
        ("GoiaAdmission-v0", [1] * 49, r"shape \(50,\)"),
        ("GoiaUeThreshold-v0", [0] * 49 + [np.nan], "NaN"),
        ("GoiaUeThreshold-v0", [[0], [0, 0]], "numbers"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(env_id, action, message):
    env = GoiaEnv(env_id=env_id)
    env.reset(seed=0)
    untouched = copy.deepcopy(env)
    with pytest.raises(GoiaError, match=message):
        env.step(action)
    good = env.action_space.sample()
    assert data_equivalence(env.step(good), untouched.step(good), exact=True)


@pytest.mark.parametrize(
    ("env_id", "outside", "edge"),
    [
        ("GoiaThreshold-v0", [-7.0], [-1.0]),
        ("GoiaThresholdDiscrete-v0", 99, 50),
        ("GoiaAdmission-v0", [3.0, -1.0] * 25, [1, 0] * 25),
        ("GoiaUeThreshold-v0", [1e30, -2] * 25, [1, -1] * 25),
    ],
)
def test_a_finite_action_outside_its_bounds_is_clipped(env_id, outside, edge):
    steps = []
    for action in (outside, edge):
        env = GoiaEnv(env_id=env_id)
        env.reset(seed=0)
        steps.append(env.step(action))
    assert data_equivalence(*steps, exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_copy_made_mid_episode_goes_on_alone_and_alike(env_id, make, clone):
    env = make(env_id, scenario="drift", audit=True)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(6)]
    for action in actions[:3]:
        env.step(action)
    runs = [
        [*(each.step(action) for action in actions[3:]), each.reset()] for each in (clone(env), env)
    ]
    assert data_equivalence(*runs, exact=True)


def test_one_mapping_can_hold_every_argument():
    env = GoiaEnv({"env_id": "GoiaAdmission-v0", "scenario": "bursty", "num_ues": 7, "audit": True})
    assert env.action_space == gym.spaces.MultiBinary(7)
    assert env.scenario.load_levels == (0.05, 0.25, 1)
    assert "peb_misses" in env.reset()[1]


def test_an_unknown_reset_option_warns():
    with pytest.warns(UserWarning, match="num_ues"):
        GoiaEnv().reset(options={"num_ues": 3})


def test_imports_load_neither_torch_nor_matplotlib(python):
    code = "import sys, goia_env, baselines; print({'torch', 'matplotlib'} & set(sys.modules))"
    assert python(code).strip() == "set()"
