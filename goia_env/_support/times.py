"""Finding the times of a table's rows, and checking that each row is the next frame."""

import contextlib
import datetime
import itertools
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from goia_env._support.tables import Key, Table, label_text, name_numbers, row_text

# What a column of times may be called. So may a sensor: `T`, `T_out`, `step_count`.
TIME_NAME = re.compile(
    r"(# *)?(t|(frame|index|idx|time|timestamp|date|datetime|step|row)s?)([^a-z\d]\D*)?"
    r"|#?|unnamed: 0",
    re.I,
)
_SURE_TIME_NAME = re.compile(
    r"(# *)?(frame|index|idx|time|timestamp|date|datetime)s?([ _]*[(\[]?[mµun]?s[)\]]?)?"
    r"|#|unnamed: 0",
    re.I,
)
_DATE_PART_NAME = re.compile(r"(year|month|week|day|hour|min(ute)?|sec(ond)?)s?", re.I)
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}|\d:\d\d")
_TIME_OF_DAY = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_DATE_IN_DIGITS = re.compile(r"((?:19|20)\d{6})(\d\d|\d{4}|\d{6})?")  # as in 2014013123
_DAY_S = 86_400
_MOST_COLUMNS_IF_LONG = 12

Times = NDArray[np.float64]


def time_columns(table: Table) -> list[int]:
    """Return the indices of the columns that hold times, judged by their names and their values."""
    return [
        column
        for column, name in enumerate(table.names)
        if _SURE_TIME_NAME.fullmatch(name)
        or (column == 0 and not name)
        or (name and TIME_NAME.fullmatch(name) and _rises_steadily(table, column))
        or (table.is_text[:, column].all() and _DATE.search(str(table.cells(column)[0])))
    ]


def without_times(table: Table, remedy: str, *, may_repeat: bool = False) -> Table:
    """Check the order of the rows, and leave out the columns of times with a warning.

    Args:
        table: with its times in columns or in its index, or without any.
        remedy: tells the user how to overrule a wrong guess.
        may_repeat: whether a repeated time gets a warning, and not an error.
    """
    columns = time_columns(table)
    if columns and len(columns) == len(table.names):
        table.refuse(f"it has only times, in {table.columns_text(columns)}. {remedy}")
    keys = [*table.index, *map(table.key, columns)]
    # Row counts tell nothing beside real times: sorting by time shuffles them.
    real = [key for key in keys if not key.may_count_rows]
    check_times(table, real or keys[-1:], remedy, may_repeat=may_repeat)
    if not columns:
        return table
    shown = table.columns_text(columns).replace("''", "without a name")
    table.warn(f"left out as times: {shown}. {remedy}")
    return table.without(columns)


def check_times(
    table: Table, keys: Sequence[Key], remedy: str, *, may_repeat: bool = False
) -> None:
    """Raise `ModelError` if the times in `keys` go back or repeat, and warn if rows seem missing.

    `keys` are columns or index levels, such as a date and an hour, compared in that order. With
    `may_repeat`, a repeated time only warns. `remedy` is added to the message.
    """
    if len(table.values) < 2:
        return
    readable = [(key, times) for key in keys if (times := _times_of(table, key)) is not None]
    if not readable:
        return
    steps = np.zeros(len(table.values) - 1)
    for _, times in readable:
        steps = np.where(steps == 0, np.diff(times), steps)
    key, times = readable[0]
    if (steps <= 0).any():
        goes_back = (steps < 0).any()
        row = int(np.argmax(steps < 0 if goes_back else steps == 0)) + 1
        problem = (
            f"the time does not rise at {_cell_text(table, key, row)}: it "
            f"{'goes back' if goes_back else 'repeats'}, and each row is one frame. Sort the rows "
            f"by time (as dates, not as text), and merge or drop repeated ones. {remedy}"
        )
        if not (key.column is None and key.may_count_rows) and (goes_back or not may_repeat):
            table.refuse(problem)
        table.warn(problem)
    elif (np.diff(times) > 0).all() and steps.max() > 1.5 * np.median(steps):
        table.warn(
            f"rows seem to be missing before {_cell_text(table, key, int(steps.argmax()) + 1)}, "
            "and each row counts as one frame. pandas' resample makes the times even."
        )


def refuse_long_format(table: Table) -> None:
    """Raise `ModelError`, suggesting a pivot, if `table` has a row for each time and sensor."""
    rows, width = table.values.shape
    if width > _MOST_COLUMNS_IF_LONG or rows < 4:
        return
    keys = [key for key in table.index if key.name] + [table.key(each) for each in range(width)]
    labels = [key.labels for key in keys]
    counts = [len(set(each)) for each in labels]
    # A time comes first in each pair, as far as the names tell.
    ranked = sorted(range(len(keys)), key=lambda each: not _has_time_name(keys[each]))
    for time, sensor in itertools.combinations(ranked, 2):
        others = [each for each in ranked if each not in (time, sensor)]
        is_small_grid = counts[time] * counts[sensor] <= 2 * rows
        both_repeat = max(counts[time], counts[sensor]) <= 0.75 * rows
        if not (others and is_small_grid and both_repeat) or _has_time_name(keys[sensor]):
            continue
        pairs = len(set(zip(labels[time], labels[sensor], strict=True)))
        # Coarse readings can nearly fill a grid by chance, so without a name it takes more.
        if pairs >= 0.9 * rows if _has_time_name(keys[time]) else pairs == rows >= 40:
            value = max(others, key=lambda each: (keys[each].column is not None, counts[each]))
            index, columns, values = (
                _label_of(table, keys[each]) for each in (time, sensor, value)
            )
            reset = ".reset_index()" if any(level.name for level in table.index) else ""
            table.refuse(
                "it is in long format, with a row for each time and sensor. Give each sensor a "
                f"column of its own: table{reset}.pivot(index={index!r}, columns={columns!r}, "
                f"values={values!r}), where table is the DataFrame."
            )


