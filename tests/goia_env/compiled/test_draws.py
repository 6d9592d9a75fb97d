import itertools

import numba
import numpy as np
import pytest
from scipy import stats

from goia_env import GoiaError, base_seed
from goia_env._compiled.draws import box_muller, draw_bits, named_draws
from goia_env._compiled.vector_math import log

KEYS = np.arange(1000, dtype=np.uint64)


def test_draws_are_splitmix64():
    state, expected = 1234567, []
    for _ in range(5):
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(z ^ z >> 31)
    assert draw_bits(1234567, np.arange(5)).tolist() == expected


def test_box_muller_matches_double_precision():
    compiled = numba.njit(lambda radius, angle: box_muller(radius, angle))
    rng = np.random.default_rng(0)
    radius_bits = (2 ** rng.uniform(0, 30.99, 5000)).astype(np.int32)
    angle_bits = rng.integers(-(2**31), 2**31, 5000, dtype=np.int32)
    pairs = np.array(
        [complex(*compiled(*bits)) for bits in zip(radius_bits, angle_bits, strict=True)]
    )
    expected = np.sqrt(-2 * np.log((radius_bits + 0.5) / 2**31)) * np.exp(
        1j * ((angle_bits >> 8) + 0.5) * np.pi / 2**25
    )
    expected = np.where(angle_bits & 2, 1j * expected.conj(), expected) * (-1) ** (angle_bits & 1)
    assert np.abs(pairs - expected).max() < 2e-6


@pytest.mark.parametrize(("normal", "law"), [(True, "norm"), (False, "uniform")])
def test_draws_follow_their_law_and_are_uncorrelated(normal, law):
    draws = named_draws(KEYS, "test", (1000,), normal=normal)
    assert stats.kstest(draws.ravel(), law).pvalue > 1e-3
    for shifted in (np.roll(draws, 1, axis=0), np.roll(draws, 1, axis=1)):
        assert abs(np.corrcoef(draws.ravel(), shifted.ravel())[0, 1]) < 0.004


def test_normal_tails():
    draws = named_draws(KEYS, "tails", (4000,), normal=True)
    beyond = int((np.abs(draws) > 3.5).sum())
    assert stats.binomtest(beyond, draws.size, 2 * stats.norm.sf(3.5)).pvalue > 1e-3


def test_log_matches_numpy():
    rng = np.random.default_rng(0)
    x = np.concatenate([10 ** rng.uniform(-300, 300, 10_000), rng.uniform(0.5, 2, 10_000), [1.0]])
    np.testing.assert_allclose(log(x), np.log(x), rtol=1e-15, atol=0)


def test_purposes_and_seeds_share_no_world():
    purposes = ("training", "checkpoint", "tuning", "evaluation")
    firsts = sorted(itertools.starmap(base_seed, itertools.product(purposes, (0, 1, 2, 2**32 - 1))))
    assert min(np.diff(firsts)) >= 2**28
    assert 2**32 < firsts[0] < firsts[-1] + 2**28 < 2**63


@pytest.mark.parametrize("seed", [-1, 2**32, 1.5, True, None])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(GoiaError, match="seed"):
        base_seed("training", seed)
