"""The 95% interval of a mean over episodes, and over training seeds."""

import math
from typing import TypeAlias

import numpy as np

from goia_env._internal import Floats, student_factor, student_half_width

Interval: TypeAlias = tuple[float, float]
Estimated: TypeAlias = tuple[float, Interval | None]

# Student's interval needs about this many events, or this many episodes for each unit of squared
# skewness, which is the same thing for a count. See benchmarks/interval_coverage.py.
ENOUGH_EVENTS = 10
_CHANCE_SKEWNESS = 2.0  # a few normal samples rarely pass it


def _is_skewed(samples: Floats) -> bool:
    """Return whether a few of the episodes' `samples` decide their mean, so that Student fails."""
    if samples.std() <= 1e-9 * abs(samples.mean()):  # they are constant, but for rounding
        return False
    skewness = abs(np.mean(((samples - samples.mean()) / samples.std()) ** 3))
    return bool(skewness > _CHANCE_SKEWNESS and len(samples) < ENOUGH_EVENTS * skewness**2)


def interval_around(centre: float, *terms: Floats) -> Interval | None:
    """Return `centre` ± the `half_width` of `terms`, or None if the episodes are too few for it."""
    by_episode = np.sum([np.atleast_2d(term).mean(axis=0) for term in terms], axis=0)
    if len(by_episode) < 2 or _is_skewed(by_episode):
        return None
    reach = half_width(*terms)
    return centre - reach, centre + reach


def half_width(*terms: Floats) -> float:
    """Return half the width of the 95% interval of a sum of means.

    Each of `terms` holds the samples of one mean, as (episodes,) or (training seeds, episodes). The
    terms share their episodes but not their seeds.

    The spread over episodes gives one Student half-width, and each term's spread over seeds
    another. These add as squares (Banerjee's rule, which errs on the wide side with few seeds),
    less the interaction of seeds and episodes, which would otherwise count twice.
    """
    tables = [np.atleast_2d(term) for term in terms]
    by_episode = np.sum([table.mean(axis=0) for table in tables], axis=0)
    of_episodes = student_half_width(by_episode)
    if not (with_seeds := [table for table in tables if len(table) > 1]):
        return of_episodes
    of_seeds = sum(student_half_width(table.mean(axis=1)) ** 2 for table in with_seeds)
    counted_twice = student_factor(len(by_episode)) ** 2 * sum(
        map(_interaction_variance, with_seeds)
    )
    return math.sqrt(of_seeds + max(of_episodes**2 - counted_twice, 0.0))


def _interaction_variance(table: Floats) -> float:
    """Return the variance of the mean of a (seeds, episodes) table due to their interaction.

    The spread between seeds and that between episodes both contain this term.
    """
    seeds, episodes = table.shape
    rest = table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()
    return float(np.sum(rest**2) / ((seeds - 1) * (episodes - 1) * table.size))
