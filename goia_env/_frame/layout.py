"""What each number of an observation means."""

import dataclasses
import enum
from typing import Any, NamedTuple, TypeVar

from goia_env._compiled.jit import Real, inline

AGE_SCALE_FRAMES = 10.0
HISTORY_FRAMES = 4
NETWORK_FEATURES = ("idle", "singleton", "collided", "theta", "pull_load", "voi")
UNBOUNDED = 1e6  # the upper limit of a feature that has none of its own

Array = TypeVar("Array")


@inline
def scaled_age(frames: Real) -> Real:
    """Return `frames` / (`frames` + 10), an age scaled to [0, 1)."""
    return frames / (frames + AGE_SCALE_FRAMES)


class Observer(enum.Enum):
    """Who knows the per-UE features of an observation: each UE itself, or the network."""

    UE = "the UE"
    NETWORK = "the network"
    SCHEDULER = "the network, after the push"


class Feature(NamedTuple):
    """One number of each UE's row in the observation."""

    name: str
    meaning: str
    low: float = 0.0
    high: float = 1.0


class KnownFeature(Feature):
    """A per-UE observation feature that the network knows, so that its kernels may fill it."""


@dataclasses.dataclass(frozen=True)
class ObservationLayout:
    """A flat observation: the network's recent frames, newest first, then a row for each UE.

    The methods take NumPy arrays or torch tensors, with any leading axes.

    Attributes:
        ue_features: the names of the features in a UE's row.
        network_features: the names of the network's features for one frame.
        history_frames: the number of frames in the network's part.
    """

    ue_features: tuple[str, ...] = ()
    network_features: tuple[str, ...] = NETWORK_FEATURES
    history_frames: int = HISTORY_FRAMES

    @property
    def network_size(self) -> int:
        """The number of an observation's entries, at its start, that describe recent frames."""
        return self.history_frames * len(self.network_features)

    @property
    def broadcast_entries(self) -> list[int]:
        """The indices of the observation's statistics of recent frames that a UE could hear.

        That leaves out θ, which under an admission mask is the share of the UEs not admitted.
        """
        names = self.network_features * self.history_frames
        return [place for place, name in enumerate(names) if name != "theta"]

    def size(self, num_ues: int) -> int:
        """Return the length of a whole observation.

        Args:
            num_ues: the number of UEs.

        Returns:
            The length of the network's part and all rows.
        """
        return self.network_size + num_ues * len(self.ue_features)

    def network(self, observation: Array) -> Array:
        """Return the part of an observation that describes the network's recent frames.

        Args:
            observation: one flat observation or several, (..., D).

        Returns:
            The recent frames, (..., history_frames, len(network_features)).
        """
        return _fold(observation, slice(self.network_size), len(self.network_features))

    def ues(self, observation: Array) -> Array:
        """Take the UEs' part out of an observation.

        Args:
            observation: one flat observation or several, (..., D).

        Returns:
            A row for each UE, (..., U, len(ue_features)).
        """
        return _fold(observation, slice(self.network_size, None), len(self.ue_features))


def _fold(observation: Array, entries: slice, width: int) -> Array:
    """Reshape a slice of a flat observation into rows of `width` features."""
    flat: Any = observation
    part = flat[..., entries]
    folded: Array = part.reshape(*part.shape[:-1], part.shape[-1] // max(width, 1), width)
    return folded
