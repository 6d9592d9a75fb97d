"""Reading the table of a recording's places, and matching its rows to the sensors."""

import re
from typing import Any, NamedTuple

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._models.recording_readings import is_order, keys_stated, read_table
from goia_env._support.errors import ModelError, suggest
from goia_env._support.matching import find_labels, order_by_labels
from goia_env._support.tables import Key, Table, listed, name_numbers

_COORDINATES = ("xy", "lat_lon", "lon_lat")
# What the columns for east and north may be called, once their names are split into words.
_DEGREE_NAMES = (r"longit|(lon|long|lng)\b", r"latit|lat\b")
_LENGTH_NAMES = (r"^x\b", r"^y\b")
_KM_PER_DEGREE = 111.2
_FAR_OFF = 10  # times the distance from the middle that three sensors in four keep within


class Places(NamedTuple):
    """The sensors' coordinates, and a phrase that says how they were read from the user's table."""

    layout: Floats  # (U, 2), in the order of the readings' columns, and centred on the origin
    summary: str


def read_places(positions: Any, readings: Table, ids: Any, coordinates: str | None) -> Places:
    """Return the sensors' centred coordinates from `positions`, in the column order of `readings`.

    `ids` says where `positions` has the sensors' names, or is "order". `coordinates` is "xy",
    "lat_lon" or "lon_lat". Either is guessed if it is None. A faulty table raises `ModelError`.
    """
    if coordinates is not None and coordinates not in _COORDINATES:
        advice = suggest(str(coordinates), _COORDINATES)
        raise ModelError(f"coordinates cannot be {coordinates!r}. {advice}")
    whole, sensors = read_table(positions, "positions"), readings.values.shape[1]
    key = None if ids is None or is_order(ids, whole) else keys_stated(whole, "ids", ids)[-1]
    axes, in_degrees = _axis_columns(whole, key, coordinates)
    if ids is None:
        key = _guess_ids(whole, axes, readings)
    if key is None:
        rows = list(range(len(whole.values)))
    elif readings.names or readings.numbers:
        rows = order_by_labels(whole, key.labels, readings)
    else:
        readings.refuse("its columns have no names for ids= to match. Pass a DataFrame or a dict.")
    if (len(rows), len(axes)) != (sensors, 2):
        whole.refuse(
            f"it has shape {whole.values.shape}. Give x and y for each of the {sensors} columns of "
            f"the readings: shape ({sensors}, 2)."
        )
    places = _checked_places(whole.select(axes), rows, in_degrees)
    if coordinates is None and not in_degrees and _look_like_degrees(places):
        whole.warn(
            f"places such as ({places[0, 0]:g}, {places[0, 1]:g}) look like degrees, but are taken "
            "as x and y. Pass coordinates='lat_lon' or 'lon_lat', or 'xy' to confirm that."
        )
    places = _projected(places) if in_degrees else places
    _warn_of_far_places(whole, places, readings)
    width, depth = np.ptp(places, axis=0) * (_KM_PER_DEGREE if in_degrees else 1)
    return Places(
        places - (places.min(axis=0) + places.max(axis=0)) / 2,
        f"places matched by {'id' if key else 'order'}, "
        f"in {'degrees' if in_degrees else 'x and y'}, "
        f"spanning {width:.4g} x {depth:.4g}{' km' if in_degrees else ''}",
    )


def _axis_columns(table: Table, ids: Key | None, coordinates: str | None) -> tuple[list[int], bool]:
    """Return the indices of the east and north columns of `table`, and whether they hold degrees.

    Raise `ModelError` if the header holds values, or three unnamed columns could be meant.
    """
    if sum(bool(re.fullmatch(r"-?\d+\.\d+", name)) for name in table.names) >= 2:
        table.refuse(
            f"its header is a row of values ({listed(table.names)}). Read the file with "
            "pandas.read_csv(path, names=['id', 'latitude', 'longitude']), in its columns' order."
        )
    if axes := _columns_named(table, _DEGREE_NAMES):
        return axes, coordinates != "xy"
    in_degrees = coordinates in ("lat_lon", "lon_lat")
    if axes := _columns_named(table, _LENGTH_NAMES):
        axes = sorted(axes) if in_degrees else axes
    else:
        numeric = np.flatnonzero(~table.is_text.all(axis=0)).tolist()
        axes = [column for column in numeric if ids is None or column != ids.column]
    if len(axes) == 3:
        table.refuse(
            f"it has three columns of numbers ({table.columns_text(axes)}), such as an id and two "
            "coordinates, and no names that say which is which. Name them, as in "
            "positions.columns = ['id', 'latitude', 'longitude'] or ['id', 'x', 'y'], or pass "
            "ids= and coordinates=."
        )
    return axes[::-1] if coordinates == "lat_lon" else axes, in_degrees


