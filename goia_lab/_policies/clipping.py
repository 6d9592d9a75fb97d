"""Counts clipped actions for an evaluation's notes, since the environments clip silently."""

import contextlib
from typing import Any

import numpy as np
from gymnasium import spaces

_ROUNDING = 1e-6


class ClippingCounter:
    """Counts how many of a policy's actions lie outside the action space."""

    def __init__(self) -> None:
        self._low, self._high, self._clipped, self._seen = -np.inf, np.inf, 0, 0

    @property
    def share(self) -> float:
        """The share of the action values counted so far that lay outside the action space."""
        return self._clipped / max(self._seen, 1)

    def watch(self, space: spaces.Space[Any]) -> None:
        """Store the bounds of an action space, against which later actions are checked."""
        if isinstance(space, spaces.Box):
            self._low, self._high = float(space.low.min()), float(space.high.max())
        else:
            self._low, self._high = 0, int(space.n) - 1 if isinstance(space, spaces.Discrete) else 1

    def count(self, actions: Any) -> None:
        """Add one frame's actions to the counts of all values and of those out of bounds."""
        with contextlib.suppress(TypeError, ValueError, RuntimeError):  # the environment refuses it
            given = np.asarray(actions)
            outside = (given < self._low - _ROUNDING) | (given > self._high + _ROUNDING)
            self._clipped += int(np.count_nonzero(outside))
            self._seen += given.size
