"""A field from the readings of real sensors."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Floats
from goia_env._models.recording_places import read_places
from goia_env._models.recording_readings import (
    read_readings,
    warn_of_false_readings,
    with_gaps_filled,
)
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import ModelError

_STEP_DEVIATION = 0.3  # of a reading from one frame to the next, once scaled
_SHRINKAGE = 0.1  # of the steps' covariance, towards its diagonal
_FILLED_SHARE = 0.9  # of the area's width or depth that the layout spans


class FieldRecording:
    """Real sensors' readings, replayed in place of the built-in field: `Models(field=...)`.

    An episode is a window of consecutive rows, and starts from an exact twin. The twin takes the
    field for a random walk. What `ids`, `times` and `coordinates` do not state is guessed, and
    `repr` says what was understood.

    Args:
        readings: (T, U), a row for each frame and a column for each sensor, as an array or a
            DataFrame. Gaps (NaN) are interpolated, with a warning.
        positions: a row for each sensor, with its x and y in any one unit, or its latitude and
            longitude. It may also hold the sensors' ids, further columns and further sensors.
        fit: readings of the same sensors, from which the scale and the twin's covariance are
            taken. By default `readings`; to test on unseen data, pass the training part.
        ids: where `positions` has the names of the readings' columns: the name of a column,
            "index", or a list with an id for each row. "order" matches the rows by their order.
        times: where `readings` and `fit` have their times, which must rise: the name of a column,
            "index", or a list with a time for each row of `readings`. With "order", the rows are
            played as they stand, and every column is a sensor.
        coordinates: "xy" for lengths, or "lat_lon" or "lon_lat" for degrees in that order of the
            columns. Columns that are named latitude and longitude may stand in any order.
        missing: a number, or several, that the logger wrote for a missing reading, such as -999.

    Attributes:
        readings: (T, U), without gaps, and scaled so that the steps of `fit` have the
            deviation 0.3.
        step_covariance: (U, U), the covariance of those steps, shrunk 10% towards its diagonal.

    Raises:
        ModelError: for a faulty table. The message names the row or the column.
    """

    _summary = ""  # for recordings that an earlier version pickled

    def __init__(
        self,
        readings: ArrayLike,
        positions: ArrayLike,
        fit: ArrayLike | None = None,
        *,
        ids: str | int | ArrayLike | None = None,
        times: str | int | ArrayLike | None = None,
        coordinates: Literal["xy", "lat_lon", "lon_lat"] | None = None,
        missing: ArrayLike = (),
    ) -> None:
        codes = _read_missing(missing)
        played = fitted = read_readings(readings, "readings", times, codes)
        if fit is not None:
            fit_times = times if isinstance(times, str | int) else None
            fitted = read_readings(fit, "fit", fit_times, codes, like=played)
        self._layout, places = read_places(positions, played, ids, coordinates)
        spans = np.nanmax(fitted.values, axis=0) - np.nanmin(fitted.values, axis=0)
        if len(constant := np.flatnonzero(spans == 0)):
            fitted.refuse(
                f"nothing ever changes in {fitted.columns_text(constant)}, so no twin can be "
                "fitted. Leave out such sensors."
            )
        filled = []
        for table in [played] if fit is None else [played, fitted]:
            warn_of_false_readings(table)
            filled.append(with_gaps_filled(table).values)
        steps = np.diff(filled[-1], axis=0)
        # About 0 and not about the mean step, since a random walk expects no trend.
        scale = _STEP_DEVIATION / np.sqrt(np.mean(steps**2))
        covariance = (scale * steps).T @ (scale * steps) / len(steps)
        diagonal = np.diag(np.diag(covariance))
        self.step_covariance: Floats = (1 - _SHRINKAGE) * covariance + _SHRINKAGE * diagonal
        self.readings: Floats = np.ascontiguousarray(scale * filled[0])
        self.readings.flags.writeable = self.step_covariance.flags.writeable = False
        self._summary = f"; readings from {filled[0].min():.4g} to {filled[0].max():.4g}; {places}"

    def __repr__(self) -> str:
        rows, sensors = self.readings.shape
        return f"<FieldRecording of {sensors} sensors over {rows} rows{self._summary}>"

    def positions_in(self, scenario: Scenario) -> Floats:
        """Centre the sensors' layout in a scenario's area, and scale it to span 90% of that.

        Args:
            scenario: gives the area.

        Returns:
            (U, 2), each sensor's x and y in metres.
        """
        widest = np.max(np.ptp(self._layout, axis=0) / scenario.area_size_m)
        return np.asarray(self._layout * (_FILLED_SHARE / widest if widest else 1.0))


def _read_missing(missing: ArrayLike) -> Floats:
    """Return the codes for a missing reading as a flat float array, or raise `ModelError`."""
    try:
        return np.array(missing, np.float64).ravel()
    except (TypeError, ValueError):
        raise ModelError(
            f"missing must be a number or a list of numbers, not {missing!r}. For text, use "
            "na_values in pandas.read_csv."
        ) from None
