"""A fixed normalisation of each observation feature to about unit size, for neural networks."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from goia_env._frame.layout import ObservationLayout


class FeatureScale(NamedTuple):
    """A feature x becomes (sign(x) · ln(1 + |x| / knee) - centre) / spread.

    That is linear well below the knee and a logarithm above it, so that one linear layer can weigh
    products and quotients of magnitudes.
    """

    knee: float
    centre: float
    spread: float


_FLAG = FeatureScale(1.0, 0.35, 0.35)  # 0 and 1 become about -1 and 1
_SHARE = FeatureScale(1.0, 0.35, 0.35)
_COSINE = FeatureScale(1.0, 0.0, 0.5)
_UNKNOWN = FeatureScale(1.0, 0.0, 1.0)  # for a feature of a user's own
HISTORY_SCALES = {
    "idle": _SHARE,
    "singleton": _SHARE,
    "collided": _SHARE,
    "theta": _SHARE,
    "pull_load": _SHARE,
    "voi": FeatureScale(0.01, 2.0, 1.5),
}
ROW_SCALES = {
    "voi": FeatureScale(0.01, 2.0, 1.3),
    "demand": FeatureScale(0.02, 2.0, 0.6),
    "pushed": _FLAG,
    "delivered": _FLAG,
    "delivery_age": FeatureScale(0.1, 1.3, 0.7),
    "step_size": FeatureScale(1.0, 0.4, 0.2),
    "gap_change": FeatureScale(0.03, 1.6, 0.8),
    "persistence": _COSINE,
    "area": FeatureScale(0.001, 2.4, 1.1),
    "uncertainty": FeatureScale(0.01, 2.6, 1.0),
    "influence": FeatureScale(0.01, 2.8, 1.0),
    "crowding": FeatureScale(1.0, 2.0, 0.7),
    "nearby_activity": FeatureScale(0.1, 1.2, 0.8),
    "gap_m": FeatureScale(0.1, 1.4, 0.7),
    "velocity_gap_m": FeatureScale(0.02, 0.7, 1.2),
    "gap_alignment": _COSINE,
    "twin_deviation_m": FeatureScale(0.1, 1.4, 0.4),
    "polled": _FLAG,
    "waited": FeatureScale(0.1, 0.5, 0.5),
    "queue": _SHARE,
    "heard_now": _FLAG,
    "served_age": FeatureScale(0.1, 1.3, 0.7),
    "class": _FLAG,
}


def observation_scales(layout: ObservationLayout, num_ues: int) -> NDArray[np.float32]:
    """Return (knee, centre, spread) for each entry x of an observation, as an array (3, D).

    They normalise x to (sign(x) · ln(1 + |x| / knee) - centre) / spread.
    """
    history = [HISTORY_SCALES[name] for name in layout.network_features] * layout.history_frames
    return np.array(history + _row_scales(layout.ue_features) * num_ues, np.float32).T.copy()


def _row_scales(names: Iterable[str]) -> list[FeatureScale]:
    """Return the normalisation (knee, centre, spread) of each named per-UE observation feature."""
    return [ROW_SCALES.get(name.partition(".")[0], _UNKNOWN) for name in names]


def rescale(observations: NDArray[np.float32], scales: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return `observations` (..., D) normalised to (sign(x) · ln(1 + |x| / k) - c) / s.

    The rows of `scales` (3, D) are the knees k, the centres c and the spreads s.
    """
    knees, centres, spreads = scales
    scaled = np.abs(observations)  # then in place, since a batch's arrays are large
    scaled /= knees
    scaled += 1
    np.copysign(np.log(scaled, out=scaled), observations, out=scaled)
    scaled -= centres
    scaled /= spreads
    return scaled
