"""Estimates with 95% intervals. Frames of an episode are correlated, so the episode is the unit."""

from typing import Any, TypeAlias

import numpy as np
from scipy.special import stdtrit

from goia_env._internal import FIGURES, Floats, Tally, Totals

Interval: TypeAlias = tuple[float, float]


def mean_with_interval(samples: Floats) -> tuple[float, Interval | None]:
    """The mean and Student's interval, which needs two samples."""
    mean = float(samples.mean())
    return mean, _around(mean, samples)


def estimates(totals: Totals) -> dict[str, Any]:
    """`NAME` and `NAME_ci95` of every figure, None for those that `totals` lacks."""
    figures: dict[str, Any] = {}
    for name in dict.fromkeys([*FIGURES, *totals]):
        pair = _estimate(totals[name]) if name in totals else (None, None)
        figures[name], figures[f"{name}_ci95"] = pair
    return figures


def episode_values(totals: Totals) -> dict[str, Floats]:
    """Each figure in each episode; NaN where it has no cases."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            name: (top / bottom) ** (0.5 if figure.kind == "rms" else 1)
            for name, (figure, top, bottom) in totals.items()
        }


def _estimate(tally: Tally) -> tuple[float | None, Interval | None]:
    """Σ top / Σ bottom, with the delta method's interval where the number of cases varies."""
    figure, tops, bottoms = tally
    if not bottoms.any() or not np.isfinite(tops).all():
        return None, None
    if figure.kind == "mean" and figure.bottom is None:
        return mean_with_interval(tops / bottoms)
    ratio = float(tops.sum() / bottoms.sum())
    ends = _around(ratio, (tops - ratio * bottoms) / bottoms.mean())
    if figure.kind == "rms":
        return ratio**0.5, ends and (max(ends[0], 0.0) ** 0.5, ends[1] ** 0.5)
    if figure.kind == "share" and ends:
        # At 0 or 1, an interval of zero width would claim a certainty that is not there.
        ends = None if ratio in (0, 1) else (max(ends[0], 0.0), min(ends[1], 1.0))
    return ratio, ends


def _around(centre: float, samples: Floats) -> Interval | None:
    count = len(samples)
    if count < 2:
        return None
    half_width = float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / np.sqrt(count))
    return centre - half_width, centre + half_width
