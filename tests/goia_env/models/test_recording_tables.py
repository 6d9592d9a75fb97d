"""Recordings as pandas and loggers leave them: read rightly, or with a message."""

import contextlib
import io
import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from goia_env import FieldRecording, ModelError, TraceTraffic, load_scenario

pytestmark = pytest.mark.filterwarnings("error")

FIELD = load_scenario("field")
RNG = np.random.default_rng(0)
WALK = 15 + (RNG.normal(size=(60, 6)) * np.linspace(0.3, 0.6, 6)).cumsum(axis=0)
XY = RNG.uniform(0, 500, (6, 2))
DEGREES = np.array([48.1, -3.2]) + XY / 500
DATES = pd.date_range("2024-01-11 05:00", periods=60, freq="h", name="date")
IDS = [1, 2, 3, 4, 5, 6]
READINGS = pd.DataFrame(WALK, DATES, IDS)
PLACES = pd.DataFrame({"id": IDS, "x": XY[:, 0], "y": XY[:, 1]})
PLAIN = FieldRecording(WALK, XY)
SHUFFLE = [3, 0, 5, 1, 4, 2]


def through_csv(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv()), **options)


def twin_error(recording):
    """The error of a twin that hears only the westernmost sensors, in any order of the columns."""
    heard = np.argsort(recording.positions_in(FIELD)[:, 0])[:2]
    covariance, steps = recording.step_covariance, np.diff(recording.readings, axis=0)
    weights = np.linalg.solve(covariance[np.ix_(heard, heard)], covariance[heard])
    return np.mean((steps - steps[:, heard] @ weights) ** 2)


def assert_same(recording, expected=PLAIN):
    """Each sensor has the expected readings and place, wherever its column stands."""
    own, other = np.argsort(recording.readings[0]), np.argsort(expected.readings[0])
    assert recording.readings[:, own] == pytest.approx(expected.readings[:, other])
    assert recording.positions_in(FIELD)[own] == pytest.approx(expected.positions_in(FIELD)[other])
    assert twin_error(recording) == pytest.approx(twin_error(expected))


def pivoted(table, **options):
    long = table.reset_index().melt("date", var_name="id").sample(frac=1, random_state=0)
    return long.infer_objects().pivot(index="date", columns="id", **options)


COLUMN_ORDERS = [
    lambda table: table,
    lambda table: table.iloc[:, ::-1],
    lambda table: table.iloc[:, SHUFFLE],
    lambda table: through_csv(table.iloc[:, SHUFFLE], index_col=0),
    lambda table: pivoted(table, values="value"),
    pivoted,
]
ROW_ORDERS = [
    lambda table: table,
    lambda table: table[::-1],
    lambda table: table.sort_values("x"),
    lambda table: table.iloc[SHUFFLE].reset_index(drop=True),
    lambda table: table[["id"]].iloc[SHUFFLE].merge(table),
]
INDEXES = [
    lambda table: table,
    lambda table: table[["y", "x", "id"]],
    lambda table: table.set_index("id"),
    lambda table: table.set_index("id").rename_axis(None),
    lambda table: table.set_index("id", append=True),
    lambda table: table.reset_index(),
    through_csv,
    lambda table: through_csv(table.set_index("id"), index_col=0),
]


@pytest.mark.parametrize(
    "ids", [IDS, range(6), range(10, 70, 10), [31, 7, 2, 19, 4, 5], [f"s{n}" for n in range(7, 13)]]
)
def test_every_ordinary_shuffle_gives_the_same_twins_error_or_a_message(ids):
    all_readings = [order(READINGS.set_axis(ids, axis=1)) for order in COLUMN_ORDERS]
    all_places = [index(order(PLACES.assign(id=ids))) for order in ROW_ORDERS for index in INDEXES]
    played = 0
    for readings, places in itertools.product(all_readings, all_places):
        with contextlib.suppress(ModelError):
            assert_same(FieldRecording(readings, places))
            played += 1
    # Only labels that count from 0, as pandas' own do, leave any doubt.
    assert played >= len(all_readings) * len(all_places) * (5 / 6 if 0 in ids else 1)


def test_numbered_sensors_are_matched_by_id_and_the_repr_says_so():
    recording = FieldRecording(READINGS.iloc[:, SHUFFLE], PLACES.set_index("id"))
    assert_same(recording)
    width, depth = np.ptp(XY, axis=0)
    assert repr(recording) == (
        "<FieldRecording of 6 sensors over 60 rows without a long gap, 18 of them held out; "
        f"readings from {WALK.min():.4g} to {WALK.max():.4g}; "
        f"places matched by id, in x and y, spanning {width:.4g} x {depth:.4g}>"
    )
    assert "matched by order" in repr(pickle.loads(pickle.dumps(PLAIN)))


