import itertools
import math
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize, stats

from goia_env import GoiaError, mac


def enumerated_occupancy(attempts, num_res):
    table = np.zeros((num_res + 1, num_res + 1))
    for choices in itertools.product(range(num_res), repeat=attempts):
        counts = list(Counter(choices).values())
        table[counts.count(1), len(counts) - counts.count(1)] += 1
    return table / num_res**attempts


@pytest.mark.parametrize("num_res", [1, 2, 4])
@pytest.mark.parametrize("attempts", range(8))
def test_occupancy_equals_enumeration(attempts, num_res):
    table = mac.occupancy_distribution(attempts, num_res)
    np.testing.assert_allclose(table, enumerated_occupancy(attempts, num_res), rtol=1e-13)


@pytest.mark.parametrize("theta", [0, 0.3, 0.9, 1])
@pytest.mark.parametrize(("num_ues", "num_res"), [(1, 1), (3, 1), (2, 5), (6, 3)])
def test_attempts_successes_and_voi_equal_enumeration(theta, num_ues, num_res):
    attempts, successes = np.zeros(num_ues + 1), np.zeros(num_res + 1)
    for choices in itertools.product([None, *range(num_res)], repeat=num_ues):
        used = [choice for choice in choices if choice is not None]
        chance = theta ** (num_ues - len(used)) * ((1 - theta) / num_res) ** len(used)
        attempts[len(used)] += chance
        successes[list(Counter(used).values()).count(1)] += chance
    np.testing.assert_allclose(mac.attempt_distribution(theta, num_ues), attempts, rtol=1e-12)
    found = mac.success_distribution(theta, num_ues, num_res)
    np.testing.assert_allclose(found, successes, rtol=1e-12)
    voi = successes @ np.arange(num_res + 1) * (1 + theta) / 2
    assert mac.expected_pushed_voi(theta, num_ues, num_res) == pytest.approx(voi, rel=1e-12)


@pytest.mark.parametrize("theta", [0, 0.5, 0.99])
def test_stable_with_5000_ues(theta):
    num_ues, num_res, successes = 5000, 50, np.arange(51)
    found = mac.success_distribution(theta, num_ues, num_res)
    each = (1 - theta) / num_res
    mean = num_res * num_ues * each * (1 - each) ** (num_ues - 1)
    pairs = math.perm(num_res, 2) * math.perm(num_ues, 2) * each**2 * (1 - 2 * each) ** 4998
    assert found.min() >= 0
    assert found.sum() == pytest.approx(1, abs=1e-11)
    # With θ = 0 the mean is 7e-41, so only a relative error says anything.
    np.testing.assert_allclose(found @ successes, mean, rtol=1e-9)
    np.testing.assert_allclose(found @ (successes * (successes - 1)), pairs, rtol=1e-9)


@pytest.mark.parametrize(("num_ues", "action"), [(50, 26), (5000, 49)])
def test_agrees_with_the_simulator(num_ues, action):
    theta, num_worlds = action / 50, 50
    envs = gym.make_vec("GoiaThresholdDiscrete-v0", num_worlds, num_ues=num_ues, record=True)
    envs.reset(seed=0)
    infos, pushed = [], []
    for _ in range(100):
        infos.append(envs.step(np.full(num_worlds, action))[-1])
        outcome = envs.unwrapped.last_outcome
        pushed.extend((outcome.values * outcome.heard).sum(axis=1))
    for key, law in (
        ("attempts", mac.attempt_distribution(theta, num_ues)),
        ("successes", mac.success_distribution(theta, num_ues, 50)),
    ):
        seen = np.bincount(np.concatenate([info[key] for info in infos]), minlength=len(law))
        expected = law * seen.sum()
        common = expected > 5
        binned = [[*counts[common], counts[~common].sum()] for counts in (seen, expected)]
        assert stats.chisquare(*binned).pvalue > 0.001
    voi = mac.expected_pushed_voi(theta, num_ues, 50)
    assert np.mean(pushed) == pytest.approx(voi, abs=4 * stats.sem(pushed))


@pytest.mark.parametrize(("num_ues", "num_res"), [(1, 1), (1, 9), (2, 1), (50, 50), (400, 50)])
def test_best_threshold_equals_a_numerical_search(num_ues, num_res):
    def loss(theta):
        successes = mac.success_distribution(theta, num_ues, num_res)
        return -(successes @ np.arange(num_res + 1)) * (1 + theta) / 2

    found = optimize.minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-7}).x
    assert mac.best_push_threshold(num_ues, num_res) == pytest.approx(found, abs=1e-5)


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (mac.attempt_distribution, (1.5, 50), "theta must be between"),
        (mac.expected_pushed_voi, (math.nan, 50, 50), "theta must be a finite"),
        (mac.success_distribution, (0.5, 50.5, 50), "num_ues"),
        (mac.best_push_threshold, (50, 0), "num_push_res"),
        (mac.occupancy_distribution, (-1, 50), "num_attempts"),
        (mac.occupancy_distribution, (100_000, 2000), "limit"),
    ],
)
def test_bad_input(function, arguments, cause):
    with pytest.raises(GoiaError, match=cause):
        function(*arguments)
