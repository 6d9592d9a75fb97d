"""Estimates with 95% intervals. Frames of an episode are correlated, so the episode is the unit."""

from typing import TypeAlias

import numpy as np
from scipy.special import stdtrit

from goia_env._internal import Floats

Interval: TypeAlias = tuple[float, float]


def mean_with_interval(samples: Floats) -> tuple[float, Interval | None]:
    """The mean and Student's interval, which needs two samples."""
    mean = float(samples.mean())
    return mean, _around(mean, samples)


def ratio_with_interval(tops: Floats, bottoms: Floats) -> tuple[float | None, Interval | None]:
    """The pooled share Σ tops / Σ bottoms and its delta-method interval; None without any cases.

    A share of 0 or 1 has no interval: one of zero width would claim a certainty that is not there.
    """
    if not bottoms.any():
        return None, None
    ratio = float(tops.sum() / bottoms.sum())
    if ratio in (0, 1):
        return ratio, None
    interval = _around(ratio, (tops - ratio * bottoms) / bottoms.mean())
    return ratio, interval and (max(interval[0], 0.0), min(interval[1], 1.0))


def _around(centre: float, samples: Floats) -> Interval | None:
    count = len(samples)
    if count < 2:
        return None
    half_width = float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / np.sqrt(count))
    return centre - half_width, centre + half_width
