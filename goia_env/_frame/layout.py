"""What each entry of an observation means."""

import dataclasses
import enum
from typing import Any, NamedTuple, TypeVar

HISTORY_FRAMES = 4
NETWORK_FEATURES = ("idle", "singleton", "collided", "theta", "pull_load", "voi")

Array = TypeVar("Array")


class Observer(enum.Enum):
    """Whose knowledge a UE's row holds."""

    UE = "the UE"
    NETWORK = "the network"


class Feature(NamedTuple):
    """One number of each UE's row in the observation."""

    name: str
    meaning: str
    low: float = 0.0
    high: float = 1.0


class KnownFeature(Feature):
    """A feature that is the network's knowledge, so that its kernels may fill it."""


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


def _fold(observation: Array, entries: slice, width: int) -> Array:
    flat: Any = observation
    part = flat[..., entries]
    folded: Array = part.reshape(*part.shape[:-1], part.shape[-1] // max(width, 1), width)
    return folded
