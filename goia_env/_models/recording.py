"""A field from the readings of real sensors."""

from __future__ import annotations

import dataclasses
import os
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Floats
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import ModelError
from goia_env._support.tables import Labelled, as_table, cells_of, label_text, labels_of, listed

_STEP_DEVIATION = 0.3  # of a reading from one frame to the next, once scaled
_SHRINKAGE = 0.1  # of the steps' covariance, towards its diagonal
_FILLED_SHARE = 0.9  # of the area's width or depth that the layout spans
_SUSPECT_STEP = 100  # times the median step
# What the columns for x and y may be called.
_DEGREES = (r"(lon|long|lng|longitude)([^a-z].*)?", r"lat(itude)?([^a-z].*)?")
_LENGTHS = (r"x([^a-z].*)?", r"y([^a-z].*)?")


class FieldRecording:
    """Real sensors' readings, replayed in place of the built-in field: `Models(field=...)`.

    An episode is a window of consecutive rows, and starts from an exact twin. The twin takes the
    field for a random walk.

    Args:
        readings: (T, U), a row for each frame and a column for each sensor, as an array or a
            DataFrame. Gaps (NaN) are interpolated, with a warning.
        positions: (U, 2), each sensor's x and y in any one unit, or columns named latitude and
            longitude. Rows that carry the sensors' names are matched by name, and others by order.
        fit: readings of the same sensors, from which the scale and the twin's covariance are
            taken. By default `readings`; to test on unseen data, pass the training part.

    Attributes:
        readings: (T, U), without gaps, and scaled so that the steps of `fit` have the
            deviation 0.3.
        step_covariance: (U, U), of those steps, shrunk 10% towards its diagonal.

    Raises:
        ModelError: for a faulty table. The message names the row or the column.
    """

    def __init__(
        self, readings: ArrayLike, positions: ArrayLike, fit: ArrayLike | None = None
    ) -> None:
        played = _read_readings(readings, "readings")
        fitted = played if fit is None else _read_readings(fit, "fit", like=played)
        self._layout = _read_layout(positions, played)
        steps = np.diff(fitted.values, axis=0)
        if len(stuck := np.flatnonzero(~steps.any(axis=0))):
            fitted.refuse(
                f"nothing ever changes in {fitted.columns_text(stuck)}, so no twin can be fitted. "
                "Leave out such sensors."
            )
        # About 0 and not about the mean step, since a random walk expects no trend.
        scale = _STEP_DEVIATION / np.sqrt(np.mean(steps**2))
        covariance = (scale * steps).T @ (scale * steps) / len(steps)
        diagonal = np.diag(np.diag(covariance))
        self.step_covariance: Floats = (1 - _SHRINKAGE) * covariance + _SHRINKAGE * diagonal
        self.readings: Floats = np.ascontiguousarray(scale * played.values)
        self.readings.flags.writeable = self.step_covariance.flags.writeable = False

    def __repr__(self) -> str:
        frames, sensors = self.readings.shape
        return f"<FieldRecording of {sensors} sensors over {frames} frames>"

    def positions_in(self, scenario: Scenario) -> Floats:
        """The sensors' places in metres, (U, 2): their layout, centred and scaled into the area."""
        widest = np.max(np.ptp(self._layout, axis=0) / scenario.area_size_m)
        return np.asarray(self._layout * (_FILLED_SHARE / widest if widest else 1.0))


def _table(data: Any, source: str) -> Labelled:
    if isinstance(data, str | os.PathLike):
        raise ModelError(f"{source} must be a table, not a file. Read it with pandas.read_csv.")
    return as_table(data, source)


def _read_readings(data: Any, source: str, like: Labelled | None = None) -> Labelled:
    """The sensors' columns, in the order of `like`, with their gaps filled."""
    table = _table(data, source).without_times("Make the times the index, or rename a sensor.")
    if like is not None:
        table = table.matched_to(like)
        if (count := table.values.shape[1]) != like.values.shape[1]:
            table.refuse(
                f"it has {count} columns, and readings has {like.values.shape[1]}. Give both the "
                "same sensors."
            )
    if len(table.values) < 2:
        table.refuse("it has one row. Give a row for each frame, and a column for each sensor.")
    too_large = np.abs(table.values) > 1e100  # to square
    table.require(~(table.is_text | too_large), "Write a number, or NaN for a gap.")
    _check_times(table, getattr(data, "index", None))
    table = _without_gaps(table)
    _note_jumps(table)
    return table


def _check_times(table: Labelled, index: Any) -> None:
    """A row is a frame, so a DataFrame's dates should rise evenly."""
    if getattr(getattr(index, "dtype", None), "kind", "") not in ("M", "m"):
        return
    steps = np.diff(index.values).astype(np.float64)
    if len(back := np.flatnonzero(steps <= 0)):
        row = back[0] + 1
        table.refuse(f"the time does not rise at row {row} ({index[row]}). Sort or merge the rows.")
    if steps.max() > 1.5 * np.median(steps):
        row = steps.argmax() + 1
        table.note(
            f"rows seem to be missing before row {row} ({index[row]}), and each row counts as one "
            "frame. pandas' resample makes the times even."
        )


