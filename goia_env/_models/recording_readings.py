"""Reading sensors' recorded values from a table, and finding missing or false readings."""

import dataclasses
import os
import re
from typing import Any

import numpy as np

from goia_env._compiled.jit import Bools, Floats
from goia_env._scenario.consistency import MAX_FIELD_UES
from goia_env._support.errors import ModelError, suggest
from goia_env._support.matching import with_columns_of
from goia_env._support.tables import Key, Table, as_table
from goia_env._support.times import check_times, refuse_long_format, without_times

_TIMES_REMEDY = (
    "To overrule this guess, pass times= with a column's name, 'index', or 'order' for the rows "
    "as they stand."
)
_MOST_TIME_COLUMNS = 8
# What loggers write for a missing reading: zero, a row of nines, or the limit of an integer type.
_STAND_IN = re.compile(r"-?(0|9{2,}(\.9+)?|127|128|255|3276[678]|65535|214748364[78])")
_JUMP_TO_STAND_IN = 5  # times the sensor's mean step
_FEWEST_UNKNOWN_STAND_INS = 3
_JUMP_TO_ANY_VALUE = 100  # times the median step of all sensors
_SHORTEST_STUCK_RUN, _CHANCE_OF_STUCK_RUN = 3, 1e-12


def read_table(data: Any, source: str) -> Table:
    """Read an argument of `FieldRecording` as a table."""
    if isinstance(data, str | os.PathLike):
        raise ModelError(f"{source} must be a table, not a file. Read it with pandas.read_csv.")
    return as_table(data, source)


def is_order(stated: Any, table: Table) -> bool:
    """Tell whether `stated` is "order" (take the rows as given), and no column has that name."""
    return isinstance(stated, str) and stated == "order" and "order" not in table.names


def keys_stated(table: Table, option: str, stated: Any) -> list[Key]:
    """Return the columns or index levels that `stated` names, or a new one of the values it lists.

    Raise `ModelError`, naming `option`, if there is no such column or not one value for each row.
    """
    if isinstance(stated, str | int):
        if not (keys := table.keys_named(stated)):
            names = [*table.names, *(level.name for level in table.index if level.name)]
            advice = suggest(str(stated), [*names, *["index"] * bool(table.index), "order"])
            table.refuse(f"it has no column {stated!r}, which {option}= names. {advice}")
        return keys
    cells = np.asarray(stated, object)
    if cells.shape != (len(table.values),):
        table.refuse(
            f"it has {len(table.values)} rows, but {option}= has shape {cells.shape}. Give one "
            "entry for each row, or the name of a column."
        )
    return [Key(option, cells.tolist())]


def read_readings(
    data: Any, source: str, times: Any, missing: Floats, like: Table | None = None
) -> Table:
    """Return a table of sensors' readings (T, U) from `data`, with NaN where one is missing.

    `times` names or lists the rows' times, which are checked and dropped. Values in `missing`
    become NaN. The columns follow the order of those of `like`. A faulty table raises `ModelError`.
    """
    # Converting a large DataFrame takes long, so its width is looked at first.
    if (width := len(getattr(data, "columns", ()))) > MAX_FIELD_UES + _MOST_TIME_COLUMNS:
        _check_width(source, width)
    table = read_table(data, source)
    table = _without_times(table, times)
    _check_width(source, table.values.shape[1])
    if like is not None:
        table = with_columns_of(table, like)
        if (count := table.values.shape[1]) != like.values.shape[1]:
            table.refuse(
                f"it has {count} columns, and readings has {like.values.shape[1]}. Give both the "
                "same sensors."
            )
    if len(table.values) < 2:
        table.refuse("it has one row. Give a row for each frame, and a column for each sensor.")
    # A code such as -999.9 keeps only seven digits in a table of float32.
    is_missing = np.isclose(table.values[..., None], missing, rtol=1e-7, atol=0).any(axis=-1)
    table = dataclasses.replace(table, values=np.where(is_missing, np.nan, table.values))
    too_large = np.abs(table.values) > 1e100  # to square
    table.require(~(table.is_text | too_large), "Write a number, or NaN for a gap.")
    if len(dead := np.flatnonzero(np.isfinite(table.values).sum(axis=0) < 2)):
        table.refuse(
            f"fewer than two readings stand in {table.columns_text(dead)}. Leave out such sensors."
        )
    return table


def _check_width(source: str, width: int) -> None:
    """Raise `ModelError` if a table's `width`, its number of sensors, is above `MAX_FIELD_UES`."""
    if width > MAX_FIELD_UES:
        raise ModelError(
            f"{source}: it has {width:,} columns, and a field allows {MAX_FIELD_UES:,} sensors. "
            "Keep fewer, or transpose it if its rows are the sensors."
        )


def _without_times(table: Table, times: Any) -> Table:
    """Return `table` without its time columns. Raise `ModelError` if the times do not rise.

    `times` names or lists the times, or is None to guess. "order" returns the table unchanged.
    """
    if is_order(times, table):
        return table
    refuse_long_format(table)
    if times is None:
        return without_times(table, _TIMES_REMEDY)
    keys = keys_stated(table, "times", times)
    if keys[0].column is None:  # so that messages name a row by its stated time
        table = dataclasses.replace(table, index=tuple(keys))
    check_times(table, keys, "times='order' plays the rows as they stand.")
    return table.without([key.column for key in keys])


