"""The share of the area that is nearest to each UE: its Voronoi cell, found by cutting."""

import math

from goia_env._compiled.jit import Floats, inline, kernel
from goia_env._compiled.vector_math import larger
from goia_env.phy._mobility import Reach

SPARE_CORNERS = 8  # a cell has at most one corner for each other UE, and the area's four


@inline
def _cut(corners: Floats, count: int, dx: float, dy: float, kept: Floats) -> int:
    """Write to `kept` the part of a polygon that is nearer to the origin than to (dx, dy).

    The polygon is the first `count` of `corners`. Return the number of corners kept.
    """
    middle, size = (dx * dx + dy * dy) / 2, 0
    x0, y0 = corners[count - 1, 0], corners[count - 1, 1]
    beyond0 = x0 * dx + y0 * dy - middle
    for corner in range(count):
        x1, y1 = corners[corner, 0], corners[corner, 1]
        beyond1 = x1 * dx + y1 * dy - middle
        # Rounding can make a polygon cross the line more than twice, so the size is checked.
        if (beyond0 > 0) != (beyond1 > 0) and size < len(kept):
            along = beyond0 / (beyond0 - beyond1)
            kept[size, 0], kept[size, 1] = x0 + along * (x1 - x0), y0 + along * (y1 - y0)
            size += 1
        if beyond1 <= 0 and size < len(kept):
            kept[size, 0], kept[size, 1] = x1, y1
            size += 1
        x0, y0, beyond0 = x1, y1, beyond1
    return size


@kernel
def fill_shares(places: Floats, reach_m: Reach, polygons: Floats, shares: Floats) -> None:
    """Write into `shares` the share of the area that is nearest to each of `places` (2, U).

    UEs in one place share their cell. `polygons` is a scratch buffer for two polygons.
    """
    for ue in range(len(shares)):
        x, y, count, sharers = places[0, ue], places[1, ue], 4, 0
        corners, spare, farthest = polygons[0], polygons[1], math.inf
        for corner, (side, depth) in enumerate(((1, 1), (-1, 1), (-1, -1), (1, -1))):
            corners[corner, 0], corners[corner, 1] = side * reach_m[0] - x, depth * reach_m[1] - y
        for other in range(len(shares)):
            dx, dy = places[0, other] - x, places[1, other] - y
            if dx == 0 and dy == 0:
                sharers += 1
            elif dx * dx + dy * dy < 4 * farthest:  # else the border lies beyond every corner
                count = _cut(corners, count, dx, dy, spare)
                corners, spare, farthest = spare, corners, 0.0
                for corner in range(count):
                    farthest = larger(farthest, corners[corner, 0] ** 2 + corners[corner, 1] ** 2)
        twice_the_area = 0.0
        for corner in range(count):
            before = corners[corner - 1 if corner else count - 1]
            twice_the_area += before[0] * corners[corner, 1] - before[1] * corners[corner, 0]
        shares[ue] = max(twice_the_area, 0.0) / (8 * reach_m[0] * reach_m[1] * sharers)
