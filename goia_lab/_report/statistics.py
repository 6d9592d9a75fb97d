"""Estimates with 95% intervals.

Frames of an episode are correlated, so the episode is the unit. Samples have the shape (E,), or
(S, E) where S training seeds of one policy played the same E episodes.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from goia_env._internal import METRICS, Floats, Tally, Totals, student_factor, student_half_width

Interval: TypeAlias = tuple[float, float]
Estimated: TypeAlias = tuple[float, Interval | None]


def mean_with_interval(samples: Floats) -> Estimated:
    """Return the mean of `samples`, (episodes,) or (seeds, episodes), and its 95% interval.

    The interval is None for a single episode.
    """
    mean = float(samples.mean())
    return mean, _interval_around(mean, samples)


def difference_with_interval(own: Floats, other: Floats) -> Estimated:
    """Return the mean of `own` less that of `other`, with its 95% interval.

    Each is (episodes,) or (training seeds, episodes). Episodes are paired, and seeds are not.
    """
    own, other = np.atleast_2d(own), np.atleast_2d(other)
    difference = float((own.mean(axis=0) - other.mean(axis=0)).mean())
    if np.array_equal(own, other):
        return difference, _interval_around(difference, own[0] - other[0])
    return difference, _interval_around(difference, own, -other)


def score_with_interval(own: Floats, zero: Floats, one: Floats) -> Estimated:
    """Return (own − zero) / (one − zero), each taken as its mean, with a 95% interval.

    `zero` and `one` are two reference policies' values, (episodes,), on the same episodes as `own`.
    The interval is by the delta method, and is None if the denominator might be 0.
    """
    gains, (scale, scale_interval) = own - zero, mean_with_interval(one - zero)
    score = float(gains.mean()) / scale + 0.0  # which turns -0.0 into 0.0
    if scale_interval is None or scale_interval[0] <= 0 <= scale_interval[1]:
        return score, None
    return score, _interval_around(score, (gains - score * (one - zero)) / scale)


def estimates(*seeds: Totals) -> dict[str, Any]:
    """Return each metric's mean over the training seeds as `NAME`, and its interval as `NAME_ci95`.

    Both are None for a metric that no seed has a value of.
    """
    metrics: dict[str, Any] = {}
    for name in dict.fromkeys([*METRICS, *(name for totals in seeds for name in totals)]):
        tallies = defined_tallies(seeds, name)
        if not tallies:
            metrics[name], metrics[f"{name}_ci95"] = None, None
        else:
            pair = _estimate(tallies[0]) if len(tallies) == 1 else _estimate_over_seeds(tallies)
            metrics[name], metrics[f"{name}_ci95"] = pair
    return metrics


def defined_tallies(seeds: Sequence[Totals], name: str) -> list[Tally]:
    """Return the per-episode sums of the metric `name` from each training seed that defines it.

    A seed is left out if its denominators are all 0, or a numerator is not finite.
    """
    tallies = (totals[name] for totals in seeds if name in totals)
    return [each for each in tallies if each.bottom.any() and np.isfinite(each.top).all()]


def episode_values(*seeds: Totals) -> dict[str, Floats]:
    """Return each metric's value per episode, by name; NaN where that is 0/0.

    Numerators and denominators are summed over the training seeds before they are divided.
    """
    values = {}
    for name in dict.fromkeys(name for totals in seeds for name in totals):
        tallies = [totals[name] for totals in seeds if name in totals]
        top, bottom = np.sum([(each.top, each.bottom) for each in tallies], axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            values[name] = np.sqrt(top / bottom) if _is_rms(tallies[0]) else top / bottom
    return values


def residuals(tally: Tally) -> Floats:
    """Return each episode's delta-method residual of a metric, Σ numerator / Σ denominator."""
    return (tally.top - tally.mean * tally.bottom) / float(tally.bottom.mean())


def _is_rms(tally: Tally) -> bool:
    return tally.metric.kind == "rms"


def _estimate(tally: Tally) -> Estimated:
    """Return a metric's value and 95% interval, from one training seed's per-episode sums.

    A ratio whose denominator varies between episodes gets its interval by the delta method.
    """
    if tally.metric.kind == "mean" and tally.metric.bottom is None:
        return mean_with_interval(tally.top / tally.bottom)
    ends = _interval_around(tally.mean, residuals(tally))
    if _is_rms(tally):
        return tally.mean**0.5, ends and (max(ends[0], 0.0) ** 0.5, ends[1] ** 0.5)
    return _within_range(tally.metric.kind, tally.mean, ends)


def _estimate_over_seeds(tallies: Sequence[Tally]) -> Estimated:
    """Return the mean of a metric over the training seeds, and its interval."""
    samples = []
    for tally in tallies:
        value, slope = tally.mean, 1.0
        if _is_rms(tally) and value > 0:
            value = math.sqrt(value)
            slope = 0.5 / value
        samples.append(value + slope * residuals(tally))
    mean = float(np.mean([_estimate(tally)[0] for tally in tallies]))
    return _within_range(tallies[0].metric.kind, mean, _interval_around(mean, np.array(samples)))


def _within_range(kind: str, value: float, ends: Interval | None) -> Estimated:
    """Return `value` and its interval `ends`, cut to [0, 1] for a share and to ≥ 0 for an RMS.

    A share of exactly 0 or 1 gets None as its interval.
    """
    if kind == "mean" or ends is None:
        return value, ends
    if kind == "rms":
        return value, (max(ends[0], 0.0), ends[1])
    if value in (0, 1):  # an interval of zero width would claim a certainty that is not there
        return value, None
    return value, (max(ends[0], 0.0), min(ends[1], 1.0))


def _interval_around(centre: float, *terms: Floats) -> Interval | None:
    """Return `centre` ± the 95% half-width of a sum of means, or None with one episode.

    Each of `terms` holds the samples of one mean, as (episodes,) or (training seeds, episodes). The
    terms share their episodes but not their seeds.

    The spread over episodes gives one Student half-width, and each term's spread over seeds
    another. These add as squares (Banerjee's rule, which errs on the wide side with few seeds),
    less the interaction of seeds and episodes, which would otherwise count twice.
    """
    tables = [np.atleast_2d(term) for term in terms]
    episodes = tables[0].shape[1]
    if episodes < 2:
        return None
    half_width = student_half_width(np.sum([table.mean(axis=0) for table in tables], axis=0))
    if with_seeds := [table for table in tables if len(table) > 1]:
        of_seeds = sum(student_half_width(table.mean(axis=1)) ** 2 for table in with_seeds)
        counted_twice = student_factor(episodes) ** 2 * sum(map(_interaction_variance, with_seeds))
        half_width = math.sqrt(of_seeds + max(half_width**2 - counted_twice, 0.0))
    return centre - half_width, centre + half_width


def _interaction_variance(table: Floats) -> float:
    """Return the variance of the mean of a (seeds, episodes) table due to their interaction.

    The spread between seeds and that between episodes both contain this term.
    """
    seeds, episodes = table.shape
    rest = table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()
    return float(np.sum(rest**2) / ((seeds - 1) * (episodes - 1) * table.size))
