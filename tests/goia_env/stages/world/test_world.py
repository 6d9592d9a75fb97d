"""What the world draws, against the laws that it should follow."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from goia_env import Outcome


def record(worlds, frames, action=0.0, **fields):
    """An `Outcome` whose arrays have the axes (frame, world, ...)."""
    envs = gym.make_vec("GoiaThreshold-v0", worlds, record=True, **fields)
    envs.reset(seed=0)
    outcomes = []
    for _ in range(frames):
        envs.step(np.full((worlds, 1), action))
        outcomes.append(envs.last_outcome)
    return Outcome(*map(np.stack, zip(*outcomes, strict=True)))


@pytest.fixture(scope="module")
def paper():
    return record(200, 20, action=-1.0)


def fits(samples, law):
    return stats.kstest(np.ravel(samples), law.cdf).pvalue > 1e-3


def test_places_values_and_push_res_are_uniform(paper):
    assert fits(paper.positions_m[0], stats.uniform(-100, 200))
    assert fits(paper.values, stats.uniform())
    assert stats.chisquare(np.bincount(paper.push_res.ravel())).pvalue > 1e-3


@pytest.mark.parametrize("mean", [1, 3, 1024])
def test_sizes_are_geometric(mean):
    sizes = record(200, 5, mean_size_bytes=mean).sizes_bytes.ravel()
    assert sizes.min() == 1
    # A uniform jitter within each step makes the discrete law continuous.
    law, jitter = stats.geom(1 / mean), np.random.default_rng(0).random(sizes.size)
    with np.errstate(divide="ignore"):
        assert fits(law.cdf(sizes) - jitter * law.pmf(sizes), stats.uniform())


def test_draws_are_independent_across_streams_frames_worlds_and_ues(paper):
    steps = np.diff(paper.positions_m, axis=0, prepend=paper.positions_m[:1])
    series = [paper.values, paper.sizes_bytes, paper.push_res, steps[..., 0], steps[..., 1]]
    series += [np.roll(each, 1, axis) for each in series for axis in range(3)]
    correlations = np.corrcoef([each.ravel() for each in series]) - np.eye(len(series))
    assert np.abs(correlations).max() < 4.5 / np.sqrt(paper.values.size)


def test_velocity_is_gaussian_cut_to_the_top_speed(paper):
    steps = np.diff(paper.positions_m, axis=0) @ [1, 1j]
    steps = steps[np.abs(paper.positions_m[1:]).max(axis=-1) < 99.9]
    sigmas = np.abs(steps) / (20 / 3.6 * 11 * 7 * (1 / 30e3 + 2.35e-6) / 3)
    assert sigmas.max() == pytest.approx(3)
    cut = sigmas > 3 - 1e-9
    assert stats.binomtest(int(cut.sum()), cut.size, np.exp(-4.5)).pvalue > 1e-3
    assert fits(stats.rayleigh.cdf(sigmas[~cut]) / stats.rayleigh.cdf(3), stats.uniform())
    assert fits(np.angle(steps), stats.uniform(-np.pi, 2 * np.pi))


def test_fast_ues_stay_uniform_inside_the_area():
    assert fits(record(100, 50, max_speed_kmh=2e5).positions_m[-1], stats.uniform(-100, 200))


def test_bursty_load_is_a_markov_chain():
    values = record(150, 50, scenario="bursty").values
    shares = (values > 0).mean(axis=-1)
    levels = np.digitize(shares, [0.13, 0.6])
    assert [shares[levels == level].mean() for level in range(3)] == pytest.approx(
        [0.05, 0.25, 1], abs=0.002
    )
    assert stats.chisquare(np.bincount(levels[0])).pvalue > 1e-3
    jumps = np.bincount(np.diff(levels, axis=0).ravel() % 3)
    assert stats.chisquare(jumps, jumps.sum() * np.array([0.95, 0.025, 0.025])).pvalue > 1e-3
    quiet = values[levels == 0]
    assert fits(quiet[quiet > 0], stats.uniform())


def squared_error(values):
    return -2 * np.log1p(-values)


def test_drift_is_a_random_walk_that_a_delivery_resets():
    fields = {"scenario": "drift", "drift_step_min": 0.3, "drift_step_max": 0.3}
    silent = record(100, 9, action=1.0, **fields)
    for frame in (0, 8):
        assert fits(squared_error(silent.values[frame]) / (0.09 * (frame + 1)), stats.chi2(1))
    busy = record(100, 20, **fields)
    assert fits(squared_error(busy.values[1:][busy.scheduled[:-1]]) / 0.09, stats.chi2(1))


def test_drift_steps_are_log_uniform():
    rng = np.random.default_rng(0)
    expected = (10 ** rng.uniform(-1, 0, 50_000) * rng.normal(size=50_000)) ** 2
    first = squared_error(record(400, 1, scenario="drift").values).ravel()
    assert stats.ks_2samp(first, expected).pvalue > 1e-3


def test_the_twins_mean_value_counts_ues_without_an_observation():
    def silent_twin(load):
        envs = gym.make_vec("GoiaThreshold-v0", 20, scenario="drift", load_levels=[load])
        envs.reset(seed=0)
        return [envs.step(np.ones((20, 1)))[4]["twin_voi"] for _ in range(5)]

    np.testing.assert_allclose(silent_twin(0.1), silent_twin(1))


@pytest.mark.parametrize(
    "fields",
    [{}, {"scenario": "bursty"}, {"phy": "waveform"}, {"phy": "waveform", "push": "oracle"}],
    ids=str,
)
def test_traffic_does_not_depend_on_the_actions(fields):
    eager, shy = (record(4, 10, action, **fields) for action in (0.0, 0.6))
    for name in ("positions_m", "values", "sizes_bytes"):
        assert np.array_equal(getattr(eager, name), getattr(shy, name))
    if "push" not in fields:  # the oracle hands out REs by rank
        assert np.array_equal(eager.push_res[shy.attempted], shy.push_res[shy.attempted])
    both = eager.heard & shy.heard
    assert both.any()
    assert not np.array_equal(eager.heard, shy.heard)
    assert np.array_equal(eager.gain_estimates[both], shy.gain_estimates[both])


def test_a_blind_scheduler_takes_no_account_of_value():
    blind = record(200, 10, action=-1.0, voi_aware=False)
    assert fits(blind.values[blind.scheduled], stats.uniform())
