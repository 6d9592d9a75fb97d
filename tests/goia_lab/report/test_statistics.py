import numpy as np
import pytest

from goia_env._internal import Figure, Tally
from goia_lab._report.statistics import estimates


@pytest.mark.parametrize(("kind", "truth"), [("mean", 9.0), ("rms", 3.0)])
def test_an_interval_over_a_varying_number_of_cases_covers_the_truth(kind, truth):
    random, figure, covered = np.random.default_rng(0), Figure("x", "x", "a", "b", kind), 0
    for _ in range(1000):
        cases = random.integers(5, 40, 100)
        tally = Tally(figure, 9 * random.chisquare(cases), cases.astype(float))
        low, high = estimates({"x": tally})["x_ci95"]
        covered += low < truth < high
    assert 930 < covered < 970
