"""A field from the readings of real sensors."""

from __future__ import annotations

import os
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Floats
from goia_env._models.recording_split import held_out_rows
from goia_env._scenario.consistency import MAX_FIELD_UES
from goia_env._scenario.fields import Scenario

_STEP_DEVIATION = 0.3  # of a reading from one frame to the next, once scaled
_SHRINKAGE = 0.1  # of the steps' covariance, towards its diagonal
_FILLED_SHARE = 0.9  # of the area's width or depth that the layout spans


class FieldRecording:
    """Real sensors' readings, replayed in place of the built-in field: `Models(field=...)`.

    An episode is a window of rows without a long gap, and starts from an exact twin. The twin takes
    the field for a random walk. Each table is a path, a DataFrame or an array, and `repr` says what
    was understood.

    Args:
        readings: (T, U), a row for each frame and a column for each sensor.
        positions: a row for each sensor, with its x and y in any one unit, or its latitude and
            longitude. It may also hold the sensors' ids, further columns and further sensors.
        fit: other readings of the same sensors, from which the scale and the twin's covariance are
            taken. By default, the rows of `readings` that are not held out.
        held_out: the share of the rows, at the end, that evaluations play and nothing else does.
            By default 0.3, or 0 with `fit`. With 0, every world plays all rows.
        ids: where `positions` has the names of the readings' columns: the name of a column,
            "index", or a list with an id for each row. "order" matches the rows by their order.
        times: where `readings` and `fit` have their times, which must rise: the name of a column,
            "index", or a list with a time for each row of `readings`. With "order", the rows are
            played as they stand.
        coordinates: "xy" for lengths, or "lat_lon" or "lon_lat" for degrees in that order of the
            columns. Columns that are named latitude and longitude may stand in any order.
        missing: a number, or several, that the logger wrote for a missing reading, such as -999.
            `()` says that all values are real, even frozen ones and those far from the rest.

    Attributes:
        readings: (T, U), with gaps interpolated, and scaled so that the fitted steps have the
            deviation 0.3.
        step_covariance: (U, U), the covariance of those steps, shrunk 10% towards its diagonal.

    Raises:
        ModelError: for a faulty or ambiguous table. The message names the cell and the remedy.
    """

    def __init__(
        self,
        readings: ArrayLike | os.PathLike[str],
        positions: ArrayLike | os.PathLike[str],
        fit: ArrayLike | os.PathLike[str] | None = None,
        *,
        held_out: float | None = None,
        ids: str | int | ArrayLike | None = None,
        times: str | int | ArrayLike | None = None,
        coordinates: Literal["xy", "lat_lon", "lon_lat"] | None = None,
        missing: ArrayLike | None = None,
    ) -> None:
        # These load pandas, which `import goia_env` must not.
        from goia_env._models.recording_gaps import without_gaps
        from goia_env._models.recording_places import read_places
        from goia_env._support.tables import read_table
        from goia_env._support.times import split_times

        table, frames = split_times(read_table(readings, "readings"), times)
        if (sensors := len(table.names)) > MAX_FIELD_UES:
            table.refuse(
                f"it has {sensors:,} columns, and a field allows {MAX_FIELD_UES:,} sensors."
            )
        values, measured, self._playable = without_gaps(table, frames, missing)
        are_real = missing is not None and not np.size(missing)
        self._layout, places = read_places(
            read_table(positions, "positions"), table, ids, coordinates, are_real
        )
        rows = np.flatnonzero(self._playable)
        held = held_out_rows(len(rows), held_out, is_split=fit is not None)
        self._first_held_out = int(rows[-held]) if held else len(values)
        fitted, playable = values, self._playable & (np.arange(len(values)) < self._first_held_out)
        if fit is not None:
            other, frames = split_times(
                read_table(fit, "fit"), times if isinstance(times, str | int) else None
            )
            if len((table := other.arranged_like(table)).names) != sensors:
                table.refuse(f"it has {len(table.names)} columns, and readings has {sensors}.")
            fitted, measured, playable = without_gaps(table, frames, missing)
        # An interpolated step is too small, so it counts as 0 and the others make up for it.
        known = measured[1:] & measured[:-1] & (playable[1:] & playable[:-1])[:, None]
        steps = known * np.diff(fitted, axis=0) / np.sqrt(known.sum(axis=0).clip(1))
        covariance = steps.T @ steps  # about 0, since a random walk expects no trend
        if not (variances := np.diag(covariance)).all():
            name = table.names[variances.argmin()]
            table.refuse(f"column {name!r} never changes in the fitted rows. Leave it out.")
        scale = _STEP_DEVIATION / np.sqrt(variances.mean())
        shrunk = (1 - _SHRINKAGE) * covariance + _SHRINKAGE * np.diag(variances)
        self.step_covariance: Floats = scale**2 * shrunk
        self.readings: Floats = np.ascontiguousarray(scale * values)
        self.readings.flags.writeable = self.step_covariance.flags.writeable = False
        self._summary = (
            f"{sensors} sensors over {len(rows)} rows without a long gap, {held} of them held out; "
            f"readings from {values.min():.4g} to {values.max():.4g}; {places}"
        )

    def __repr__(self) -> str:
        return f"<FieldRecording of {self._summary}>"

    def positions_in(self, scenario: Scenario) -> Floats:
        """Centre the sensors' layout in a scenario's area, and scale it to span 90% of that.

        Args:
            scenario: gives the area.

        Returns:
            (U, 2), each sensor's x and y in metres.
        """
        widest = np.max(np.ptp(self._layout, axis=0) / scenario.area_size_m)
        return np.asarray(self._layout * (_FILLED_SHARE / widest if widest else 1.0))
