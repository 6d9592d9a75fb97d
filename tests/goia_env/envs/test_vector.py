import functools
import multiprocessing
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as vector_wrappers

from goia_env import ENV_IDS, GoiaError, GoiaVectorEnv


def exercise(envs, mode):
    """Seeds of every kind, partial resets, and episodes that end at different times."""
    envs.action_space.seed(0)
    results = []

    def play(steps):
        for _ in range(steps):
            results.append(envs.step(envs.action_space.sample()))
            truncated = results[-1][3]
            if mode is AutoresetMode.DISABLED and truncated.any():
                results.append(envs.reset(options={"reset_mask": truncated}))

    results.append(envs.reset(seed=[11, 12, 13]))
    play(6)
    results.append(envs.reset(options={"reset_mask": np.array([True, False, False])}))
    play(1)
    results.append(
        envs.reset(seed=[40, 41, 42], options={"reset_mask": np.array([False, True, False])})
    )
    play(11)
    results.append(envs.reset(seed=[3, None, 2**70]))
    play(4)
    results.append(envs.reset())
    play(2)
    return results


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize(
    "fields", [{}, {"scenario": "bursty"}, {"scenario": "drift", "phy": "waveform"}], ids=str
)
def test_a_batch_equals_single_environments_bit_for_bit(env_id, mode, fields):
    settings = fields | {"frames_per_episode": 4, "audit": True}
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **settings)
    singles = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **settings)
    assert isinstance(native, GoiaVectorEnv)
    assert native.metadata["autoreset_mode"] is mode
    assert native.observation_space == singles.observation_space
    assert native.action_space == singles.action_space
    assert data_equivalence(exercise(native, mode), exercise(singles, mode), exact=True)


def last_step(num_envs, threads, seed=0, env_id="GoiaAdmission-v0", **fields):
    envs = gym.make_vec(env_id, num_envs, threads=threads, audit=True, **fields)
    envs.reset(seed=range(seed, seed + num_envs))
    action = np.tile(np.arange(50) % 3 == 0, (num_envs, 1))
    observations, rewards, _, _, info = [envs.step(action) for _ in range(3)][-1]
    return np.c_[observations, rewards, info["peb_misses"]]


@pytest.mark.parametrize("fields", [{}, {"phy": "waveform", "scheduler": "exact"}], ids=str)
def test_threads_and_batch_size_change_no_bit(fields):
    alone = last_step(500, 1, **fields)
    assert np.array_equal(last_step(500, 3, **fields), alone)
    assert np.array_equal(last_step(13, 1, seed=487, **fields), alone[487:])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
def test_threads_work_in_a_forked_child():
    in_parent = last_step(500, 2)
    receiver, sender = multiprocessing.Pipe(duplex=False)
    context = multiprocessing.get_context("fork")
    context.Process(target=lambda: sender.send(last_step(500, 2)), daemon=True).start()
    # Python 3.12 warns of a fork beside running threads.
    assert "goia" not in [thread.name for thread in threading.enumerate()]
    assert receiver.poll(120)
    assert np.array_equal(last_step(500, 2), in_parent)
    assert np.array_equal(receiver.recv(), in_parent)


def test_the_thread_setting_is_checked(monkeypatch):
    monkeypatch.setenv("GOIA_NUM_THREADS", "many")
    with pytest.raises(GoiaError, match="GOIA_NUM_THREADS"):
        GoiaVectorEnv(2)


START_METHODS = [
    pytest.param(each, marks=[pytest.mark.slow] if each == "spawn" else [])
    for each in ("fork", "spawn")
    if each in multiprocessing.get_all_start_methods()
]
make_in_worker = functools.partial(gym.make, "goia_env:GoiaThreshold-v0", frames_per_episode=4)


@pytest.mark.parametrize("method", START_METHODS)
def test_async_vector_env(method):
    mode = AutoresetMode.NEXT_STEP
    expected = exercise(GoiaVectorEnv(3, frames_per_episode=4), mode)
    workers = gym.vector.AsyncVectorEnv([make_in_worker] * 3, context=method)
    try:
        assert data_equivalence(exercise(workers, mode), expected, exact=True)
    finally:
        workers.close()


