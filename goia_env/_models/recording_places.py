"""Reading the places of a recording's sensors."""

import re
from typing import Any

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._support.tables import ROW_NUMBERS, Table, find_labels, listed, name_numbers

# What the columns for east and north may be called, once their names are split into words.
_DEGREE_NAMES = (r"longit|(lon|long|lng)\b", r"latit|lat\b")
_LENGTH_NAMES = (r"^x\b|^east", r"^y\b|^north")
_KM_PER_DEGREE = 111.2
_FAR_OFF = 10  # times the distance from the middle that three sensors in four keep within


def read_places(
    table: Table, readings: Table, ids: Any, coordinates: str | None, are_real: bool
) -> tuple[Floats, str]:
    """Return the centred places (U, 2) of the sensors of `readings`, and how they were understood.

    `ids` and `coordinates` are as for `FieldRecording`. Unless `are_real`, far places are refused.
    """
    if coordinates not in (None, "xy", "lat_lon", "lon_lat"):
        table.refuse(f"coordinates= must be 'xy', 'lat_lon' or 'lon_lat', not {coordinates!r}.")
    degrees, lengths = _axes_named(table, _DEGREE_NAMES), _axes_named(table, _LENGTH_NAMES)
    in_degrees = coordinates != "xy" if degrees else coordinates in ("lat_lon", "lon_lat")
    numeric = [c for c, cells in enumerate(table.values.T) if np.isfinite(cells).any()]
    numeric = [c for c in numeric if c >= table.levels]
    axes = degrees or lengths or (numeric if len(numeric) == 2 else [])
    key = None
    if ids is None:
        key = _find_ids(table, axes, readings)
    elif not (isinstance(ids, str) and ids == "order"):
        key = table.stated("ids", ids)
    axes = axes or [c for c in numeric if not key or table.names[c] not in key.names]
    if not degrees and in_degrees:
        axes = sorted(axes, reverse=coordinates == "lat_lon")
    rows = table.order_of(readings.names, key.texts(-1)) if key else [*range(len(table.values))]
    if (len(rows), len(axes)) != (sensors := len(readings.names), 2):
        table.refuse(
            f"it has {len(rows)} rows of {len(axes)} numbers, and {sensors} sensors need two each. "
            "Name those x and y, or latitude and longitude, or leave out the others."
        )
    table, unused = table.select(axes), ~np.isin(np.arange(len(table.values)), rows)[:, None]
    in_range = np.abs(table.values) <= ((360, 90) if in_degrees else 1e100)
    table.require(in_range | unused, f"Give each sensor a place{' in degrees' * in_degrees}.")
    places = table.values[rows]
    if in_degrees:  # an equirectangular map, in km
        east, north = (places[:, 0] - places[0, 0] + 180) % 360 - 180, places[:, 1]
        places = _KM_PER_DEGREE * np.column_stack([east * np.cos(np.radians(north.mean())), north])
    elif not (coordinates or lengths) and _look_like_degrees(places):
        remedy = "Pass coordinates='lat_lon', 'lon_lat' or 'xy'."
        table.refuse(f"{table.cell(rows[0], 0)}, which may be degrees. {remedy}")
    distances = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    if sensors > 1 and not distances.any():
        table.refuse("all sensors stand in one place. Give each its own.")
    far, usual = distances.argmax(), np.quantile(distances, 0.75, method="lower")
    if not are_real and sensors > 3 and distances[far] > _FAR_OFF * usual > 0:
        table.refuse(
            f"{table.cell(rows[far], 0)}, far from the other places. Leave out the sensor "
            f"{readings.names[far]!r}, or pass missing=() if its place is real."
        )
    width, depth = np.ptp(places, axis=0)
    kind, unit = ("degrees", " km") if in_degrees else ("x and y", "")
    summary = f"by {'id' if key else 'order'}, in {kind}, spanning {width:.4g} x {depth:.4g}{unit}"
    return places - (places.min(axis=0) + places.max(axis=0)) / 2, f"places matched {summary}"


def _axes_named(table: Table, patterns: tuple[str, str]) -> list[int]:
    """Return the two columns whose names match the two patterns, or [] unless each has just one."""
    words = [re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", name).lower() for name in table.names]
    east, north = ([c for c, name in enumerate(words) if re.search(p, name)] for p in patterns)
    return east + north if len(east) == len(north) == 1 and east != north else []


def _find_ids(table: Table, axes: list[int], readings: Table) -> Table | None:
    """Return the column of `table` that names the sensors, or None to match them by order."""
    labels = {c: table.texts(c) for c in range(len(table.names)) if c not in axes}
    found = {c: find_labels(readings.names, labels[c]) for c in labels if readings.has_header}
    counts = [c for c in labels if ROW_NUMBERS.fullmatch(table.names[c]) and labels[c][0].isdigit()]
    whole = [c for c in found if all(found[c])]
    # What may be pandas' row numbers are ids only if nothing else is, and no row is left over.
    is_exact = len(table.values) == len(readings.names)
    whole = [c for c in whole if c not in counts] or (whole if is_exact else [])
    if any(found[c] != found[whole[0]] for c in whole):
        table.refuse(f"several columns may be ids. Say which, as in ids={table.names[whole[0]]!r}.")
    likely = [c for c in labels if axes and (c <= table.levels or "id" in table.names[c].lower())]
    # Ids that lack a sensor are refused as they are matched.
    partial = [c for c in found if c not in counts and (c in likely or any(found[c]))]
    if whole or partial:
        return table.select((whole or partial)[:1])
    for names in readings.names, *(labels[c] for c in likely):
        if name_numbers(names) != sorted(name_numbers(names)):
            remedy = "Give both tables the sensors' ids and pass ids=, or pass ids='order'."
            table.refuse(f"no ids match, and {listed(names)} are out of order. {remedy}")
    return None


def _look_like_degrees(places: Floats) -> bool:
    """Tell whether coordinates (U, 2) are in the range of degrees, fractional and far from 0."""
    nearest, farthest = np.abs(places).min(axis=0), np.abs(places).max(axis=0)
    is_patch = (nearest > 10) & (farthest < 2.5 * nearest)
    in_range = farthest.max() <= 360 and farthest.min() <= 90
    return bool(len(places) > 1 and in_range and is_patch.any() and (places % 0.5).any())
