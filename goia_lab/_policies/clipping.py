"""The environments clip an action without a word, so an evaluation counts how often."""

import contextlib
from typing import Any

import numpy as np
from gymnasium import spaces

_ROUNDING = 1e-6


class Clipping:
    def __init__(self) -> None:
        self._low, self._high, self._clipped, self._seen = -np.inf, np.inf, 0, 0

    @property
    def share(self) -> float:
        return self._clipped / max(self._seen, 1)

    def watch(self, space: spaces.Space[Any]) -> None:
        if isinstance(space, spaces.Box):
            self._low, self._high = float(space.low.min()), float(space.high.max())
        else:
            self._low, self._high = 0, int(space.n) - 1 if isinstance(space, spaces.Discrete) else 1

    def count(self, actions: Any) -> None:
        with contextlib.suppress(TypeError, ValueError, RuntimeError):  # the environment refuses it
            given = np.asarray(actions)
            outside = (given < self._low - _ROUNDING) | (given > self._high + _ROUNDING)
            self._clipped += int(np.count_nonzero(outside))
            self._seen += given.size