def _without_gaps(table: Labelled) -> Labelled:
    gaps = np.isnan(table.values)
    if not gaps.any():
        return table
    if len(dead := np.flatnonzero((~gaps).sum(axis=0) < 2)):
        table.refuse(
            f"fewer than two readings stand in {table.columns_text(dead)}. Leave out such sensors."
        )
    rows, filled, longest = np.arange(len(gaps)), table.values.copy(), (0, 0, 0)
    for column in np.flatnonzero(gaps.any(axis=0)):
        known = rows[~gaps[:, column]]
        filled[:, column] = np.interp(rows, known, filled[known, column])
        edges = np.concatenate([[-1], known, [len(rows)]])
        before = np.diff(edges).argmax()
        gap = int(np.diff(edges)[before]) - 1, int(edges[before]) + 1, int(column)
        longest = max(longest, gap)
    length, start, sensor = longest
    table.note(
        f"{gaps.sum():,} of {gaps.size:,} readings are missing, and were interpolated. The longest "
        f"gap is in {table.columns_text([sensor])}, rows {start} to {start + length - 1}."
    )
    return dataclasses.replace(table, values=filled)


def _note_jumps(table: Labelled) -> None:
    """One code such as -9999 would set the scale of the whole field."""
    jumps = np.abs(np.diff(table.values, axis=0))
    if jumps.any() and jumps.max() > _SUSPECT_STEP * np.median(jumps[jumps > 0]):
        row, column = map(int, np.unravel_index(jumps.argmax(), jumps.shape))
        distances = np.abs(table.values[row : row + 2, column] - np.median(table.values[:, column]))
        table.note(
            f"{table.describe(row + int(distances.argmax()), column)}, a jump of over "
            f"{_SUSPECT_STEP} times the usual step. If that marks a gap, replace it by NaN."
        )


def _read_layout(positions: Any, readings: Labelled) -> Floats:
    """(U, 2), in the order of the readings' columns, and centred on the origin."""
    whole = _table(positions, "positions")
    axes = _axis_columns(whole)
    table, sensors = whole.select(axes), readings.values.shape[1]
    rows = _matching_rows(positions, whole, axes, readings) or list(range(len(table.values)))
    if (len(rows), len(axes)) != (sensors, 2):
        table.refuse(
            f"it has shape {whole.values.shape}. Give x and y for each of the {sensors} columns of "
            f"the readings: shape ({sensors}, 2)."
        )
    unused = ~np.isin(np.arange(len(table.values)), rows)[:, None]
    table.require(np.isfinite(table.values) | unused, "Give each sensor a place.")
    places = table.values[rows]
    if table.names and re.fullmatch(_DEGREES[1], table.names[1], re.I):
        table.require((np.abs(table.values) <= (360, 90)) | unused, "Give degrees.")
        places = _flattened(places)
    if sensors > 1 and not np.ptp(places, axis=0).any():
        table.refuse("all sensors stand in one place. Give each its own.")
    return np.asarray(places - (places.min(axis=0) + places.max(axis=0)) / 2)


def _axis_columns(table: Labelled) -> list[int]:
    """The columns for x and y, if their names tell, or else all that hold no text."""
    for patterns in _DEGREES, _LENGTHS:
        axes = [
            column
            for pattern in patterns
            for column, name in enumerate(table.names)
            if re.fullmatch(pattern, name, re.I)
        ]
        if len(axes) == 2:
            return axes
    return np.flatnonzero(~table.is_text.all(axis=0)).tolist()


def _matching_rows(
    positions: Any, table: Labelled, axes: list[int], readings: Labelled
) -> list[int] | None:
    """Each sensor's row, if the index or another column holds the sensors' names."""
    index, cells = getattr(positions, "index", None), cells_of(positions, table.source)[0]
    others = [column for column in range(cells.shape[1]) if column not in axes]
    candidates = [tuple(map(label_text, cells[:, column].tolist())) for column in others]
    # Numbers in an index without a name are what a selection leaves of pandas' own count.
    counted = getattr(index, "name", None) is None and all(map(str.isdigit, labels_of(index)))
    for labels in labels_of(index), *candidates:
        if not set(labels).isdisjoint(readings.names):
            return table.order_of(labels, readings)
    labels = labels_of(index)
    if counted:
        labels = candidates[0] if 0 in others else ()
    rows = table.order_of(labels, readings)
    if labels and readings.names and rows is None:
        table.refuse(
            f"its rows are named {listed(labels)}, and the readings' columns "
            f"{listed(readings.names)}. Give both the same names, or pass the places as an array."
        )
    return rows


def _flattened(degrees: Floats) -> Floats:
    """Longitudes and latitudes as a map that is true to scale in its middle."""
    longitude, latitude = degrees.T
    east = (longitude - longitude[0] + 180) % 360 - 180
    return np.column_stack([east * np.cos(np.radians(latitude.mean())), latitude])
