"""Brownian motion with a top speed, inside a reflecting rectangle."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Floats, Real, inline
from goia_env._compiled.vector_math import larger, smaller
from goia_env._scenario.fields import Scenario
from goia_env.phy._geometry import as_positions

Reach = tuple[float, float]  # half the area's extent along x and along y

# The length of a pair of normal draws that makes a step at top speed. Longer ones are cut to it.
TOP_SPEED_DRAW = 3.0
# A step's variance on each axis, in squared top steps: E min(r², 9) / 18 for r² ~ χ²(2).
STEP_VARIANCE = float(-np.expm1(-4.5)) / 9


def reach_of(scenario: Scenario) -> Reach:
    side_m, depth_m = scenario.area_size_m
    return side_m / 2, depth_m / 2


@inline
def _reflect(coordinate: Real, half_side_m: float) -> Real:
    below_top = smaller(coordinate, 2 * half_side_m - coordinate)
    return larger(below_top, -2 * half_side_m - coordinate)


@inline
def step_scale(normal_x: Real, normal_y: Real, max_step_m: float) -> Real:
    """Return the factor, in metres, that turns two standard normal draws into a UE's step.

    It is `max_step_m` / 3, or less where the step would otherwise be longer than `max_step_m`.
    """
    return max_step_m / np.sqrt(
        larger(normal_x * normal_x + normal_y * normal_y, TOP_SPEED_DRAW**2)
    )


@inline
def moved(x: Real, y: Real, step_x: Real, step_y: Real, reach_m: Reach) -> tuple[Real, Real]:
    return _reflect(x + step_x, reach_m[0]), _reflect(y + step_y, reach_m[1])


def brownian_step(positions_m: ArrayLike, normals: ArrayLike, scenario: Scenario) -> Floats:
    """Move UEs by one frame of Brownian motion.

    The velocity is Gaussian with a third of the top speed on each axis, cut to the top speed.
    The border reflects.

    Args:
        positions_m: the positions, (..., 2).
        normals: standard normal draws, (..., 2).
        scenario: gives the top speed, the frame's duration and the area.

    Returns:
        The positions one frame later, (..., 2).
    """
    x, y = np.moveaxis(as_positions(positions_m), -1, 0)
    normal_x, normal_y = np.moveaxis(as_positions(normals), -1, 0)
    scale = step_scale(normal_x, normal_y, scenario.max_step_m)
    after = moved(x, y, scale * normal_x, scale * normal_y, reach_of(scenario))
    return np.stack(after, axis=-1)
