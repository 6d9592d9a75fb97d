"""Estimates with 95% intervals.

Frames of an episode are correlated, so the episode is the unit. Samples have the shape (E,), or
(S, E) where S training seeds of one policy played the same E episodes. An interval that the
episodes cannot support is None.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from goia_env._internal import METRICS, Floats, Tally, Totals, joined, student_half_width
from goia_lab._report.intervals import ENOUGH_EVENTS, Estimated, interval_around
from goia_lab._report.percentile import percentile_of, percentile_with_interval

# On `factory`, one episode in a hundred has a gross error, and these raise the RMSE by 4%. A small
# sample often has none, and then shows no sign of them.
_EPISODES_FOR_GROSS_ERRORS = 1000


def mean_with_interval(samples: Floats) -> Estimated:
    """Return the mean of `samples`, (episodes,) or (seeds, episodes), and its 95% interval."""
    mean = float(samples.mean())
    return mean, interval_around(mean, samples)


def difference_with_interval(own: Floats, other: Floats) -> Estimated:
    """Return the mean of `own` less that of `other`, with its 95% interval.

    Each is (episodes,) or (training seeds, episodes). Episodes are paired, and seeds are not.
    """
    own, other = np.atleast_2d(own), np.atleast_2d(other)
    difference = float((own.mean(axis=0) - other.mean(axis=0)).mean())
    if np.array_equal(own, other):
        return difference, interval_around(difference, own[0] - other[0])
    return difference, interval_around(difference, own, -other)


def score_with_interval(own: Floats, zero: Floats, one: Floats) -> Estimated | tuple[None, None]:
    """Return (own − zero) / (one − zero), each taken as its mean, with a 95% interval.

    `zero` and `one` are two reference policies' values, (episodes,), on the same episodes as `own`.
    The interval is by the delta method. There is no score if the denominator might be 0.
    """
    gains, scale = own - zero, float(np.mean(one - zero))
    if len(zero) < 2 or abs(scale) <= student_half_width(one - zero):
        return None, None
    score = float(gains.mean()) / scale + 0.0  # which turns -0.0 into 0.0
    return score, interval_around(score, (gains - score * (one - zero)) / scale)


def estimates(*seeds: Totals) -> dict[str, Any]:
    """Return each metric's mean over the training seeds as `NAME`, and its interval as `NAME_ci95`.

    Every metric in a result or a row comes from here. Both are None for a metric that no seed has
    a value of.
    """
    metrics: dict[str, Any] = {}
    for name in dict.fromkeys([*METRICS, *(name for totals in seeds for name in totals)]):
        tallies = [totals[name] for totals in seeds if name in totals]
        tallies = [each for each in tallies if each.bottom.any() and np.isfinite(each.top).all()]
        metrics[name], metrics[f"{name}_ci95"] = _estimate(tallies) if tallies else (None, None)
    return metrics


def episode_values(*seeds: Totals) -> dict[str, Floats]:
    """Return each metric's value per episode, by name; NaN where that is 0/0.

    Numerators and denominators are summed over the training seeds before they are divided.
    """
    values = {}
    for name in dict.fromkeys(name for totals in seeds for name in totals):
        tallies = [totals[name] for totals in seeds if name in totals]
        if tallies[0].metric.kind == "percentile":
            counts = joined(tallies).top.reshape(len(tallies), len(tallies[0].top), -1)
            values[name] = percentile_of(counts.sum(axis=0))
            continue
        top, bottom = np.sum([(each.top, each.bottom) for each in tallies], axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            values[name] = (top / bottom) ** (0.5 if tallies[0].metric.kind == "rms" else 1)
    return values


def _estimate(tallies: Sequence[Tally]) -> Estimated:
    """Return a metric's value and 95% interval, from each training seed's sums by episode.

    The interval is cut to [0, 1] for a share, and to ≥ 0 for an RMS.
    """
    if tallies[0].metric.kind == "percentile":
        return percentile_with_interval(tallies)
    values, samples = zip(*map(_linearized, tallies), strict=True)
    value, kind = float(np.mean(values)), tallies[0].metric.kind
    ends = None if _lacks_events(tallies) else interval_around(value, np.array(samples))
    if ends is None or kind == "mean":
        return value, ends
    return value, (max(ends[0], 0.0), min(ends[1], 1.0) if kind == "share" else ends[1])


def _linearized(tally: Tally) -> tuple[float, Floats]:
    """Return one seed's value of a metric, and a sample per episode whose mean varies as it does.

    For a ratio or its root, the samples are those of the delta method. This is all that an interval
    needs to know of a kind of metric.
    """
    if tally.metric.kind == "mean" and tally.metric.bottom is None:
        samples = tally.top / tally.bottom
        return float(samples.mean()), samples
    value, effects = tally.mean, (tally.top - tally.mean * tally.bottom) / tally.bottom.mean()
    if tally.metric.kind == "rms" and value > 0:
        value, effects = value**0.5, effects / (2 * value**0.5)
    return value, value + effects


def _lacks_events(tallies: Sequence[Tally]) -> bool:
    """Return whether the episodes hold too few of the events that decide a metric's interval."""
    top, bottom = np.mean([(each.top, each.bottom) for each in tallies], axis=0)
    plain = tallies[0].metric.name.partition(".")[0]
    if tallies[0].metric.kind == "share":
        return bool(min(top.sum(), (bottom - top).sum()) < ENOUGH_EVENTS)
    if plain == "position_rmse_m":
        return len(top) < _EPISODES_FOR_GROSS_ERRORS
    return plain not in METRICS and not top.any()  # a user's metric may count what is yet to happen
