"""A concrete box with racks in it, traced by the method of images."""

import dataclasses
import itertools
import reprlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Bools, Complexes, Floats
from goia_env._scenario.fields import Scenario
from goia_env._scenario.values import read_named, real
from goia_env._support.errors import GoiaError
from goia_env.phy._radio import SPEED_OF_LIGHT_M_S
from goia_env.sites._paths import Paths

_ORDER = 3
# Space is tiled with mirror images of the hall. A path to the UE's image in tile (i, j, k)
# bounces |i|, |j| and |k| times off the surfaces across x, y and z. The direct path is first.
_TILES = np.array(
    sorted(
        (
            tile
            for tile in itertools.product(range(-_ORDER, _ORDER + 1), repeat=3)
            if np.abs(tile).sum() <= _ORDER
        ),
        key=lambda tile: np.abs(tile).sum(),
    )
)
_PLACES_AT_ONCE = 16  # bounds the memory
_VACUUM_PERMITTIVITY_F_M = 8.8541878188e-12


@dataclasses.dataclass(frozen=True)
class Hall:
    """A tracer for a concrete hall that fills the scenario's area, with up to three reflections.

    Antennas are isotropic and vertically polarised. Racks block paths, and reflect none.

    Args:
        height_m: the height of the ceiling. The floor is at 0.
        racks: each as (x0, x1, y0, y1, height) in metres, standing on the floor.
    """

    height_m: float = 10.0
    racks: Sequence[Sequence[float]] = ()

    def __post_init__(self) -> None:
        height_m = read_named("height_m", real(0.1, 1e4), self.height_m)
        vars(self).update(height_m=height_m, racks=tuple(map(tuple, as_racks(self.racks).tolist())))

    def __call__(self, aps_m: Floats, ues_m: Floats, scenario: Scenario) -> Paths:
        """Trace the paths between every place and every AP.

        Args:
            aps_m: (L, 3), the APs' positions.
            ues_m: (S, 3), the places to trace.
            scenario: gives the hall's area and the carrier.

        Returns:
            The paths of each link, with the direct one first.
        """
        aps, ues = np.asarray(aps_m, np.float64), np.asarray(ues_m, np.float64)
        size = np.array([*scenario.area_size_m, self.height_m])
        corner = np.array([-size[0] / 2, -size[1] / 2, 0.0])
        self._check_inside(aps, ues, corner, size)
        batches = np.split(ues, range(_PLACES_AT_ONCE, len(ues), _PLACES_AT_ONCE))
        parts = [self._trace(aps, batch, corner, size, scenario) for batch in batches]
        return Paths(*map(np.concatenate, zip(*parts, strict=True)))

    def _check_inside(self, aps: Floats, ues: Floats, corner: Floats, size: Floats) -> None:
        for who, points, remedy in (
            ("An AP", aps, "ap_positions_m or ap_height_m"),
            ("A UE", ues, "ue_height_m"),
        ):
            for point in points[((points < corner) | (points > corner + size)).any(axis=1)]:
                raise GoiaError(
                    f"{who} at {_point_text(point)} is outside the hall of "
                    f"{size[0]:g} x {size[1]:g} x {size[2]:g} m. Change {remedy}."
                )
        for point in aps[in_racks(aps, as_racks(self.racks))]:
            raise GoiaError(
                f"An AP at {_point_text(point)} is inside a rack. Move it, or raise it."
            )

    def _trace(
        self, aps: Floats, ues: Floats, corner: Floats, size: Floats, scenario: Scenario
    ) -> Paths:
        starts, within = (aps - corner)[:, None], (ues - corner)[:, None]
        images = _TILES * size + np.where(_TILES % 2, size - within, within)
        rays = images[:, None] - starts  # (S, L, K, 3)
        lengths_m = np.maximum(np.linalg.norm(rays, axis=-1), 1e-3)
        directions = rays / lengths_m[..., None]
        wavelength_m = SPEED_OF_LIGHT_M_S / scenario.carrier_hz
        # As in the other channels, a gain stops growing within a metre.
        spreading = wavelength_m / (4 * np.pi * np.maximum(lengths_m, 1.0))
        amplitudes = spreading * _reflections(directions, scenario.carrier_hz)
        if self.racks:
            vertices = corner + _vertices(starts, rays, size)
            amplitudes[_blocked(vertices, as_racks(self.racks))] = 0
        return Paths(amplitudes, lengths_m, directions)


