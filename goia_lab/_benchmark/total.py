"""The interquartile mean of scores over tasks and trainings, with its 95% interval."""

import math
from typing import Any

import numpy as np
from scipy import stats

from goia_env._internal import Floats, student_factor
from goia_lab._report.intervals import Estimated

_RESAMPLES, _AT_ONCE = 1000, 50


def total_with_interval(values: Floats) -> Estimated:
    """Return the interquartile mean of the scores, and its interval if there are several runs.

    `values` is (tasks, variants, 2 + runs, episodes): those of the references that score 0 and 1,
    and then of each run. A task's variants share its runs, and all share the episodes.

    A stratified bootstrap draws the episodes, and the runs within each task. Its percentiles are
    too narrow for a few runs, so its standard error is made unbiased and takes Student's factor.
    """
    zero, one, own = np.split(values, [1, 2], axis=2)
    gains, scales = own - zero, one - zero
    *_, runs, episodes = gains.shape
    scores = gains.mean(axis=-1) / scales.mean(axis=-1)
    total = float(stats.trim_mean(scores.ravel(), 0.25))
    if runs < 2:
        return total, None

    def resampled(played: Any, *chosen: Any, axis: int) -> Floats:
        """Return the total for each of B draws of episodes (B, episodes) and runs (B, runs)."""
        drawn = gains[..., played].mean(axis=-1) / scales[..., played].mean(axis=-1)
        drawn = np.take_along_axis(drawn, np.swapaxes(chosen, 1, 2)[:, None], axis=2)
        return np.asarray(stats.trim_mean(drawn.reshape(-1, len(played)), 0.25))

    error = stats.bootstrap(
        [np.arange(episodes), *[np.arange(runs)] * len(gains)],
        resampled,
        n_resamples=_RESAMPLES,
        batch=_AT_ONCE,
        method="percentile",
        random_state=np.random.default_rng(0),
    ).standard_error
    reach = float(student_factor(runs) * math.sqrt(runs / (runs - 1)) * error)
    # The total drops whole scores, as in rliable. Many runs would lose exactly a quarter each side.
    exact = float(stats.trim_mean(scores.repeat(4), 0.25))
    return total, (min(total, exact) - reach, max(total, exact) + reach)