@pytest.mark.parametrize(
    ("readings", "places"),
    [
        (READINGS.iloc[:, SHUFFLE], XY),
        (READINGS, PLACES.sort_values("x")[["x", "y"]]),
        (WALK, PLACES.sort_values("x")),
        (READINGS.set_axis(["s0", "s1", "s10", "s11", "s2", "s3"], axis=1), XY),
    ],
)
def test_matching_by_an_order_that_was_changed_is_refused(readings, places):
    with pytest.raises(ModelError, match=r"out of order.*ids='order'"):
        FieldRecording(readings, places)
    assert "by order" in repr(FieldRecording(readings, places, ids="order"))


def test_ids_that_were_saved_as_floats_match_and_a_wrong_separator_is_named():
    readings = through_csv(READINGS.rename(columns=float), index_col=0)
    assert_same(FieldRecording(readings, PLACES[::-1]))
    with pytest.raises(ModelError, match=r"its shape is \(60, 0\)"):
        FieldRecording(through_csv(READINGS, index_col=0, sep=";"), PLACES)


def test_text_with_decimal_commas_in_a_dataframe_is_read():
    assert_same(FieldRecording(READINGS.map(lambda each: str(each).replace(".", ",")), PLACES))


def test_what_the_user_states_overrules_the_guess():
    rivals = PLACES.assign(number=IDS[::-1]).iloc[SHUFFLE]
    with pytest.raises(ModelError, match=r"several columns may be ids.*ids='id'"):
        FieldRecording(READINGS, rivals)
    assert_same(FieldRecording(READINGS, rivals, ids="id"))
    assert_same(FieldRecording(READINGS, XY[::-1], ids=IDS[::-1]))
    assert_same(FieldRecording(READINGS.assign(clock=range(60)), PLACES, times="clock"))
    assert_same(FieldRecording(READINGS.set_axis(DATES[::-1]), PLACES, times="order"))
    with pytest.raises(ModelError, match="goes back"):
        FieldRecording(WALK, XY, times=DATES[::-1])
    with pytest.raises(ModelError, match=r"'idd' names no column.*'id'"):
        FieldRecording(READINGS, PLACES, ids="idd")


@pytest.mark.parametrize(
    "times",
    [
        DATES,
        DATES.tz_localize("Europe/Paris"),
        DATES.astype(str),
        DATES.strftime("%d/%m/%Y %H:%M"),
        DATES.strftime("%m/%d/%y %I:%M %p"),
        DATES.strftime("%Y%m%d%H").astype(int),
        pd.Index(1_700_000_000 + 3600 * np.arange(60), name="timestamp"),
        DATES - DATES[0],
        pd.MultiIndex.from_arrays([DATES.date, DATES.hour], names=["date", "hour"]),
    ],
)
def test_rows_out_of_order_or_repeated_are_refused_however_times_are_written(times):
    readings = READINGS.set_axis(times)
    assert_same(FieldRecording(readings, PLACES))
    for rows, fault in ([0, 2, 1], "goes back"), ([0, 1, 1], "repeats"):
        faulty = readings.iloc[[*rows, *range(3, 60)]]
        for table in [faulty, faulty.reset_index()][: 3 - times.nlevels]:
            with pytest.raises(ModelError, match=f"row 2.*{fault}"):
                FieldRecording(table, PLACES)


def test_shuffled_rows_without_times_and_a_trace_out_of_order_are_refused():
    with pytest.raises(ModelError, match="goes back"):
        FieldRecording(pd.DataFrame(WALK)[::-1], XY)
    with pytest.raises(ModelError, match="goes back"):
        TraceTraffic(READINGS[::-1] / 100, 100)


@pytest.mark.parametrize(
    "names",
    [
        ["gps_lat", "gps_lon"],
        ["station_latitude", "station_longitude"],
        ["decimalLatitude", "decimalLongitude"],
        ["LAT (°N)", "lngDeg"],
    ],
)
def test_degrees_are_known_by_their_columns_names(names):
    recording = FieldRecording(WALK, pd.DataFrame(DEGREES, columns=names).iloc[:, ::-1])
    assert_same(recording, FieldRecording(WALK, DEGREES, coordinates="lat_lon"))
    assert "in degrees" in repr(recording)


