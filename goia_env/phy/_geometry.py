"""Where the APs and their antennas stand, and the checks of positions, gains and estimates."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Complexes, Floats, Ints
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import GoiaError
from goia_env.phy._radio import radio_of

_RING_SHARE = 0.85
_RING_CORNERS = np.array([[1.0, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]])


def ap_positions(scenario: Scenario) -> Floats:
    """Return the centre b_l of each AP.

    Unless the scenario lists them, they stand evenly along the area's border shrunk to 0.85,
    anticlockwise from its upper right corner.

    Args:
        scenario: gives `ap_positions_m`, or else the area and the number of APs.

    Returns:
        The positions in metres from the area's centre, (L, 2).
    """
    if scenario.ap_positions_m is not None:
        return np.array(scenario.ap_positions_m, dtype=np.float64)
    side, depth = scenario.area_size_m
    corners = np.cumsum([0, 1, depth / side, 1, depth / side])  # along the ring, in sides
    walked = corners[-1] * np.arange(scenario.num_aps) / scenario.num_aps
    on_unit_ring = [np.interp(walked, corners, axis) for axis in _RING_CORNERS.T]
    return np.asarray(np.stack(on_unit_ring, axis=1) * (_RING_SHARE * np.array([side, depth]) / 2))


def array_axes(scenario: Scenario) -> Floats:
    """Return the direction along each AP's linear array, a quarter turn from its broadside.

    Args:
        scenario: gives the broadsides as `ap_bearings_deg`. By default each faces the area's
            centre, and an AP at the centre faces +x.

    Returns:
        The unit vectors e_l, (L, 2).
    """
    if scenario.ap_bearings_deg is not None:
        bearings = np.deg2rad(scenario.ap_bearings_deg)
    else:
        x, y = ap_positions(scenario).T
        bearings = np.where((x == 0) & (y == 0), 0.0, np.arctan2(-y, -x))
    return np.stack([-np.sin(bearings), np.cos(bearings)], axis=1)


def antenna_offsets(scenario: Scenario) -> Floats:
    """Return each antenna's position relative to its AP's centre, half a wavelength apart.

    Args:
        scenario: gives the arrays and the carrier.

    Returns:
        The offsets b_lm - b_l in metres, (L, M, 2).
    """
    places = np.arange(scenario.num_antennas) - (scenario.num_antennas - 1) / 2
    spacing_m = radio_of(scenario).wavelength_m / 2
    return spacing_m * places[None, :, None] * array_axes(scenario)[:, None, :]


def area_grid(scenario: Scenario, points: int) -> Floats:
    """Return a grid over the scenario's area and its border, (`points`², 2), sorted by x then y."""
    ticks = (np.linspace(-0.5, 0.5, points) * extent for extent in scenario.area_size_m)
    return np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, 2)


def site_cells(positions: Floats, scenario: Scenario) -> Ints:
    """Return the flat index of the `scenario.site` grid cell at each of `positions` (..., 2)."""
    assert scenario.site is not None
    shape = np.array(scenario.site.contents.free.shape)
    along = np.clip((positions / scenario.area_size_m + 0.5) * shape, 0, shape - 0.5).astype(
        np.int64
    )
    cells: Ints = along[..., 0] * shape[1] + along[..., 1]
    return cells


def as_positions(positions_m: ArrayLike) -> Floats:
    """Return positions as a float array of shape (..., 2), or raise an error on another shape."""
    positions = np.asarray(positions_m, dtype=np.float64)
    if positions.shape[-1:] != (2,):
        raise GoiaError(f"Positions must have shape (..., 2), not {positions.shape}.")
    return positions


def as_gains(gains: ArrayLike, scenario: Scenario) -> Floats:
    """Return gains as a float array (..., L). Raise on another shape, a negative gain or NaN."""
    linear = np.asarray(gains, dtype=np.float64)
    if linear.shape[-1:] != (scenario.num_aps,):
        raise GoiaError(
            f"Gains must have shape (..., {scenario.num_aps}), one for each AP, not {linear.shape}."
        )
    if not np.all(linear >= 0):
        raise GoiaError("Gains must be linear powers of at least 0. Convert dB by 10 ** (x / 10).")
    return linear


def check_has_signal(estimate: Complexes) -> None:
    """Raise an error if a channel estimate is all zero or not finite, and so locates nobody."""
    if not (np.isfinite(estimate).all() and estimate.any()):
        raise GoiaError("The estimate is all zero, or not finite, so it shows no position.")
