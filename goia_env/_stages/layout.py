"""What each entry of an observation means."""

import dataclasses
from typing import Any, TypeVar

HISTORY_FRAMES = 4
NETWORK_FEATURES = ("idle", "singleton", "collided", "theta", "pull_load", "voi")
OWN_FEATURES = ("voi", "demand", "pushed", "delivered", "delivery_age")
HEARD_FEATURES = ("loc_demand", "heard", "heard_age", "delivery_age")
# What each kind of row gains under `objective="twin"`.
TWIN_FEATURES: dict[tuple[str, ...], tuple[str, ...]] = {
    OWN_FEATURES: ("step_size",),
    HEARD_FEATURES: ("step_estimate", "voi_estimate"),
}
# Demands are shown as a share of Q, cut to this.
MAX_DEMAND_SHARE = 2.0
# An age of a frames is shown as a / (a + AGE_SCALE_FRAMES).
AGE_SCALE_FRAMES = 10.0

Array = TypeVar("Array")


@dataclasses.dataclass(frozen=True)
class ObservationLayout:
    """A flat observation: the network's recent frames, newest first, then a row for each UE.

    The methods take NumPy arrays or torch tensors, with any leading axes.
    """

    ue_features: tuple[str, ...] = ()
    network_features: tuple[str, ...] = NETWORK_FEATURES
    history_frames: int = HISTORY_FRAMES

    @property
    def network_size(self) -> int:
        """The number of entries before the UEs' rows."""
        return self.history_frames * len(self.network_features)

    def size(self, num_ues: int) -> int:
        """The length of a whole observation."""
        return self.network_size + num_ues * len(self.ue_features)

    def network(self, observation: Array) -> Array:
        """The network's part, (..., history_frames, len(network_features))."""
        return _fold(observation, slice(self.network_size), len(self.network_features))

    def ues(self, observation: Array) -> Array:
        """The UEs' rows, (..., U, len(ue_features))."""
        return _fold(observation, slice(self.network_size, None), len(self.ue_features))


FIRST_ROW = ObservationLayout().network_size  # the index at which the UEs' rows begin


def _fold(observation: Array, entries: slice, width: int) -> Array:
    flat: Any = observation
    part = flat[..., entries]
    folded: Array = part.reshape(*part.shape[:-1], part.shape[-1] // max(width, 1), width)
    return folded
