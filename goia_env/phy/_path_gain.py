"""The gain of a link: the path-loss laws, shadowing and fading."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.draws import Singles, draw_bits, draw_uniform
from goia_env._compiled.jit import Floats, Real, entry_point, inline, kernel
from goia_env._compiled.simd import multiply_add
from goia_env._compiled.vector_math import cosine_of_turns, exp, larger, log
from goia_env._scenario.fields import Scenario, variants
from goia_env.phy._geometry import ap_positions, as_positions, site_cells
from goia_env.phy._radio import Radio, from_db, radio_of

PathGain: TypeAlias = Callable[[Floats, Scenario], ArrayLike]

_WAVES = 128
_FEW_TURNS = 200  # across the area; single precision then gives the shadowing to 1e-3 dB
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class GainLaw(NamedTuple):
    """The constants of path loss and shadowing, in a form that compiled code can take.

    At the position x and the distance d from an AP, the gain β follows ln β = `log_gain` -
    `exponent` ln d + `amplitude` Σ cos 2π(k·x + φ). The sum is that AP's shadowing: W plane waves,
    each with a wave vector k and a phase φ.
    """

    log_gain: float
    exponent: float
    amplitude: float
    waves: Floats  # (L, W, 3): k in turns a metre, and φ in turns
    long_waves: Singles  # the same, for those that turn so slowly that single precision will do


def _indoor_factory(scenario: Scenario) -> tuple[float, float]:
    """Return the gain at 1 m and the path-loss exponent of 3GPP's line-of-sight indoor factory."""
    loss_db = 31.84 + 19 * math.log10(scenario.carrier_hz / 1e9)
    return from_db(scenario.antenna_gain_dbi - loss_db), 2.15


# Each law gives the linear gain at 1 m, and the path-loss exponent.
_LAWS = variants(
    "path_loss",
    free_space=lambda scenario: (radio_of(scenario).gain_at_one_metre, 2.0),
    inf_los=_indoor_factory,
)


def is_free_space(scenario: Scenario) -> bool:
    """Return whether the scenario asks for the paper's free-space path loss, without shadowing.

    It ignores `site`, whose own gains replace any path loss.
    """
    return scenario.path_loss == "free_space" and scenario.shadowing_db == 0


def gain_law(scenario: Scenario) -> GainLaw:
    """Return the scenario's path loss and shadowing maps, as constants for `fill_path_gains`."""
    gain, exponent = _LAWS[scenario.path_loss](scenario)
    amplitude = scenario.shadowing_db * math.log(10) / 10 * math.sqrt(2 / _WAVES)
    waves = _waves(scenario.site_seed, scenario.num_aps, scenario.shadowing_distance_m)
    waves = waves[:, : _WAVES if amplitude else 0]
    turns = (np.abs(waves[..., :2]) @ np.divide(scenario.area_size_m, 2)).max(axis=0)
    short = 4 * math.ceil((np.flatnonzero(turns > _FEW_TURNS).max(initial=-1) + 1) / 4)
    long_waves = waves[:, short:].astype(np.float32, order="C")
    return GainLaw(math.log(gain), exponent, amplitude, waves[:, :short].copy(), long_waves)


@functools.lru_cache(maxsize=64)
def _waves(site_seed: int, num_aps: int, distance_m: float) -> Floats:
    """Return the plane waves of each AP's shadowing map, whose correlation is exp(-d / D).

    D is `distance_m`. The result (L, W, 3) holds each wave's vector in turns a metre, and its phase
    in turns. A share 1 / √(1 + k²D²) of that correlation's spectrum lies beyond the wavenumber k.
    Each wave stands for an equal slice of it, and the directions spiral, so that a single map has
    the correlation too, and not just the mean over maps.
    """
    index = np.arange(_WAVES)
    with np.errstate(over="ignore"):
        keys = draw_bits(draw_bits(0, site_seed), np.arange(num_aps))[:, None]
        jitter, phases, turn = (_uniforms(draw_bits(keys, part), index) for part in range(3))
    wavenumbers = np.sqrt((_WAVES / (index + jitter)) ** 2 - 1) / (2 * np.pi * distance_m)
    directions = 2 * np.pi * turn[:, :1] + index * _GOLDEN_ANGLE / 2  # k and -k are one wave
    return np.stack(
        [wavenumbers * np.cos(directions), wavenumbers * np.sin(directions), phases], -1
    )


_uniforms = np.vectorize(draw_uniform)


@inline
def link_gain(dx: Real, dy: Real, radio: Radio) -> Real:
    """Return the free-space gain β at (dx, dy) metres from an AP. Under 1 m counts as 1 m."""
    return radio.gain_at_one_metre / larger(dx * dx + dy * dy, 1.0)


