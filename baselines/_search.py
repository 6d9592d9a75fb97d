"""A search for the best parameters on a grid that zooms in.

Every candidate meets the same traffic, so even small differences between them are real.
"""

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

_ROUNDS = 3
_MAX_ROUNDS = 6


class Axis(NamedTuple):
    """A parameter from 0 to `high`. A `power` above 1 makes the grid finer near 0."""

    high: float = 1.0
    power: float = 1.0


def maximise(
    score: Callable[[dict[str, float]], float], axes: Mapping[str, Axis]
) -> dict[str, float]:
    """The parameters with the highest score, for a score with one peak."""

    def parameters(point: tuple[float, ...]) -> dict[str, float]:
        return {
            name: round(axis.high * share**axis.power, 6)
            for (name, axis), share in zip(axes.items(), point, strict=True)
        }

    score_at = functools.cache(lambda point: score(parameters(point)))
    # One parameter: 11 points, then a fifth of the span. More: 7 points each, then half of it.
    reach, zoom = (5, 5) if len(axes) == 1 else (3, 2)
    best, step = (0.5,) * len(axes), 0.5 / reach
    for finished in range(1, _MAX_ROUNDS + 1):
        ticks = [np.clip(at + step * np.arange(-reach, reach + 1), 0, 1).round(9) for at in best]
        # Under overload most thresholds earn nothing; such ties go to the highest.
        best = max(
            itertools.product(*(axis.tolist() for axis in ticks)),
            key=lambda point: (score_at(point), point),
        )
        # With very many UEs the peak is narrow and lies just below 1.
        if finished >= _ROUNDS + len(axes) - 1 and max(best) < 1 - 5 * step:
            break
        step /= zoom
    return parameters(best)
