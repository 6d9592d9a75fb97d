"""Telling a table's times from its sensors, and which frame each row is."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from goia_env._support.table_text import DATE, Floats
from goia_env._support.tables import ROW_NUMBERS, Table

AS_THEY_STAND = "times='order' plays the rows as they stand."
_SECONDS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_TIME_NAME = re.compile(
    r"(frame|timestamp|time|date.?time|date|year|month|day|hour|minute|second)s?"
    r"[ _]*([(\[].*|[mµun]?s|utc)?",
    re.I,
)
_TIME_OR_SENSOR_NAME = re.compile(r"(t|frame|time|date|step|row|sample)s?([^a-z\d]\D*)?", re.I)


def split_times(table: Table, times: Any) -> tuple[Table, NDArray[np.int64]]:
    """Return a table's sensors, without times and notes, and each row's frame, counted from 0.

    `times` names or lists the times. With None they are looked for, and with "order" not read.
    """
    if table.only_sensors:
        return table, np.arange(len(table.values))
    in_order = isinstance(times, str) and times == "order"
    stated = None if times is None or in_order else table.stated("times", times)
    found, counts, sensors, labels = [], [], [], []
    for column, name in enumerate(table.names):
        values, first = table.values[:, column], str(table.cells.iat[0, column])
        is_text = np.isinf(values).any() and not np.isfinite(values).any()
        is_index = column < table.levels
        rises = times is None and len(values) > 1 and (values[1:] > values[:-1]).all()
        is_time = _TIME_NAME.fullmatch(name) or (rises and _TIME_OR_SENSOR_NAME.fullmatch(name))
        if is_time or (is_text and DATE.match(first)) or (stated and name in stated.names):
            found.append(column)
        elif ROW_NUMBERS.fullmatch(name) and (name or not column) and not is_text:
            counts.append(column)
        elif is_index and not is_text:
            found.append(column)
        elif not is_index and (not is_text or re.match(r"\W?\d", first)):
            sensors.append(column)
        elif 1 < table.cells.iloc[:, column].nunique() < len(values):  # other text is a note
            labels.append(column)
    if not sensors:
        table.refuse("it has only times and text. Give each sensor a column of numbers.")
    if times is None and labels and not found and len(sensors) < 3:
        remedy = f"Pivot a long format, to a column for each sensor; {AS_THEY_STAND}"
        table.refuse(f"{table.cell(0, labels[0])}, which may name a sensor. {remedy}")
    # Row numbers tell nothing beside real times: sorting by time shuffles them.
    found = found or counts[-1:]
    if times is None and table.is_file and not found and _counts_up(table.values[:, 0]):
        remedy = f"Pass times={table.names[0]!r}, or times='order' if it is a sensor."
        table.refuse(f"{table.cell(0, 0)}, and rises like a time. {remedy}")
    if in_order or not (stated or found) or len(table.values) < 2:
        return table.select(sensors), np.arange(len(table.values))
    return table.select(sensors), _frames(stated or table.select(found))


def _counts_up(values: Floats) -> bool:
    """Tell whether three or more numbers rise in equal steps, or do so between repeats."""
    steps = np.diff(values.clip(-1e300, 1e300))
    steps = steps[steps != 0] if values[-1] > 1 else steps  # a V may rest at 0 and then rise
    return len(steps) > 1 and bool(0 < steps.max() <= 1.05 * steps.min())


def _frames(times: Table) -> NDArray[np.int64]:
    """Return each row's frame, from the columns `times`. Refuse times that do not rise evenly."""
    seconds = min(_readings_of(times), key=_irregularity)
    steps = np.diff(seconds, prepend=-np.inf)
    usual = np.quantile(steps[1:], 0.5, method="lower")
    for faulty, problem in (
        (np.isnan(seconds), "which is no time. Correct it, or remove a row of totals"),
        (pd.Index(seconds).duplicated(), "so the time repeats. Merge rows, or pivot a long format"),
        (steps < 0, "so the time goes back. Sort the rows by time"),
        (steps <= usual / 2, "so the times are uneven. Even them with pandas' resample"),
    ):
        if faulty.any():
            times.refuse(f"{times.cell(int(faulty.argmax()), 0)}, {problem}; {AS_THEY_STAND}")
    return np.append(0, np.rint(steps[1:] / usual).clip(max=1e9).astype(np.int64).cumsum())


def _irregularity(seconds: Floats) -> tuple[int, float]:
    """Return how many times are unread, and how many usual steps the others span."""
    steps = np.diff(np.unique(seconds[~np.isnan(seconds)]))
    return int(np.isnan(seconds).sum()), steps.sum() / np.median(steps) if len(steps) else 0.0


def _readings_of(times: Table) -> list[Floats]:
    """Return the times as numbers: one array, or two if the day or the month may come first."""
    numbers, dates = {}, []
    for column, name in enumerate(times.names):
        cells, values = times.cells.iloc[:, column], times.values[:, column]
        if cells.dtype.kind == "m":
            return [cells.dt.total_seconds().to_numpy()]
        if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}", str(cells.iloc[0])):  # 2014013123
            dates.append([f"{text[:8]}T{text[8:]:0<6}" for text in times.texts(column)])
        elif np.isfinite(values).mean() < 0.5:
            dates.append(times.texts(column))
        else:
            numbers[name.lower().removesuffix("s")] = np.where(np.isinf(values), np.nan, values)
    if {"year", "month", "day"} <= set(numbers):
        days = {name: numbers.pop(name) for name in ("year", "month", "day")}
        dates.append(pd.to_datetime(days, errors="coerce").astype(str).tolist())
    dates.sort(key=lambda texts: ":" in texts[0][:3])  # the day, then the time of day
    first = dates[0] if dates else next(iter(numbers.values()))
    clock = [numbers[name] * length for name, length in _SECONDS.items() if name in numbers]
    if len(set(first)) == len(first) or not (dates or clock):  # it needs no other column
        return _seconds(dates[0]) if dates else [np.asarray(first)]
    days_s = _seconds([*map(" ".join, zip(*dates[:2], strict=True))]) if dates else [np.zeros(1)]
    return [each + sum(clock) for each in days_s]


def _seconds(texts: list[str]) -> list[Floats]:
    """Return dates in seconds, read with the month first and with the day first."""
    texts = [re.sub(r"^\d\d?\.\d\d?\.(?!\d)", r"\g<0>2000", text) for text in texts]  # no year
    for form in ("ISO8601", None, "mixed"):
        with warnings.catch_warnings(action="ignore"):  # about the order, of which we try both
            dates = [
                pd.to_datetime(texts, errors="coerce", dayfirst=day_first, utc=True, format=form)
                for day_first in (False, True)
            ]
        if not all(each.hasnans for each in dates):
            break
    readings = [(each - each.min()).total_seconds().to_numpy() for each in dates]
    is_clock = ":" in texts[0][:3]  # which starts again at midnight
    return [np.unwrap(each, period=86_400) if is_clock else each for each in readings]