def _columns_named(table: Table, patterns: tuple[str, str]) -> list[int]:
    """Return the two columns whose names match the two regexes, or [] unless each has just one."""
    words = [re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", name).lower() for name in table.names]
    fitting = [
        [column for column, name in enumerate(words) if re.search(pattern, name)]
        for pattern in patterns
    ]
    east, north = fitting
    return east + north if len(east) == len(north) == 1 and east != north else []


def _guess_ids(table: Table, axes: list[int], readings: Table) -> Key | None:
    """Return the index level or column of `table` that holds the sensors' ids, or else None.

    The ids are compared with the column names of `readings`. `axes` are the coordinates' columns.
    Raise `ModelError` if both tables name the sensors and no name agrees.
    """
    others = [column for column in range(table.values.shape[1]) if column not in axes]
    keys = [*table.index, *map(table.key, others)]
    labelled = [key for key in keys if not key.may_count_rows]
    names = readings.names or readings.numbers
    if readings.names:
        if key := _best_match(table, labelled, names):
            return key
        # An index without a name holds ids too, unless it counts the rows from 0.
        if key := _best_match(table, [key for key in keys if not _counts_from_0(key)], names):
            return key
        for key in labelled:
            if key.column in (None, 0):
                table.refuse(
                    f"its rows are named {listed(key.labels)}, and the readings' columns "
                    f"{listed(names)}. Give both the same names, or pass ids='order'."
                )
    # Numbers that may be pandas' own are ids only if both tables have just the same ones.
    trusted = labelled if readings.numbers[:1] == ("0",) else [*labelled, *keys]
    same = [key for key in trusted if sorted(key.labels) == sorted(names)]
    if not same:
        _warn_if_reordered(table, keys, readings)
        return None
    if _counts_from_0(same[0]) and same[0].labels != list(names):
        table.warn(
            f"the numbers in {same[0].title} are taken for the sensors' ids, but may only count "
            f"the rows. Pass ids={same[0].name or 'index'!r} to confirm this, or ids='order'."
        )
    return same[0]


def _counts_from_0(key: Key) -> bool:
    """Tell whether a column or index holds pandas' default row numbers 0 to n - 1, in any order."""
    return key.may_count_rows and set(key.labels) == set(map(str, range(len(key.cells))))


def _best_match(table: Table, keys: list[Key], names: tuple[str, ...]) -> Key | None:
    """Return the column or index level in `keys` that holds the most of the sensors' `names`.

    Return None if none holds any. Raise `ModelError` if another holds them all in other rows.
    """
    matches = [(key, find_labels(names, key.labels)) for key in keys]
    matches.sort(key=lambda match: match[1].count(None))
    if not matches or matches[0][1].count(None) == len(names):
        return None
    (best, rows), *rivals = matches
    for rival, other_rows in rivals:
        if None not in other_rows and other_rows != rows:
            table.refuse(
                f"both {best.title} and {rival.title} could hold the sensors' ids. Say which, as "
                f"in ids={rival.name or 'index'!r}."
            )
    return best


def _warn_if_reordered(table: Table, keys: list[Key], readings: Table) -> None:
    """Warn that places are paired with sensors by order, if either's numbering is not ascending."""
    sides = {"the readings' columns": list(readings.names)}
    for key in keys:
        may_be_id = key.column in (None, 0) or "id" in key.name.lower()
        if _counts_from_0(key) if key.may_count_rows else may_be_id:
            sides[f"the rows, by {key.title},"] = key.labels
    for side, labels in sides.items():
        if (numbers := name_numbers(labels)) != sorted(numbers):
            table.warn(
                f"the places are matched to the sensors by their order, although {side} are "
                f"numbered {listed(labels)}. Give both tables the sensors' ids and pass ids=, or "
                "pass ids='order' to confirm this."
            )
            return


def _checked_places(table: Table, rows: list[int], in_degrees: bool) -> Floats:
    """Return the sensors' coordinates (U, 2) from `rows` of `table`.

    Raise `ModelError` if any is not finite or is out of range in degrees, or if several sensors all
    share one place.
    """
    unused = ~np.isin(np.arange(len(table.values)), rows)[:, None]
    table.require(np.isfinite(table.values) | unused, "Give each sensor a place.")
    if in_degrees:
        in_range = np.abs(table.values) <= (360, 90)
        table.require(in_range | unused, "Give degrees, or pass coordinates='xy'.")
    places = table.values[rows]
    if len(rows) > 1 and not np.ptp(places, axis=0).any():
        table.refuse("all sensors stand in one place. Give each its own.")
    return places


def _look_like_degrees(places: Floats) -> bool:
    """Guess whether coordinates (U, 2) are degrees: in range, fractional and bunched far from 0."""
    nearest, farthest = np.abs(places).min(axis=0), np.abs(places).max(axis=0)
    is_patch = (nearest > 10) & (farthest - nearest < 1.5 * nearest)
    in_range = farthest.max() <= 360 and farthest.min() <= 90
    return bool(len(places) > 1 and in_range and is_patch.any() and (places % 0.5).any())


def _projected(degrees: Floats) -> Floats:
    """Return (east, north) in degrees of latitude for (longitude, latitude), equirectangularly."""
    longitude, latitude = degrees.T
    east = (longitude - longitude[0] + 180) % 360 - 180
    return np.column_stack([east * np.cos(np.radians(latitude.mean())), latitude])


def _warn_of_far_places(table: Table, places: Floats, readings: Table) -> None:
    """Warn of sensors that lie very far from the others, as when (0, 0) means an unknown place."""
    distances = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    usual = np.quantile(distances, 0.75, method="lower")
    if len(places) > 4 and usual > 0 and len(far := np.flatnonzero(distances > _FAR_OFF * usual)):
        table.warn(
            f"the place for {readings.columns_text(far)} is far from the others, which shrink to "
            "a dot in the area. If it stands for an unknown place, leave that sensor out."
        )
