"""A traffic model that replays recorded values."""

from __future__ import annotations

import dataclasses
import os
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Floats
from goia_env._models.interface import World
from goia_env._models.recording_split import evaluates, held_out_rows
from goia_env._support.errors import ModelError

if TYPE_CHECKING:  # it loads pandas, which `import goia_env` must not
    from goia_env._support.tables import Table

_ROUNDING = 1e-6  # by which a scaler's V may leave [0, 1] in single precision


class TraceTraffic:
    """A traffic model that replays a recorded trace, and wraps around at the end of its rows.

    UEs are numbered in the order of the columns, unless the columns' names number them, as in
    `ue2, ue0, ue1`. Either way, each size stays with its column.

    Args:
        values: V, (frames, U), in [0, 1]; 0 where a UE has no observation. A path, a DataFrame or
            an array. Columns of times are left out, and must rise evenly.
        sizes_bytes: B, (frames, U), or anything that broadcasts to it. Sizes with names, as in a
            mapping, a Series or a DataFrame, go to the columns of those names.
        random_start: start each episode at a row drawn from its seed, rather than at the first.
        held_out: the share of the rows, at the end, that evaluations play and nothing else does.
            By default 0.3, or 0 without `random_start`. With 0, every world plays all rows.
        times: the column of times, or "index". With "order", the rows are played as they stand.

    Raises:
        ModelError: for a faulty or ambiguous table. The message names the cell and the remedy.
    """

    def __init__(
        self,
        values: ArrayLike | os.PathLike[str],
        sizes_bytes: ArrayLike | os.PathLike[str],
        *,
        random_start: bool = True,
        held_out: float | None = None,
        times: str | None = None,
    ) -> None:
        from goia_env._support.tables import listed, name_numbers, read_table
        from goia_env._support.times import AS_THEY_STAND, split_times

        table, frames = split_times(read_table(values, "The trace"), times)
        if len(late := np.flatnonzero(frames != np.arange(len(frames)))):
            remedy = f"Write a silent frame as zeros; {AS_THEY_STAND}"
            table.refuse(f"rows are missing before {table.row(late[0])}. {remedy}")
        in_range = np.abs(table.values - 0.5) <= 0.5 + _ROUNDING
        table.require(in_range, "Write a V from 0 to 1, and 0 where a UE has no observation.")
        order = np.argsort(name_numbers(table.names) or range(len(table.names)), kind="stable")
        self._values = np.abs(table.values.clip(0, 1)).take(order, axis=1)  # no -0.0
        sizes = _read_sizes(sizes_bytes, table).take(order, axis=1)
        self._sizes = np.broadcast_to(sizes, self._values.shape)
        self._columns = listed([table.names[column] for column in order])
        self._random_start = random_start
        self._held_out = held_out_rows(len(frames), held_out, is_split=not random_start)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        sizes_bytes: ArrayLike,
        *,
        delimiter: str | None = None,
        skip_lines: int | None = None,
        index_column: bool | None = None,
        **options: Any,
    ) -> Self:
        """Read V from a file, with options that settle an ambiguous layout.

        Args:
            path: the file: `.npy`, or else text, which may be compressed.
            sizes_bytes: B, as for `TraceTraffic`.
            delimiter: what separates the columns: a comma, semicolon, tab, vertical bar or space.
            skip_lines: the number of lines above the values. Their text is then not read.
            index_column: whether the first column holds times or labels, and is left out. Either
                way, the rows are played as they stand.
            **options: `random_start`, `held_out` and `times`, as for `TraceTraffic`.

        Returns:
            The traffic model.

        Raises:
            ModelError: if the file is faulty or ambiguous. The message names the line and cause.
        """
        from goia_env._support.tables import read_table

        if not isinstance(index_column, bool | None):  # pandas' index_col=0 would mean the opposite
            raise ModelError(f"index_column must be True or False, not {index_column!r}.")
        table: Any = read_table(path, "", delimiter, skip_lines)
        if index_column is not None:
            table = table.select(range(index_column, len(table.names)))
            table = dataclasses.replace(table, only_sensors=not index_column)
            options["times"] = "order"
        return cls(table, sizes_bytes, **options)

    def __repr__(self) -> str:
        rows, ues = self._values.shape
        return (
            f"<TraceTraffic of {ues} UEs ({self._columns}) over {rows} rows, {self._held_out} of "
            f"them held out; V from {self._values.min():.3g} to {self._values.max():.3g}; sizes up "
            f"to {self._sizes.max():g} bytes>"
        )

    def __call__(self, world: World) -> tuple[Floats, Floats]:
        """Look up the current frame of each world in the trace.

        Args:
            world: the batch of worlds, as the simulator passes it to every traffic model.

        Returns:
            V and the sizes in bytes, each with a row for each world and a column for each UE.
        """
        rows, num_ues = self._values.shape
        if num_ues != world.scenario.num_ues:
            raise ModelError(
                f"The trace has {num_ues} UEs but num_ues is {world.scenario.num_ues}. "
                f"Set num_ues={num_ues}, if each of these columns is a UE: {self._columns}."
            )
        is_held_out = evaluates(world._seeds) & (self._held_out > 0)
        length = np.where(is_held_out, self._held_out, rows - self._held_out)
        start = world.memory("trace start")
        if self._random_start:
            drawn = np.floor(world.uniform("trace start") * length)
            start[:] = np.where(world.frame == 0, drawn, start)
        played = is_held_out * (rows - length) + (start.astype(np.int64) + world.frame) % length
        return self._values[played], self._sizes[played]


def _read_sizes(given: Any, voi: Table) -> Floats:
    """Return the sizes in bytes as (1 or frames, U), in the column order of `voi`."""
    from goia_env._support.tables import read_table
    from goia_env._support.times import split_times

    sizes, _ = split_times(read_table(given, "sizes_bytes", allow_row=True), None)
    sizes = sizes.arranged_like(voi) if len(sizes.names) > 1 else sizes
    (frames, ues), (rows, columns) = voi.values.shape, sizes.values.shape
    if rows not in (1, frames) or columns not in (1, ues):
        sizes.refuse(f"it has shape {rows, columns}. Give one size, {ues} or {frames} x {ues}.")
    shared = tuple(axis for axis, length in enumerate((rows, columns)) if length == 1)
    is_valid = np.isfinite(sizes.values) & (sizes.values > 0)
    needed = (voi.values > 0).any(axis=shared, keepdims=True)
    sizes.require(is_valid | ~needed, "Wherever V is above 0, give a positive number of bytes.")
    return np.broadcast_to(np.nan_to_num(sizes.values, posinf=0, neginf=0), (rows, ues))
