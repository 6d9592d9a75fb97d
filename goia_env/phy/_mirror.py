"""The refusal of AP layouts that cannot tell a position from its mirror image."""

import functools

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import ScenarioError
from goia_env.phy._bound import angle_information, range_information, speb, subcarrier_variance
from goia_env.phy._geometry import ap_positions, area_grid, array_axes
from goia_env.phy._path_gain import path_gains
from goia_env.phy._radio import radio_of

_TOLD_APART = 36.0  # as a χ²: six deviations, so that noise swaps them once in a thousand
_FAR = 10.0  # an image within this many position bounds is hardly another place
_TILTS = np.radians(np.linspace(-3, 3, 13))  # of the line, as the arrays may be a little off it
_MOST_CONFUSED = 0.02  # of the area


@functools.lru_cache(maxsize=256)
def refuse_mirror_images(scenario: Scenario) -> None:
    """Raise `ScenarioError` if the APs measure nearly the same of UEs on both sides of a line.

    The position bound is local, and would call such a UE located while its fix is on the wrong
    side. The line is the one that fits the APs best, or a lone AP's array.
    """
    aps, places = ap_positions(scenario), area_grid(scenario, 24)
    centre = aps.mean(axis=0)
    x, y = np.linalg.svd(aps - centre if len(aps) > 1 else array_axes(scenario))[2][-1]
    with np.errstate(over="ignore"):  # uncompiled, `exp` wraps around on purpose
        gains = path_gains(places, scenario)
    squared_bounds = speb(places, gains, scenario)
    res = np.clip(squared_bounds / scenario.peb_target_m**2, 1, 1e12)  # that a UE is given
    is_confused = np.zeros(len(places), np.bool_)
    for angle in np.arctan2(y, x) + _TILTS:
        normal = np.array([np.cos(angle), np.sin(angle)])
        images = places - 2 * np.outer((places - centre) @ normal, normal)
        is_inside = (np.abs(images) <= np.array(scenario.area_size_m) / 2 + 1e-6).all(axis=1)
        is_far = ((images - places) ** 2).sum(axis=1) > _FAR**2 * squared_bounds / res
        is_alike = res * _contrast(places, images, gains, scenario) < _TOLD_APART
        is_confused |= is_inside & is_far & is_alike
    if is_confused.mean() > _MOST_CONFUSED:
        raise ScenarioError(
            "The APs and their arrays lie on or near one line, so they cannot tell a UE from its "
            "mirror image. Move an AP off that line (ap_positions_m), turn an array "
            "(ap_bearings_deg), or set localization='none'."
        )


def _contrast(places: Floats, images: Floats, gains: Floats, scenario: Scenario) -> Floats:
    """Return the χ² by which one RE's ranges and angles tell each place from its image."""
    radio = radio_of(scenario)
    range_gaps, cosine_gaps = _measured(places, scenario) - _measured(images, scenario)
    range_gaps -= np.average(range_gaps, axis=1, weights=gains)[:, None]  # the clock offset
    by_range = range_information(radio) * subcarrier_variance(0.0, radio) * range_gaps**2
    by_angle = angle_information(radio) * cosine_gaps**2
    return np.asarray(radio.detector_scale * (gains * (by_range + by_angle)).sum(axis=1))


def _measured(places: Floats, scenario: Scenario) -> Floats:
    """Return the range and the cosine that each AP measures of each place, (2, places, L)."""
    offsets = places[:, None] - ap_positions(scenario)
    ranges = np.maximum(np.linalg.norm(offsets, axis=2), 1e-9)
    return np.stack([ranges, (offsets * array_axes(scenario)).sum(axis=2) / ranges])