def _label_of(table: Table, key: Key) -> str | int | None:
    """Return what pandas calls a column or an index level."""
    return key.name if table.names or key.column is None else key.column


def _has_time_name(key: Key) -> bool:
    """Tell whether a column or index is named like a time or date part, and is no row number."""
    is_named = TIME_NAME.fullmatch(key.name) or _DATE_PART_NAME.fullmatch(key.name)
    return bool(key.name and is_named and not key.may_count_rows)


def _cell_text(table: Table, key: Key, row: int) -> str:
    """Name a row and its time for a message."""
    if key.column is None:
        return row_text(table, row)
    return table.describe(row, key.column).replace(" holds ", ", which holds ", 1)


def _rises_steadily(table: Table, column: int) -> bool:
    """Tell whether a column could hold times: its numbers rise, or most of its cells are text.

    Numbers may repeat if they end above 1, since they then cannot be values of V.
    """
    cells = table.values[:, column]
    numbers = cells[~np.isnan(cells)]
    if len(numbers) < len(cells) / 2:
        return bool(table.is_text[:, column].mean() > 0.5)
    if len(numbers) == 1:
        return float(numbers[0]).is_integer()
    steps = np.diff(numbers)
    return bool((steps > 0).all() or ((steps >= 0).all() and numbers[-1] > max(numbers[0], 1)))


def _times_of(table: Table, key: Key) -> Times | None:
    """Return a column's or index's times as numbers, or None if most of its cells are not times.

    Raise `ModelError` if only some cells are not times.
    """
    cells = key.cells
    if key.column is not None and np.isfinite(table.values[:, key.column]).all():
        cells = table.values[:, key.column].tolist()  # read with the file's decimal mark
    times = _read_times(cells)
    unread = np.isnan(times)
    if unread.mean() > 0.5:
        if any(re.search(r"\d", str(cell)) for cell in cells):
            table.warn(
                f"{key.title} cannot be read as times, so the rows are played in the order given. "
                "Convert it with pandas.to_datetime to have that order checked."
            )
        return None
    if unread.any():
        place = _cell_text(table, key, int(unread.argmax()))
        table.refuse(f"there is no time in {place}. Drop that row, or give it its time.")
    return times


def _read_times(cells: Sequence[Any]) -> Times:
    """Convert dates, times of day, numbers or labels like t7 to numbers, with NaN for the rest."""
    texts = [label_text(cell) for cell in cells]
    if all(clock := [_TIME_OF_DAY.fullmatch(text) for text in texts]):
        parts = np.array([[float(part) for part in each.groups("0")] for each in clock if each])
        return np.asarray(np.unwrap(parts @ (3600, 60, 1), period=_DAY_S))  # across midnight
    if all(digits := [_DATE_IN_DIGITS.fullmatch(text) for text in texts]):
        dates = np.array([_seconds(f"{each[1]}T{each[2] or '00'}") for each in digits if each])
        if not np.isnan(dates).any():
            return dates
    times = np.array([_seconds(cell) for cell in cells])
    if not np.isnan(times).any():
        return times
    if numbers := name_numbers(texts):
        return np.array(numbers, np.float64)
    # Of day first and month first, the wrong one fails or scatters the rows over a longer span.
    return min([times, *_read_with_pandas(texts)], key=_unread_then_span)


def _unread_then_span(times: Times) -> tuple[int, float]:
    """Return how many times are NaN, and the span of the others."""
    read = times[~np.isnan(times)]
    return len(times) - len(read), float(np.ptp(read)) if len(read) else 0.0


def _seconds(cell: Any) -> float:
    """Return a number as it is, a duration or an ISO date in seconds, and else NaN."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    with contextlib.suppress(TypeError, ValueError):
        return float(cell)
    with contextlib.suppress(ValueError):
        date = datetime.datetime.fromisoformat(str(cell).strip())
        return date.replace(tzinfo=date.tzinfo or datetime.UTC).timestamp()
    return np.nan


def _read_with_pandas(texts: Sequence[str]) -> list[Times]:
    """Return the dates in seconds from the earliest, parsed once month first and once day first.

    A parse that reads no date is left out, and the list is empty without pandas.
    """
    try:
        import pandas as pd
    except ImportError:
        return []
    with warnings.catch_warnings(action="ignore"):  # about the guesses, of which we try both
        dates = [
            pd.to_datetime(list(texts), dayfirst=day_first, utc=True, errors="coerce")
            for day_first in (False, True)
        ]
    return [
        np.array((each - each.min()).total_seconds(), np.float64)
        for each in dates
        if each.notna().any()
    ]
