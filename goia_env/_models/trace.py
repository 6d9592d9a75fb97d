"""A traffic model that replays recorded values."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Bools, Floats
from goia_env._models.interface import World
from goia_env._models.trace_files import read_trace
from goia_env._support.errors import ModelError
from goia_env._support.matching import with_columns_of
from goia_env._support.tables import Table, as_table, listed, name_numbers
from goia_env._support.times import refuse_long_format, without_times

# How far beyond [0, 1] a V may lie, as a scaler's rounding leaves it in single precision.
_ROUNDING = 1e-6
_TIMES_REMEDY = "To play every row and column as it stands, pass the table as an array."


class TraceTraffic:
    """A traffic model that replays a recorded trace, and wraps around at its end.

    UEs are numbered in the order of the columns, unless the columns' names number them, as in
    `ue2, ue0, ue1`. Either way, each size stays with its column.

    Args:
        values: V, (frames, U), in [0, 1]; 0 where a UE has no observation. An array or a
            DataFrame, whose times must not go back. Columns of times are left out.
        sizes_bytes: B, (frames, U), or anything that broadcasts to it. Sizes with names, as in a
            mapping, a Series or a DataFrame, go to the columns of those names.
        random_start: start each episode at a row drawn from its seed, rather than at row 0.

    Raises:
        ModelError: for a faulty table. The message names the row or the column.
    """

    _columns = ""  # the UEs' names, for messages

    def __init__(
        self, values: ArrayLike, sizes_bytes: ArrayLike, *, random_start: bool = True
    ) -> None:
        if isinstance(values, str | os.PathLike):
            raise ModelError("To read a trace from a file, call TraceTraffic.from_file(path, ...).")
        table = as_table(values, "The trace")
        if table.names or table.index:  # a bare array is played as it stands
            refuse_long_format(table)
        table = without_times(table, _TIMES_REMEDY, may_repeat=True)
        self._values, sizes, self._columns = _by_ue(table, sizes_bytes)
        self._sizes = np.broadcast_to(sizes, self._values.shape)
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
        """Read V from a CSV, TSV or `.npy` file with a row for each frame and a column for each UE.

        The layout of a text file is detected. The last three options settle what is ambiguous.

        Args:
            path: the file. Unless its name ends in `.npy`, it is read as text, which may be
                compressed.
            sizes_bytes: B, as one number, one for each of the file's UE columns, or a table like
                that of V.
            random_start: start each episode at a row drawn from its seed, rather than at row 0.
            delimiter: what separates the columns: a comma, semicolon, tab, vertical bar or space.
            skip_lines: the number of lines above the values. Their text is then not read.
            index_column: whether the first column holds times or labels, and is left out.

        Returns:
            The traffic model.

        Raises:
            ModelError: if the file is faulty or ambiguous. The message names the line and cause.
        """
        table = read_trace(
            Path(path), delimiter=delimiter, skip_lines=skip_lines, index_column=index_column
        )
        values, sizes, columns = _by_ue(table, sizes_bytes)
        trace = cls(values, sizes, random_start=random_start)
        trace._columns = columns
        return trace

    def __repr__(self) -> str:
        rows, ues = self._values.shape
        names = f" ({self._columns})" if self._columns else ""
        return (
            f"<TraceTraffic of {ues} UEs{names} over {rows} rows; V from {self._values.min():.3g} "
            f"to {self._values.max():.3g}; sizes up to {self._sizes.max():g} bytes>"
        )

    def __call__(self, world: World) -> tuple[Floats, Floats]:
        """Look up the current frame of each world in the trace.

        Args:
            world: the batch of worlds, as the simulator passes it to every traffic model.

        Returns:
            V and the sizes in bytes, each with a row for each world and a column for each UE.
        """
        length, num_ues = self._values.shape
        if num_ues != world.scenario.num_ues:
            check = f", if each of these columns is a UE: {self._columns}" if self._columns else ""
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


def _by_ue(table: Table, sizes_bytes: ArrayLike) -> tuple[Floats, Floats, str]:
    """Return a trace's V, its sizes in bytes and its column names as text, ordered by UE number.

    Raise `ModelError` if a V is outside [0, 1] or a size is invalid.
    """
    table.require(
        (table.values >= -_ROUNDING) & (table.values <= 1 + _ROUNDING),
        "Write a V from 0 to 1, and 0 where a UE has no observation.",
    )
    voi = np.abs(np.clip(table.values, 0, 1))  # no -0.0
    sizes = _sizes_for(table, sizes_bytes, voi > 0)
    numbers = name_numbers(table.names) or range(voi.shape[1])
    order = np.argsort(numbers, kind="stable").tolist()
    return voi.take(order, axis=1), sizes.take(order, axis=1), listed(table.select(order).names)


def _sizes_for(voi: Table, sizes_bytes: ArrayLike, observed: Bools) -> Floats:
    """Return the sizes in bytes as (1 or frames, U), in the column order of `voi`.

    Raise `ModelError` if their shape or row order differs, or one is not positive where `observed`.
    """
    if isinstance(sizes_bytes, str | os.PathLike):  # NumPy would take "1.024" for a decimal
        raise ModelError(
            f"sizes_bytes must be a number or a table, not the text {str(sizes_bytes)[:40]!r}."
        )
    sizes = with_columns_of(as_table(sizes_bytes, "sizes_bytes", allow_row=True), voi)
    (frames, ues), (rows, columns) = observed.shape, sizes.values.shape
    if rows not in (1, frames) or columns not in (1, ues):
        raise ModelError(
            f"sizes_bytes has shape {(rows, columns)}, and the values have {(frames, ues)}. Give "
            "one size, one for each UE, or one for each value."
        )
    for own, theirs in zip(sizes.index, voi.index, strict=False):
        if own.cells != theirs.cells and set(own.cells) == set(theirs.cells):
            sizes.refuse("its rows are in another order than the values'. Sort both alike.")
    shared = tuple(axis for axis, length in enumerate((rows, columns)) if length == 1)
    needed = observed.any(axis=shared, keepdims=True)
    sizes.require(
        (np.isfinite(sizes.values) & (sizes.values > 0)) | ~needed,
        "Wherever V is above 0, the size must be a positive number of bytes.",
    )
    return np.broadcast_to(np.nan_to_num(sizes.values, posinf=0, neginf=0), (rows, ues))
