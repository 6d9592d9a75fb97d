"""One AP's direction cosine and range for a packet, from the peak of its periodogram.

A packet's channel estimates are `sums` (S, M): for each subcarrier in `indices` (S,), the sum over
the `counts` (S,) REs that hold it. A delay is in turns of phase from one subcarrier to the next.
"""

import cmath
import math

import numpy as np

from goia_env._compiled.jit import Complexes, Floats, array_formula, inline, kernel
from goia_env.phy._radio import SPEED_OF_LIGHT_M_S, Radio

_OVERSAMPLING = 4
_MAX_CLIMBS = 12


@inline
def _beam(sums: Complexes, subcarrier: int, cosine: float) -> tuple[complex, complex]:
    """Beamform `sums[subcarrier]`, an AP's channel estimates (M,), to the direction `cosine`.

    Returns the sum over the antennas, and the same sum weighted by each antenna's offset from the
    array's middle, which gives the slope in `cosine`.
    """
    middle = (sums.shape[1] - 1) / 2
    steering, turn = 1 + 0j, cmath.exp(-1j * math.pi * cosine)
    plain = weighted = 0j
    for antenna in range(sums.shape[1]):
        plain += sums[subcarrier, antenna] * steering
        weighted += sums[subcarrier, antenna] * steering * (antenna - middle)
        steering *= turn
    return plain, weighted


@kernel
def _climb(
    sums: Complexes, indices: Floats, counts: Floats, delay: float, cosine: float
) -> tuple[float, float, float]:
    """Find the peak of an AP's periodogram nearest to (`delay`, `cosine`), by Fisher scoring.

    `sums` (S, M) holds the channel estimates on the subcarriers `indices`, each summed over
    `counts` REs. Returns the peak's height, delay (in turns per subcarrier) and direction cosine.
    """
    total = mean = squares = 0.0
    for subcarrier in range(len(indices)):
        total += counts[subcarrier]
        mean += counts[subcarrier] * indices[subcarrier]
        squares += counts[subcarrier] * indices[subcarrier] ** 2
    mean /= total
    over_band, over_array = squares / total - mean**2, (sums.shape[1] ** 2 - 1) / 12
    height = 0.0
    for _ in range(_MAX_CLIMBS):
        peak = by_delay = by_cosine = 0j
        for subcarrier in range(len(indices)):
            index = indices[subcarrier] - mean
            undo = cmath.exp(2j * math.pi * index * delay)
            plain, weighted = _beam(sums, subcarrier, cosine)
            peak += plain * undo
            by_delay += plain * undo * index
            by_cosine += weighted * undo
        height = peak.real**2 + peak.imag**2
        if height == 0:
            break
        along_band = (by_delay * peak.conjugate()).imag / height
        along_array = (by_cosine * peak.conjugate()).imag / height
        delay -= along_band / (2 * math.pi * max(over_band, 1e-9))
        cosine += along_array / (math.pi * max(over_array, 1e-9))
        if along_band**2 <= 1e-12 * over_band and along_array**2 <= 1e-12 * over_array:
            break
    return height, delay, cosine


@array_formula
def _highest_peak(
    sums: Complexes,
    indices: Floats,
    counts: Floats,
    delays: tuple[float, float, int],
    cosines: tuple[float, float, int],
) -> tuple[float, float]:
    """Return the delay and the direction cosine at the highest peak of an AP's periodogram.

    `sums` (S, M) holds the channel estimates on the subcarriers `indices`, each summed over
    `counts` REs. `delays`, in turns per subcarrier, and `cosines` give a search grid as (first,
    step, points). Each local maximum of at least 0.7 of the grid's highest is refined.
    """
    heights, best_cosines = np.zeros(delays[2] + 2), np.zeros(delays[2] + 2)
    spectrum = np.empty(delays[2], np.complex128)
    for column in range(cosines[2]):
        cosine = cosines[0] + column * cosines[1]
        for place in range(delays[2]):
            spectrum[place] = 0
        for subcarrier in range(len(indices)):
            turns = 2j * math.pi * indices[subcarrier]
            term = _beam(sums, subcarrier, cosine)[0] * cmath.exp(turns * delays[0])
            turn = cmath.exp(turns * delays[1])
            for place in range(delays[2]):
                spectrum[place] += term
                term *= turn
        for place in range(delays[2]):
            height = spectrum[place].real ** 2 + spectrum[place].imag ** 2
            if height > heights[place + 1]:
                heights[place + 1], best_cosines[place + 1] = height, cosine
    tallest = 0.0
    for height in heights:
        tallest = max(tallest, height)
    # Blocks at both edges of the band make fringes so alike that the grid cannot rank them.
    best = (0.0, delays[0], cosines[0])
    for place in range(1, delays[2] + 1):
        if heights[place] >= max(0.7 * tallest, heights[place - 1], heights[place + 1]):
            delay = delays[0] + (place - 1) * delays[1]
            peak = _climb(sums, indices, counts, delay, best_cosines[place])
            best = peak if peak[0] > best[0] else best
    return best[1], best[2]


@array_formula
def measure_peak(
    sums: Complexes, indices: Floats, counts: Floats, radio: Radio
) -> tuple[float, float]:
    """Return a packet's direction cosine, modulo 2, and pseudo-range, modulo c / ΔF, at one AP.

    `sums` (S, M) holds the channel estimates on the subcarriers `indices`, each summed over
    `counts` REs.

    The pseudo-range is the distance in metres plus an offset from the UE's clock. The first
    resource block is searched over all delays and directions. Further blocks sharpen its peak.
    """
    block = radio.num_subcarriers
    points, beams = _OVERSAMPLING * block, _OVERSAMPLING * radio.num_antennas
    delay, cosine = _highest_peak(
        sums[:block],
        indices[:block],
        counts[:block],
        (0.0, 1 / points, points),
        (0.0, 2 / beams, beams),
    )
    if len(indices) > block:
        lowest = highest = indices[0]
        for index in indices:
            lowest, highest = min(lowest, index), max(highest, index)
        step = 1 / (2 * _OVERSAMPLING * (highest - lowest))
        reach = int((0.25 if block > 1 else 0.5) / block / step) + 1
        around = (delay - reach * step, step, 2 * reach + 1)
        delay, cosine = _highest_peak(sums, indices, counts, around, (cosine, 0.0, 1))
    return cosine, delay * SPEED_OF_LIGHT_M_S / radio.subcarrier_spacing_hz
