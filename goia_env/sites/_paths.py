"""The propagation paths that a ray tracer returns, and their checks."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from goia_env._compiled.jit import Complexes, Floats
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import ModelError


class Paths(NamedTuple):
    """Up to K paths between each of S places and each of L APs.

    At the frequency f, a link's channel is Σ_k amplitude_k exp(-j 2π f length_k / c).

    Attributes:
        amplitudes: (S, L, K), complex, without the carrier's phase or the antenna gain, and 0
            where there is no path. A direct path in free space has λ / 4πd.
        lengths_m: (S, L, K), the length of each path in metres.
        directions: (S, L, K, 3), unit vectors from the AP along the path.
    """

    amplitudes: Complexes
    lengths_m: Floats
    directions: Floats


Tracer: TypeAlias = Callable[[Floats, Floats, Scenario], Paths]


def checked_paths(traced: Any, places: int, aps: int) -> Paths:
    """Copy what a tracer returned into `Paths`, or raise a `ModelError` that names the fault."""
    try:
        amplitudes, lengths, directions = traced
        paths = Paths(
            np.array(amplitudes, np.complex128),
            np.array(lengths, np.float64),
            np.array(directions, np.float64),
        )
    except (TypeError, ValueError):
        raise ModelError(
            f"The tracer returned a {type(traced).__name__} that is not three arrays of numbers. "
            "Return sites.Paths(amplitudes, lengths_m, directions)."
        ) from None
    shape = paths.amplitudes.shape
    if len(shape) != 3 or shape[:2] != (places, aps):
        raise ModelError(
            f"The tracer's amplitudes have shape {shape}, not (S, L, K) = ({places}, {aps}, K). "
            "Return paths for the places and APs that it is given."
        )
    for name, values, wanted in zip(Paths._fields, paths, (shape, shape, (*shape, 3)), strict=True):
        if values.shape != wanted:
            raise ModelError(
                f"The tracer's {name} have shape {values.shape}, not {wanted}. "
                "Give one for each amplitude."
            )
        if not np.isfinite(values).all():
            raise ModelError(
                f"The tracer's {name} hold NaN or infinity. Where there is no path, return zeros."
            )
    exists = paths.amplitudes != 0
    norms = np.linalg.norm(paths.directions[exists], axis=-1)
    for wrong, rule in (
        (np.abs(paths.amplitudes) > 1, "amplitudes must be at most 1: linear, and not in dB"),
        (paths.lengths_m[exists] < 1e-3, "lengths_m must be at least 0.001: metres, not delays"),
        (np.abs(norms - 1) > 1e-2, "directions must be unit vectors: divide them by their norms"),
    ):
        if wrong.any():
            raise ModelError(f"The tracer's {rule}.")
    return paths
