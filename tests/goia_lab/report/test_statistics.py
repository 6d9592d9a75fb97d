import numpy as np
import pytest

from goia_env._internal import Metric, Tally
from goia_lab._report.statistics import difference_with_interval, estimates


@pytest.mark.parametrize(("kind", "truth"), [("mean", 9.0), ("rms", 3.0)])
def test_an_interval_over_a_varying_number_of_cases_covers_the_truth(kind, truth):
    random, figure, covered = np.random.default_rng(0), Metric("x", "x", "a", "b", kind), 0
    for _ in range(1000):
        cases = random.integers(5, 40, 100)
        tally = Tally(figure, 9 * random.chisquare(cases), cases.astype(float))
        low, high = estimates({"x": tally})["x_ci95"]
        covered += low < truth < high
    assert 930 < covered < 970


def made_up_seeds(random, seeds, spreads, episodes):
    """Around 5, with normal spreads between seeds, between episodes, and of each pair."""
    shapes = (seeds, 1), (1, episodes), (seeds, episodes)
    return 5 + sum(random.normal(0, sd, shape) for sd, shape in zip(spreads, shapes, strict=True))


@pytest.mark.parametrize("spreads", [(1, 0.1, 0.1), (0, 1, 0), (0, 0.1, 1), (0.3, 1, 0.3)], ids=str)
@pytest.mark.parametrize("seeds", [3, 10])
def test_the_interval_of_seeds_covers_95_times_in_100(seeds, spreads):
    random, figure, covered = np.random.default_rng(0), Metric("x", "x", "a"), []
    for _ in range(600):
        table = made_up_seeds(random, seeds, spreads, 30)
        low, high = estimates(*({"x": Tally(figure, row, np.ones(30))} for row in table))["x_ci95"]
        covered.append(low < 5 < high)
    # 600 trials leave 0.95 uncertain by 0.009. With few seeds the interval errs on the wide side.
    assert 0.923 < np.mean(covered) < (0.995 if seeds == 3 else 0.98)


def test_a_difference_counts_the_seeds_of_both_sides_and_not_their_common_episodes():
    random, covered = np.random.default_rng(1), []
    for _ in range(600):
        table = made_up_seeds(random, 14, (0.1, 10, 0.1), 30)
        _, (low, high) = difference_with_interval(table[:6], table[6:])
        covered.append(low < 0 < high)
        assert high - low < 1
    assert 0.93 < np.mean(covered) < 0.99
