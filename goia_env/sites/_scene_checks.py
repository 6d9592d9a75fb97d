"""Checks of a 3D scene's geometry before tracing: where it lies, and what is closed in it."""

from collections.abc import Callable

import numpy as np

from goia_env._compiled.jit import Bools, Floats
from goia_env._support.errors import GoiaError

# From origins (N, 3) along unit vectors (N, 3), the distance to the first surface, or infinity.
RayCaster = Callable[[Floats, Floats], Floats]

_LEAST_COVERED_SHARE = 0.9  # of the area, by the scene's bounding box
_HIGHEST_ABOVE_SCENE_M = 10
# Sionna computes in single precision. A hall's median gain is off by 1% at 5 km, 110% at 10.
_FARTHEST_FROM_ORIGIN_M = 5000
_WALKERS, _STEPS = 24, 40
_WALKERS_OUT = 3  # a crack in a mesh lets one or two through
_NEAREST_TARGETS = 12
_LOWEST_BELOW_START_M = 0.5  # above the gaps that models leave between walls and the ground


def check_fit(bounds_m: Floats, centre_m: Floats, size_m: Floats, ue_height_m: float) -> None:
    """Raise `GoiaError` if a 3D scene misses the UEs' area, or cannot be in metres.

    Args:
        bounds_m: (2, 3), the lowest and the highest corner of the scene.
        centre_m: the area's centre in the scene.
        size_m: the area's width and depth.
        ue_height_m: the height of every UE above the area's floor.
    """
    spans = ", ".join(
        f"{axis} from {low:.6g} to {high:.6g}"
        for axis, (low, high) in zip("xyz", bounds_m.T.round(2) + 0.0, strict=True)
    )
    if np.abs(np.clip(centre_m, *bounds_m)).max() > _FARTHEST_FROM_ORIGIN_M:
        raise GoiaError(
            f"The scene has {spans}, and over {_FARTHEST_FROM_ORIGIN_M} m from its origin Sionna "
            "rounds too coarsely. Export it in metres, with the origin near the area."
        )
    if fault := _misfit(bounds_m - centre_m, size_m, ue_height_m):
        middle_m = np.array([*bounds_m.mean(axis=0)[:2], bounds_m[0, 2]]).round(2) + 0.0
        middle = [f"{value:.10g}" for value in middle_m]
        raise GoiaError(
            f"The scene has {spans}, and {fault}. It must be in metres, with z up, and "
            "have a floor under the area. Say where the area's centre lies in it: for its middle, "
            f"--centre-m {' '.join(middle)}, or SionnaScene(scene, centre_m=({', '.join(middle)}))."
        )
    if (np.ptp(bounds_m, axis=0) > [*(50 * size_m), 200]).all():
        raise GoiaError(f"The scene has {spans}. Export it in metres, or crop it to the area.")


def _misfit(bounds_m: Floats, size_m: Floats, ue_height_m: float) -> str:
    """Return a phrase that says how a 3D scene misses the UEs' area, or "" if it fits.

    `bounds_m` (2, 3) holds the scene's lowest and highest corner, relative to the area's centre.
    """
    low, high = bounds_m
    overlap_m = np.minimum(high[:2], size_m / 2) - np.maximum(low[:2], -size_m / 2)
    if (covered := np.prod(np.maximum(overlap_m, 0) / size_m)) < _LEAST_COVERED_SHARE:
        return f"covers only {covered:.0%} of the area of {size_m[0]:g} x {size_m[1]:g} m"
    if not low[2] <= ue_height_m <= high[2] + _HIGHEST_ABOVE_SCENE_M:
        return f"lies {'above' if low[2] > ue_height_m else 'far below'} the UEs"
    return ""


def enclosed_spots(ues_m: Floats, aps_m: Floats, cast: RayCaster) -> Bools:
    """Return a mask (S,) of the places `ues_m` that are inside closed objects without an AP.

    Raise `GoiaError` if all are.
    """
    closed = _enclosed(ues_m, aps_m, cast)
    if closed.all():
        raise GoiaError(
            "Every cell is inside a closed object without an AP. Check that the APs are under "
            "the roof, and where the scene lies. To survey such cells, pass --keep-enclosed, or "
            "SionnaScene(scene, keep_enclosed=True)."
        )
    return closed


def _enclosed(points_m: Floats, aps_m: Floats, cast: RayCaster) -> Bools:
    """Tell for each point (S, 3) whether surfaces close it off from every AP and from the sky.

    Walkers start at each point, and jump along random lines without crossing a surface. A point is
    open once some of its walkers have seen the sky, an AP, or a point that is known to be open.
    This needs neither watertight meshes nor consistent normals.
    """
    rng = np.random.default_rng(0)
    owners = np.repeat(np.arange(len(points_m)), _WALKERS)
    walkers, walkers_out = points_m[owners], np.zeros(len(points_m), np.int64)
    for _ in range(_STEPS):
        directions = rng.normal(size=walkers.shape)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        reach_m = cast(walkers, directions)
        is_out = np.isinf(reach_m) & (directions[:, 2] > 0)
        for targets_m in aps_m, points_m[walkers_out >= _WALKERS_OUT]:
            if len(targets_m):
                is_out |= _sees_a_target(walkers, targets_m, cast, rng)
        walkers_out += np.bincount(owners[is_out], minlength=len(points_m))
        go_on = ~is_out & (walkers_out[owners] < _WALKERS_OUT)
        if not go_on.any():
            break
        owners, walkers, directions = owners[go_on], walkers[go_on], directions[go_on]
        lowest_m = points_m[owners, 2] - _LOWEST_BELOW_START_M
        to_lowest_m = np.where(
            directions[:, 2] < 0, (lowest_m - walkers[:, 2]) / directions[:, 2], np.inf
        )
        jumps_m = np.minimum(reach_m[go_on], to_lowest_m) * rng.uniform(0.2, 0.8, len(owners))
        walkers = walkers + jumps_m[:, None] * directions
    return np.asarray(walkers_out < _WALKERS_OUT)


def _sees_a_target(
    walkers: Floats, targets_m: Floats, cast: RayCaster, rng: np.random.Generator
) -> Bools:
    """Tell whether each point in `walkers` can see a random one of its nearest `targets_m`."""
    from scipy.spatial import KDTree  # slow to import

    count = min(_NEAREST_TARGETS, len(targets_m))
    nearest = KDTree(targets_m).query(walkers, k=range(1, count + 1))[1]
    chosen = nearest[np.arange(len(walkers)), rng.integers(count, size=len(walkers))]
    lines = targets_m[chosen] - walkers
    lengths_m = np.maximum(np.linalg.norm(lines, axis=1), 1e-9)
    return np.asarray(cast(walkers, lines / lengths_m[:, None]) >= lengths_m)