def as_racks(racks: ArrayLike) -> Floats:
    """Return the racks as an array (K, 5), or raise an error that says how to write one."""
    try:
        table = np.array(racks, np.float64)
        x0, x1, y0, y1, height = table.T if table.size else np.empty((5, 0))
        in_order = ((x0 < x1) & (y0 < y1) & (height > 0)).all()
        if table.size == 0 or (table.ndim == 2 and in_order and np.isfinite(table).all()):
            return table.reshape(-1, 5)
    except (TypeError, ValueError):
        pass
    raise GoiaError(
        "racks must be a list of (x0, x1, y0, y1, height) in metres, with x0 < x1, y0 < y1 and "
        f"a height above 0, not {reprlib.repr(racks)}."
    )


def in_racks(points: Floats, racks: Floats) -> Bools:
    """Tell whether each point (S, 3) is inside any rack."""
    x, y, z = points.T[:, :, None]
    x0, x1, y0, y1, height = racks.T
    return np.asarray(((x0 < x) & (x < x1) & (y0 < y) & (y < y1) & (z < height)).any(axis=1))


def _reflections(directions: Floats, carrier_hz: float) -> Complexes:
    """Return the product of each path's Fresnel coefficients, for the concrete of ITU-R P.2040.

    A vertical field is taken as transverse electric on walls, and magnetic on floor and ceiling.
    """
    conductivity_s_m = 0.0462 * (carrier_hz / 1e9) ** 0.7822
    permittivity = 5.24 - 1j * conductivity_s_m / (
        2 * np.pi * carrier_hz * _VACUUM_PERMITTIVITY_F_M
    )
    cosines = np.abs(directions)  # of the angles of incidence, which no bounce changes
    inside = np.sqrt(permittivity - 1 + cosines**2)
    outside = cosines * np.array([1, 1, permittivity])
    return np.asarray(np.prod(((outside - inside) / (outside + inside)) ** np.abs(_TILES), axis=-1))


def _vertices(starts: Floats, rays: Floats, size: Floats) -> Floats:
    """Return each path's start, reflection points and end, (S, L, K, 5, 3), padded by its end."""
    shares = np.ones((*rays.shape[:-1], _ORDER + 2))
    shares[..., 0] = 0
    for path, tile in enumerate(_TILES):
        walls = [(axis, n) for axis in range(3) for n in _walls_crossed(tile[axis])]
        for bounce, (axis, wall) in enumerate(walls, start=1):
            ahead, along = wall * size[axis] - starts[:, 0, axis], rays[:, :, path, axis]
            np.divide(ahead, along, out=shares[:, :, path, bounce], where=along != 0)
    unfolded = starts[:, :, None] + np.sort(shares)[..., None] * rays[..., None, :]
    return np.asarray(size - np.abs(unfolded % (2 * size) - size))


def _walls_crossed(tile: int) -> range:
    """Return the walls that a ray crosses on one axis to reach mirror image `tile` of the hall.

    Wall n stands n hall lengths from the hall's lower wall.
    """
    return range(1, tile + 1) if tile > 0 else range(0, tile, -1)


def _blocked(vertices: Floats, racks: Floats) -> Bools:
    """Tell for each path, given by its vertices, whether any of its legs enters a rack."""
    starts, legs = vertices[..., :-1, :], np.diff(vertices, axis=-2)
    # Most legs stay above every rack.
    low = legs.any(axis=-1) & (starts[..., 2] + np.minimum(legs[..., 2], 0) < racks[:, 4].max())
    origins, steps = starts[low].T.copy(), legs[low].T.copy()
    rates = 1 / np.where(steps == 0, 1e-30, steps)
    hits = np.zeros(origins.shape[1], np.bool_)
    for x0, x1, y0, y1, height in racks:
        # The shares of a leg at which it crosses the rack's faces. It reaches below the floor.
        first = (np.array([[x0], [y0], [-1.0]]) - origins) * rates
        second = (np.array([[x1], [y1], [height]]) - origins) * rates
        enters = np.minimum(first, second).max(axis=0, initial=0.0)
        hits |= enters < np.maximum(first, second).min(axis=0, initial=1.0)
    blocked = np.zeros(low.shape, np.bool_)
    blocked[low] = hits
    return np.asarray(blocked.any(axis=-1))


def _point_text(point: Floats) -> str:
    return f"({', '.join(f'{value:.4g}' for value in point)})"


SHIPPED_HALL = Hall(
    height_m=10,
    racks=[(x - 8, x + 8, y - 1, y + 1, 4) for x in (-39, -13, 13, 39) for y in (-15, 0, 15)],
)