def with_gaps_filled(table: Table) -> Table:
    """Return `table` with its NaNs interpolated linearly, and warn of the longest run of them."""
    gaps = np.isnan(table.values)
    if not gaps.any():
        return table
    rows, filled = np.arange(len(gaps)), table.values.copy()
    for column in np.flatnonzero(gaps.any(axis=0)):
        known = rows[~gaps[:, column]]
        filled[:, column] = np.interp(rows, known, filled[known, column])
    length, start, sensor = max(
        (int(end - start), int(start), column)
        for column in range(gaps.shape[1])
        for start, end in _runs(gaps[:, column])
    )
    table.warn(
        f"{gaps.sum():,} of {gaps.size:,} readings are missing, and were interpolated. The longest "
        f"gap is in {table.columns_text([sensor])}, rows {start} to {start + length - 1}."
    )
    return dataclasses.replace(table, values=filled)


def warn_of_false_readings(table: Table) -> None:
    """Warn of readings that look like a code for a missing value, such as -999, or a stuck sensor.

    Such readings set the scale of the whole field, or make a part of it too easy to follow.
    """
    suspects = _jumps(table.values) | _rows_of_zeros(table.values)
    stuck = np.zeros_like(suspects)
    for column, readings in enumerate(table.values.T):
        known = np.flatnonzero(~np.isnan(readings))
        suspects[known, column] |= _stand_ins(readings[known])
        stuck[known, column] = _stuck_run(readings[known])
    if suspects.any():
        row, column = map(int, np.argwhere(suspects)[0])
        table.warn(
            f"{table.describe(row, column)}, which looks like a stand-in for a missing reading. "
            f"There are {suspects.sum():,} such values, in "
            f"{table.columns_text(np.flatnonzero(suspects.any(axis=0)))}. If they mark gaps, pass "
            f"missing={table.values[row, column]:.10g}, or replace them by NaN."
        )
    if len(columns := np.flatnonzero((stuck & ~suspects).any(axis=0))):
        rows = np.flatnonzero(stuck[:, columns[0]])
        table.warn(
            f"the sensor seems dead or stuck in {table.columns_text(columns)}: "
            f"{table.describe(int(rows[0]), int(columns[0]))}, and so on until row {rows[-1]}. "
            "Replace such readings by NaN, or leave the sensor out."
        )


def _runs(mask: Bools) -> list[tuple[int, int]]:
    """Return the start and the end, exclusive, of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _jumps(values: Floats) -> Bools:
    """Mark outliers in `values` (T, U), and return the mask.

    Where consecutive readings differ by over 100 times the median nonzero step, the one farther
    from its sensor's median is marked.
    """
    marked, steps = np.zeros(values.shape, np.bool_), np.abs(np.diff(values, axis=0))
    if (steps > 0).any():
        rows, columns = np.nonzero(steps > _JUMP_TO_ANY_VALUE * np.median(steps[steps > 0]))
        distances = np.abs(values - np.nanmedian(values, axis=0))
        marked[rows + (distances[rows + 1, columns] > distances[rows, columns]), columns] = True
    return marked


def _rows_of_zeros(values: Floats) -> Bools:
    """Mark rows in which several sensors all read 0, if zeros are otherwise rare."""
    zeros = values == 0
    all_zero = zeros.all(axis=1) & (values.shape[1] >= 3)
    all_zero[0] = False  # readings that are counted from their start
    if all_zero.all() or zeros[~all_zero][1:].sum() > 0.02 * zeros[~all_zero].size:
        all_zero[:] = False
    return np.asarray(zeros & all_zero[:, None])


def _stand_ins(readings: Floats) -> Bools:
    """Mark those of one sensor's readings (T,) that look like a logger's code for a missing value.

    Codes such as -999 are always marked. A code such as 0 or 255 is marked where the readings jump
    to it and back. Any other value must also be the lowest or highest, occur several times, and
    always lie between such jumps.
    """
    marked, steps = np.zeros(len(readings), np.bool_), np.abs(np.diff(readings))
    for value in {readings.min(), readings.max(), 0.0, -999.0, -9999.0}:
        holds = readings == value
        usual = steps[~holds[:-1] & ~holds[1:] & (steps > 0)]
        least_jump = _JUMP_TO_STAND_IN * usual.mean() if len(usual) else np.inf
        apart = np.zeros_like(holds)
        for start, end in _runs(holds):
            jumps = [steps[edge - 1] for edge in (start, end) if 0 < edge < len(readings)]
            apart[start:end] = min(jumps, default=0) > least_jump
        if _STAND_IN.fullmatch(f"{value:.10g}" if abs(value) > 1e6 else f"{value:.7g}"):
            marked |= apart if -999 < value < 9999 else holds
        elif apart.sum() == holds.sum() >= _FEWEST_UNKNOWN_STAND_INS:
            marked |= apart
    return marked


def _stuck_run(readings: Floats) -> Bools:
    """Mark one sensor's longest run of equal readings, if it is too long to be chance.

    A sensor whose readings are all equal is marked throughout.
    """
    marked, repeats = np.zeros(len(readings), np.bool_), np.diff(readings) == 0
    start, end = max(_runs(repeats), key=lambda run: run[1] - run[0], default=(0, 0))
    others = np.delete(repeats, np.s_[start:end])
    share = (others.sum() + 1) / (len(others) + 2)  # of the other steps that change nothing
    is_long = end - start >= _SHORTEST_STUCK_RUN and share ** (end - start) < _CHANCE_OF_STUCK_RUN
    # A sensor that mostly rests, such as a rain gauge, has long runs by nature.
    marked[start : end + 1] = repeats.all() or (is_long and share < 0.5)
    return marked
