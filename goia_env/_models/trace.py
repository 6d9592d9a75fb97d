"""Traffic from a recording."""

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Floats
from goia_env._models.interface import World, check_traffic
from goia_env._support.errors import ModelError


class TraceTraffic:
    """A traffic model that replays a recorded trace, and wraps around at its end.

    Args:
        values: V, (frames, U), in [0, 1]; 0 where a UE has no observation.
        sizes_bytes: B, (frames, U), or anything that broadcasts to it.
        random_start: start each episode at a row drawn from its seed, rather than at row 0.
    """

    def __init__(
        self, values: ArrayLike, sizes_bytes: ArrayLike, *, random_start: bool = True
    ) -> None:
        try:
            self._values = np.array(values, dtype=np.float64)
            self._sizes = np.broadcast_to(np.array(sizes_bytes, np.float64), self._values.shape)
        except (TypeError, ValueError) as problem:
            raise ModelError(
                f"A trace needs values and sizes_bytes as numbers of one shape ({problem})."
            ) from None
        if self._values.ndim != 2 or self._values.size == 0:
            raise ModelError(
                f"A trace's values must have shape (frames, U), not {np.shape(values)}."
            )
        check_traffic(self._values, self._sizes, "The trace")
        self._random_start = random_start

    def __call__(self, world: World) -> tuple[Floats, Floats]:
        length, num_ues = self._values.shape
        if num_ues != world.scenario.num_ues:
            raise ModelError(
                f"The trace has {num_ues} UEs but num_ues is {world.scenario.num_ues}. "
                f"Set num_ues={num_ues}."
            )
        start = world.memory("trace start")
        if self._random_start:
            drawn = np.floor(world.uniform("trace start") * length)
            start[:] = np.where(world.frame == 0, drawn, start)
        rows = (start.astype(np.int64) + world.frame) % length
        return self._values[rows], self._sizes[rows]