@pytest.mark.parametrize("method", START_METHODS)
def test_subproc_vec_env(method, sb3):
    native = GoiaVectorEnv(1, frames_per_episode=4, autoreset_mode="SameStep")
    native.reset(seed=9)
    workers = sb3.vec_env.SubprocVecEnv([make_in_worker], start_method=method)
    try:
        workers.seed(9)
        workers.reset()
        for _ in range(6):
            action = np.zeros((1, 1), np.float32)
            assert data_equivalence(workers.step(action)[:2], native.step(action)[:2], exact=True)
    finally:
        workers.close()


def test_gymnasiums_wrappers_work_on_a_batch():
    envs = vector_wrappers.RecordEpisodeStatistics(GoiaVectorEnv(4, frames_per_episode=30))
    envs = vector_wrappers.DictInfoToList(vector_wrappers.NormalizeObservation(envs))
    envs.reset(seed=0)
    steps = [envs.step(envs.action_space.sample()) for _ in range(30)]
    returns = np.sum([step[1] for step in steps], axis=0)
    assert [info["episode"]["r"] for info in steps[-1][4]] == pytest.approx(returns)
    assert steps[-1][0].min() < 0


def test_gymnasiums_wrappers_work_on_a_single_environment():
    env = gym.wrappers.RecordEpisodeStatistics(gym.make("GoiaThreshold-v0", frames_per_episode=30))
    env = gym.wrappers.NormalizeObservation(env)
    env.reset(seed=0)
    env.action_space.seed(0)
    steps = [env.step(env.action_space.sample()) for _ in range(30)]
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))
    assert steps[-1][0].min() < 0


def test_results_are_fresh_arrays():
    envs = GoiaVectorEnv(2)
    envs.reset(seed=0)
    first, second = ([*step[:4], *step[4].values()] for step in map(envs.step, np.zeros((2, 2, 1))))
    assert not any(np.shares_memory(one, other) for one in first for other in second)


def test_misuse_is_refused():
    envs = GoiaVectorEnv(2, frames_per_episode=1, autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded):
        envs.step(np.zeros((2, 1)))
    with pytest.raises(ResetNeeded):
        envs.reset(options={"reset_mask": np.array([True, False])})
    for arguments in ({"seed": [1]}, {"seed": -1}, {"options": {"reset_mask": [1, 0]}}):
        with pytest.raises(GoiaError):
            envs.reset(**arguments)
    envs.reset(seed=0)
    with pytest.raises(GoiaError, match="record=True"):
        _ = envs.last_outcome
    with pytest.raises(GoiaError, match=r"shape \(2, 1\)"):
        envs.step(np.zeros(2))
    envs.step(np.zeros((2, 1)))
    with pytest.raises(ResetNeeded, match="reset_mask"):
        envs.step(np.zeros((2, 1)))


def test_an_oversized_batch_is_refused_before_it_is_allocated():
    with pytest.raises(GoiaError, match=r"8 GiB.*num_envs of at most"):
        GoiaVectorEnv(10**9, num_ues=100_000)


def test_batches_with_different_seeds_share_no_world():
    envs, first_values = GoiaVectorEnv(64, record=True), []
    for seed in range(5):
        envs.reset(seed=seed)
        envs.step(np.zeros((64, 1)))
        first_values += envs.last_outcome.values[:, 0].tolist()
    assert len(set(first_values)) == 5 * 64
    single = gym.make("GoiaThreshold-v0").unwrapped
    single.reset(seed=4)
    single.step([0])
    assert single.last_outcome.values[0] == first_values[4 * 64]


def test_make_vec_takes_a_time_limit_as_for_cartpole():
    envs = gym.make_vec("GoiaThreshold-v0", 2, max_episode_steps=10)
    envs.reset(seed=0)
    assert [envs.step(np.zeros((2, 1)))[3].all() for _ in range(10)] == [False] * 9 + [True]
