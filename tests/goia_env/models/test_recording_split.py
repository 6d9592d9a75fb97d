"""Only evaluations play the held-out rows of a trace or a recording."""

import gymnasium as gym
import numpy as np
import pytest

from goia_env import FieldRecording, GoiaVectorEnv, ModelError, TraceTraffic, base_seed
from goia_lab import evaluate

NUMBERED = np.arange(100)[:, None] / 100 * np.ones(3)  # each V tells its row
WALK = np.random.default_rng(0).normal(size=(100, 3)).cumsum(axis=0)
XY = [[0, 0], [1, 0], [0, 1]]
OTHER_SEEDS = [
    None,
    0,
    *(base_seed(each, 2**32 - 1) for each in ("training", "checkpoint", "tuning")),
]
EVALUATION_SEEDS = [base_seed("evaluation", 0), base_seed("evaluation", 2**32 - 1)]


def trace_rows(seed, **options):
    models = {"traffic": TraceTraffic(NUMBERED, 100, **options)}
    envs, rows = GoiaVectorEnv(50, num_ues=3, frames_per_episode=100, models=models), set()
    envs.reset(seed=seed)
    for frame in range(120):
        if frame == 100:  # the second episode
            envs.reset()
        envs.step(np.zeros((50, 1)))
        rows |= set(np.rint(100 * envs.last_outcome.values[:, 0]))
    return rows


def recording_starts(seed, **options):
    models = {"field": FieldRecording(WALK, XY, **options)}
    envs = GoiaVectorEnv(2000, "field", num_ues=3, frames_per_episode=10, models=models)
    envs.reset(seed=seed)
    return set(envs._simulator.state.first_row)


@pytest.mark.parametrize("seed", OTHER_SEEDS)
def test_other_worlds_play_the_first_rows(seed):
    assert trace_rows(seed) == set(range(70))
    assert recording_starts(seed) == set(range(60))


@pytest.mark.parametrize("seed", EVALUATION_SEEDS)
def test_evaluations_play_the_last_rows(seed):
    assert trace_rows(seed) == set(range(70, 100))
    assert trace_rows(seed, held_out=0.5) == set(range(50, 100))
    assert recording_starts(seed) == set(range(70, 90))


@pytest.mark.parametrize("seed", [0, EVALUATION_SEEDS[0]])
def test_nothing_is_held_out_of_an_exact_replay_or_a_users_own_split(seed):
    assert trace_rows(seed, random_start=False) == set(range(100))
    assert recording_starts(seed, fit=WALK[::-1]) == set(range(90))


def test_an_environment_without_a_seed_never_plays_held_out_rows():
    models = {"traffic": TraceTraffic(NUMBERED, 100)}
    for generator in map(np.random.default_rng, range(30)):
        env = gym.make("GoiaThreshold-v0", num_ues=3, models=models).unwrapped
        env.np_random = generator
        env.reset()
        env.step([0.0])
        assert env.last_outcome.values[0] < 0.695


def test_best_is_tuned_on_the_first_rows_and_scored_on_the_last():
    values = np.repeat([[0.9], [0.1]], [70, 30], axis=0) * np.ones(50)
    values[:70, 10:] = 0.5  # here it pays to keep these UEs silent
    models = {"traffic": TraceTraffic(values, 100)}
    small = {"episodes": 4, "frames_per_episode": 10, "push_slots": 1, "models": models}
    (tuned,) = evaluate("goia:theta=best", num_subcarriers=10, **small)
    assert tuned.voi == 0


def test_the_twin_is_fitted_without_the_held_out_rows():
    other = np.vstack([WALK[:70], 2 * WALK[70:] - WALK[70]])
    fits = [FieldRecording(each, XY).step_covariance for each in (WALK, other)]
    assert np.array_equal(*fits)
    assert fits[0] == pytest.approx(FieldRecording(WALK, XY, fit=WALK[:70]).step_covariance)


def test_held_out_rows_that_are_fewer_than_an_episode_are_refused():
    models = {"field": FieldRecording(WALK, XY)}
    with pytest.raises(ModelError, match=r"rows 70 to 99 have 30.*frames_per_episode=29"):
        GoiaVectorEnv(1, "field", num_ues=3, frames_per_episode=40, models=models)