def test_degrees_without_such_names_are_refused():
    with pytest.raises(ModelError, match=r"may be degrees. Pass coordinates="):
        FieldRecording(WALK, pd.DataFrame(DEGREES, columns=["Breite", "Länge"]))


def test_a_place_far_from_the_rest_is_refused_until_it_is_said_to_be_real():
    places = [*DEGREES[:5], (0, 0)]
    with pytest.raises(ModelError, match=r"row 5.*far from the other places.*missing=\(\)"):
        FieldRecording(WALK, places, coordinates="lat_lon")
    far = FieldRecording(WALK, places, coordinates="lat_lon", missing=())
    assert far.positions_in(FIELD)[:, 1].argmin() == 5


def test_places_without_a_header_are_matched_by_their_ids(tmp_path):
    pd.DataFrame(DEGREES, IDS)[::-1].to_csv(file := tmp_path / "places.csv", header=False)
    expected = FieldRecording(WALK, DEGREES[:, ::-1], coordinates="lon_lat")
    assert_same(FieldRecording(READINGS, file, coordinates="lat_lon"), expected)
    bare = pd.read_csv(file, header=None)
    assert_same(FieldRecording(READINGS, bare, ids=0, coordinates="lat_lon"), expected)


@pytest.mark.parametrize("index", [[], ["date"], ["date", "id"]])
def test_long_format_is_refused_with_the_remedy(index):
    long = READINGS.reset_index().melt("date", var_name="id")
    with pytest.raises(ModelError, match="pivot a long format"):
        FieldRecording(long.set_index(index) if index else long, PLACES)


NAMES = ["Kai", "Süd", "Turm", "Hafen", "Mühle", "Deich"]
NAMED = READINGS.set_axis(NAMES, axis=1)
SITES = PLACES.assign(id=NAMES)[::-1]


def with_lines(text, after, *lines):
    old = text.splitlines()
    return "\n".join([*old[:after], *lines, *old[after:]])


def dated(form):
    return NAMED.set_axis(DATES.strftime(form)).to_csv()


READINGS_FILES = {
    "plain": NAMED.to_csv(),
    "German": NAMED.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M").encode("cp1252"),
    "quoted decimal commas": NAMED.to_csv(decimal=","),
    "Unicode text": NAMED.to_csv(sep="\t").encode("utf-16"),
    "empty last rows": NAMED.to_csv() + ",,,,,,\n" * 3 + "\n",
    "a separator at each line's end": NAMED.to_csv(lineterminator="\n").replace("\n", ",\n"),
    "units": with_lines(NAMED.to_csv(), 1, "UTC" + ",°C" * 6),
    "title": with_lines(NAMED.to_csv(), 0, "Logger 7, January 2024", "Samples,60", ""),
    "date and time": NAMED.set_index([DATES.date, DATES.time])
    .rename_axis(["Date", "Time"])
    .to_csv(),
    "upper case": NAMED.to_csv().upper(),
    "American dates": dated("%m/%d/%Y %I:%M %p"),
    "names of months": dated("%d %b %Y %H:%M"),
    "a column of notes": NAMED.assign(status="ok").to_csv(),
}
PLACES_FILES = {
    "plain": SITES.to_csv(index=False),
    "row numbers": SITES.to_csv(),
    "German": SITES.to_csv(index=False, sep=";", decimal=",").encode("utf-8-sig"),
    "a height": SITES.assign(height=range(6)).to_csv(index=False),
    "units": with_lines(SITES.to_csv(index=False), 1, ",m,m"),
    "lower case": SITES.to_csv(index=False).lower(),
    "no header": SITES.to_csv(index=False, header=False),
}


@pytest.mark.parametrize(
    ("readings", "places"),
    [*((way, "plain") for way in READINGS_FILES), *(("plain", way) for way in [*PLACES_FILES][1:])],
)
def test_files_give_the_clean_result_however_they_are_saved(tmp_path, readings, places):
    for name, content in ("r.csv", READINGS_FILES[readings]), ("p.csv", PLACES_FILES[places]):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    assert_same(FieldRecording(tmp_path / "r.csv", str(tmp_path / "p.csv")))


def test_too_many_sensors_are_refused_before_any_large_matrix():
    readings, places = np.ones((10, 10_000)), np.ones((10_000, 2))
    tracemalloc.start()
    try:
        with pytest.raises(ModelError, match="10,000 columns, and a field allows 1,000"):
            FieldRecording(readings, places)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
