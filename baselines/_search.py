"""A search for the best parameters on a grid that zooms in, then along any ridge.

Every candidate meets the same traffic, so even small differences between them are real.
"""

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

_ROUNDS = 3
_MAX_ROUNDS = 6
_SIMPLEX_SIZES = (0.1, 0.03)

Point = tuple[float, ...]  # each parameter's share of its axis


class Axis(NamedTuple):
    """A parameter from 0 to `high`. A `power` above 1 makes the grid finer near 0."""

    high: float = 1.0
    power: float = 1.0


def maximise(
    score: Callable[[dict[str, float]], float], axes: Mapping[str, Axis]
) -> dict[str, float]:
    """The parameters with the highest score, for a score with one peak."""

    def parameters(point: Point) -> dict[str, float]:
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
    for size in _SIMPLEX_SIZES if len(axes) > 1 else ():
        best = max(best, _climb(score_at, best, size), key=score_at)
    return parameters(best)


def _climb(score_at: Callable[[Point], float], start: Point, size: float) -> Point:
    """Nelder–Mead follows a slanted ridge, on which a shrinking grid stops short."""
    from scipy.optimize import minimize  # slow to import

    inward = np.where(np.array(start) < 0.5, size, -size)
    simplex = np.vstack([start, start + np.diag(inward)])
    found = minimize(
        lambda point: -score_at(tuple(point.tolist())),
        start,
        method="Nelder-Mead",
        bounds=[(0, 1)] * len(start),
        options={"initial_simplex": simplex, "xatol": 1e-3, "fatol": np.inf, "maxfev": 60},
    )
    return tuple(found.x.tolist())
