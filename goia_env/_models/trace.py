"""Traffic from a recording."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Floats
from goia_env._models.interface import World, check_traffic
from goia_env._models.trace_files import read_trace
from goia_env._support.errors import ModelError


class TraceTraffic:
    """A traffic model that replays a recorded trace, and wraps around at its end.

    Args:
        values: V, (frames, U), in [0, 1]; 0 where a UE has no observation.
        sizes_bytes: B, (frames, U), or anything that broadcasts to it.
        random_start: start each episode at a row drawn from its seed, rather than at row 0.
    """

    _columns = ""  # the header of the file that it came from

    def __init__(
        self, values: ArrayLike, sizes_bytes: ArrayLike, *, random_start: bool = True
    ) -> None:
        if isinstance(values, str | os.PathLike):
            raise ModelError("To read a trace from a file, call TraceTraffic.from_file(path, ...).")
        if isinstance(sizes_bytes, str):  # NumPy would take "1.024" for a decimal
            raise ModelError(f"sizes_bytes must be a number, not the text {sizes_bytes[:40]!r}.")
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

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        sizes_bytes: ArrayLike,
        *,
        random_start: bool = True,
        delimiter: str | None = None,
        skip_lines: int | None = None,
        index_column: bool | None = None,
    ) -> Self:
        """The trace whose V a CSV, TSV or `.npy` file holds, a row a frame and a column a UE.

        The layout of a text file is detected. The last three options settle what is ambiguous.

        Args:
            path: the file. Unless its name ends in `.npy`, it is read as text.
            sizes_bytes: B, as one number, one for each UE, or a table like that of V.
            random_start: start each episode at a row drawn from its seed, rather than at row 0.
            delimiter: what separates the columns: a comma, semicolon, tab, vertical bar or space.
            skip_lines: the number of lines above the values. Their text is then not read.
            index_column: whether the first column holds times or labels, and is left out.

        Raises:
            ModelError: if the file is faulty or ambiguous. The message names the line and cause.
        """
        values, names = read_trace(
            Path(path), delimiter=delimiter, skip_lines=skip_lines, index_column=index_column
        )
        trace = cls(values, sizes_bytes, random_start=random_start)
        shown = names if len(names) <= 8 else [*names[:6], "...", names[-1]]
        trace._columns = ", ".join(name[:40] for name in shown)
        return trace

    def __call__(self, world: World) -> tuple[Floats, Floats]:
        length, num_ues = self._values.shape
        if num_ues != world.scenario.num_ues:
            check = f", if each of these columns is a UE: {self._columns}" * bool(self._columns)
            raise ModelError(
                f"The trace has {num_ues} UEs but num_ues is {world.scenario.num_ues}. "
                f"Set num_ues={num_ues}{check}."
            )
        start = world.memory("trace start")
        if self._random_start:
            drawn = np.floor(world.uniform("trace start") * length)
            start[:] = np.where(world.frame == 0, drawn, start)
        rows = (start.astype(np.int64) + world.frame) % length
        return self._values[rows], self._sizes[rows]