def free_space_gains(positions_m: ArrayLike, scenario: Scenario) -> Floats:
    """Return the paper's large-scale gain of each link, β = G (λ / 4πd)², with d at least 1 m.

    Args:
        positions_m: the UEs' positions, (..., 2), in metres.
        scenario: gives the APs' positions, the carrier's wavelength λ and the antenna gain G.

    Returns:
        The linear power gains, (..., L).
    """
    offsets = as_positions(positions_m)[..., None, :] - ap_positions(scenario)
    return np.asarray(link_gain(offsets[..., 0], offsets[..., 1], radio_of(scenario)))


@kernel
def fill_path_gains(
    x: Floats, y: Floats, aps: Floats, law: GainLaw, scratch: Singles, out: Floats
) -> None:
    """Fill `out` (L, R) with the gains β, under path loss and shadowing, at R positions (x, y).

    `scratch` has the shape (3, R).
    """
    single_x, single_y, heights = scratch[0], scratch[1], scratch[2]
    for item in range(len(x)):
        single_x[item], single_y[item] = x[item], y[item]
    for ap in range(len(aps)):
        for item in range(len(x)):
            heights[item] = 0
        for wave in law.waves[ap]:
            k_x, k_y, phase = wave[0], wave[1], wave[2]
            for item in range(len(x)):
                heights[item] += cosine_of_turns(k_x * x[item] + k_y * y[item] + phase)
        waves = law.long_waves[ap]
        for first in range(0, len(waves), 4):  # four at a time, to store less
            a, b = _wave(waves, first), _wave(waves, first + 1)
            c, d = _wave(waves, first + 2), _wave(waves, first + 3)
            for item in range(len(x)):
                at = single_x[item], single_y[item]
                heights[item] += (_height(a, at) + _height(b, at)) + (
                    _height(c, at) + _height(d, at)
                )
        gains, ap_x, ap_y = out[ap], aps[ap, 0], aps[ap, 1]
        for item in range(len(x)):
            squared_distance = larger((x[item] - ap_x) ** 2 + (y[item] - ap_y) ** 2, 1.0)
            falling = law.log_gain - law.exponent / 2 * log(squared_distance)
            gains[item] = exp(falling + law.amplitude * heights[item])


@inline
def _wave(waves: Singles, index: int) -> tuple[float, float, float]:
    """Return row `index` of `waves` as a tuple: a plane wave's vector (x, y) and its phase."""
    return waves[index, 0], waves[index, 1], waves[index, 2]


@inline
def _height(wave: tuple[float, float, float], at: tuple[float, float]) -> Real:
    """Return cos 2π(k·`at` + φ) for a plane `wave` (k_x, k_y, φ) of a shadowing map."""
    return cosine_of_turns(multiply_add(wave[0], at[0], multiply_add(wave[1], at[1], wave[2])))


_path_gains = entry_point(fill_path_gains)  # the compiled kernel, for calls from Python


def path_gains(positions_m: ArrayLike, scenario: Scenario) -> Floats:
    """Return each link's gain β under the scenario's path loss, with shadowing but no fading.

    "inf_los" is a loss of 31.84 + 21.5 log₁₀ d + 19 log₁₀ f dB, with d in m, at least 1, and f in
    GHz (3GPP TR 38.901). `antenna_gain_dbi` is added under either law. Each AP's shadowing is a
    fixed map, which depends on the position and `site_seed` alone. On a `site`, the gains are those
    of the position's cell, and 0 where nobody can stand.

    Args:
        positions_m: the UEs' positions, (..., 2), in metres.
        scenario: gives the APs, and the `path_loss` and shadowing or the `site`.

    Returns:
        The linear power gains, (..., L).
    """
    if scenario.site is not None:
        by_cell = scenario.site.contents.gains.reshape(-1, scenario.num_aps)
        return np.array(by_cell[site_cells(as_positions(positions_m), scenario)])
    if is_free_space(scenario):
        return free_space_gains(positions_m, scenario)
    positions = as_positions(positions_m)
    x, y = positions.reshape(-1, 2).T.copy()
    gains = np.empty((scenario.num_aps, len(x)))
    scratch = np.empty((3, len(x)), np.float32)
    _path_gains(x, y, ap_positions(scenario), gain_law(scenario), scratch, gains)
    return gains.T.reshape(*positions.shape[:-1], scenario.num_aps)


@inline
def rician_power(normals: tuple[float, float], k_factor: float) -> float:
    """Return a Rician fading power of mean 1, from two standard `normals`.

    The line of sight has `k_factor` times the scattered power.
    """
    in_phase = math.sqrt(2 * k_factor) + np.float64(normals[0])
    return float((in_phase**2 + np.float64(normals[1]) ** 2) * (0.5 / (k_factor + 1)))
