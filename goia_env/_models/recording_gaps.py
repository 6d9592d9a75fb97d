"""The gaps in a recording: finding them, bridging the short ones and marking the long ones."""

from typing import Any

import numpy as np
import pandas as pd

from goia_env._compiled.jit import Bools, Floats, Ints
from goia_env._support.tables import Table

LONGEST_SHORT_GAP = 3  # rows
_MOST_INTERPOLATED = 0.05  # of the readings; interpolated ones are too easy to follow
# What loggers write for a missing reading: zero, a row of nines, or the limit of an integer type.
_CODES = (0, 99, 99.9, 127, 128, 255, 999, 999.9, 9999, 32767, 32768, 65535)
_JUMP_TO_CODE, _JUMP_TO_ANY_VALUE = 15, 50  # times the sensor's median step


def without_gaps(table: Table, frames: Ints, missing: Any) -> tuple[Floats, Bools, Bools]:
    """Return the readings (T, U), which of them were measured, and which rows (T,) may be played.

    `frames` has each row's frame, and `missing` the codes for a gap. Every gap is interpolated, but
    no row of a long one may be played.
    """
    try:
        codes = np.array(() if missing is None else missing, np.float64).ravel()
    except (TypeError, ValueError):
        table.refuse(f"missing= must be a number or a list of numbers, not {missing!r}.")
    table.require(~(np.abs(table.values) > 1e100), "Write a number, or leave a gap empty.")
    values = table.values.copy()
    for code in codes:  # such as -999.9, which keeps only seven digits in a table of float32
        values[np.isclose(values, code, rtol=1e-7, atol=0)] = np.nan
    if len(dead := np.flatnonzero(np.isfinite(values).sum(axis=0) < 2)):
        table.refuse(f"column {table.names[dead[0]]!r} has under two readings. Leave it out.")
    if missing is None or len(codes):
        values[_frozen(values)] = np.nan
        for sensor in range(values.shape[1]):
            _refuse_false_readings(table, values[:, sensor], frames, sensor)
    # However many rows are missing, a few stand for them.
    rows = np.append(0, np.diff(frames).clip(max=LONGEST_SHORT_GAP + 2).cumsum())
    spaced = pd.DataFrame(values, rows).reindex(range(rows[-1] + 1))
    gaps = spaced.isna().to_numpy()
    playable = ~np.any([_run_lengths(gap) > LONGEST_SHORT_GAP for gap in gaps.T], axis=0)
    if playable.sum() < 2 or gaps[playable].mean() > max(_MOST_INTERPOLATED, 4 / gaps.size):
        table.refuse(
            f"{gaps.mean():.0%} of its readings are missing or frozen, which leaves too little. "
            "Leave out sensors, resample it, or pass missing=() if frozen rows are real."
        )
    return spaced.interpolate(limit_direction="both").to_numpy(), ~gaps, playable


def _run_lengths(mask: Bools) -> Ints:
    """Return for each true entry the length of its run of true entries, and 0 for the others."""
    runs = np.cumsum(~mask)
    return np.asarray(np.bincount(runs, mask).astype(np.int64)[runs] * mask)


def _frozen(values: Floats) -> Bools:
    """Mark the rows in which every sensor repeats itself for longer than chance explains."""
    steps = np.abs(np.diff(values, axis=0, prepend=np.nan))
    still = (steps == 0).any(axis=1) & ~(steps > 0).any(axis=1)
    repeats = ((steps[~still] == 0).sum(axis=0) + 1) / ((~still).sum() + 1)
    return np.asarray(_run_lengths(still) * ((steps == 0) @ np.log(repeats)) < np.log(1e-6))


def _refuse_false_readings(table: Table, readings: Floats, frames: Ints, sensor: int) -> None:
    """Refuse a sensor that sticks, or that jumps to a value absurdly far from its others."""
    rows = np.flatnonzero(~np.isnan(readings))
    known = readings[rows]
    steps = np.abs(np.diff(known)) / np.sqrt(np.diff(frames[rows]))
    if not steps.any():
        table.refuse(f"nothing ever changes in column {table.names[sensor]!r}. Leave it out.")
    distances = np.abs(known - np.median(known))
    farther = np.arange(len(steps)) + (distances[1:] > distances[:-1])  # of each step's two ends
    is_code = np.isin(np.abs(known[farther]).round(3), _CODES)
    limits = np.where(is_code, _JUMP_TO_CODE, _JUMP_TO_ANY_VALUE) * np.median(steps[steps > 0])
    if len(steps) > 10 and len(far := farther[steps > limits]):
        table.refuse(
            f"{table.cell(rows[far[0]], sensor)}, far from the readings around it. Pass "
            f"missing={known[far[0]]:.10g} if that marks a gap, or missing=() if it is real."
        )
    # A sensor that mostly rests, such as a rain gauge, has long runs by nature.
    runs = _run_lengths(steps == 0)
    if runs.max() > max(20, len(runs) / 10) and (runs[runs < runs.max()] > 0).mean() < 0.5:
        table.refuse(
            f"{table.cell(rows[runs.argmax()], sensor)}, and sticks there for {runs.max()} rows. "
            "Empty those cells, or pass missing=() if all values are real."
        )
