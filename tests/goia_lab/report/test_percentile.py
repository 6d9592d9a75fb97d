"""The percentile of latency and its interval, on episodes whose storms delay many readings."""

import numpy as np
import pytest

from goia_env._internal import METRICS, Tally
from goia_lab._report.percentile import percentile_with_interval


def stormy(random, episodes, mean_latency):
    """Each episode's geometric latencies share a scale, so they are far from independent."""
    ends = 1 / (1 + mean_latency * random.gamma(4, 1 / 4, (episodes, 1)))
    chances = ends * (1 - ends) ** np.arange(400)
    counts = random.poisson(200 * chances).astype(float)
    return Tally(METRICS["latency_p99_frames"], counts, counts.sum(axis=1))


@pytest.mark.parametrize(("episodes", "mean_latency"), [(30, 8), (100, 8), (50, 1)])
def test_the_interval_covers_the_true_percentile(episodes, mean_latency):
    random = np.random.default_rng(0)
    truth, _ = percentile_with_interval([stormy(random, 20_000, mean_latency)])
    found = [percentile_with_interval([stormy(random, episodes, mean_latency)]) for _ in range(300)]
    ends = np.array([interval for _, interval in found if interval])
    assert len(ends) > 250
    assert np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1])) > 0.91
    assert np.median(ends[:, 1] - ends[:, 0]) < 0.6 * truth


def test_the_value_is_numpys_and_few_episodes_give_no_interval():
    tally = stormy(np.random.default_rng(1), 5, 8)
    latencies = np.repeat(np.arange(1, 401), tally.top.sum(axis=0).astype(int))
    expected = np.quantile(latencies, 0.99, method="inverted_cdf")
    assert percentile_with_interval([tally]) == (expected, None)
