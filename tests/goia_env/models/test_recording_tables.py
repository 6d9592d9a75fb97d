"""Recordings as pandas and loggers leave them: read rightly, or with a message."""

import contextlib
import io
import itertools
import pickle
import re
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
        with contextlib.suppress(UserWarning):
            assert_same(FieldRecording(readings, places))
            played += 1
    # Only an index without a name that counts from 0 leaves any doubt.
    assert played >= len(all_readings) * len(all_places) * (7 / 8 if 0 in ids else 1)


def test_numbered_sensors_are_matched_by_id_and_the_repr_says_so():
    recording = FieldRecording(READINGS.iloc[:, SHUFFLE], PLACES.set_index("id"))
    assert_same(recording)
    width, depth = np.ptp(XY, axis=0)
    assert repr(recording) == (
        f"<FieldRecording of 6 sensors over 60 rows; readings from {WALK.min():.4g} to "
        f"{WALK.max():.4g}; places matched by id, in x and y, spanning {width:.4g} x {depth:.4g}>"
    )
    assert "matched by order" in repr(pickle.loads(pickle.dumps(PLAIN)))


@pytest.mark.parametrize(
    ("readings", "places"),
    [
        (READINGS.iloc[:, SHUFFLE], XY),
        (READINGS, PLACES.sort_values("x")[["x", "y"]]),
        (WALK, PLACES.sort_values("x")),
    ],
)
def test_matching_by_an_order_that_was_changed_gets_a_warning(readings, places):
    with pytest.warns(UserWarning, match="by their order, although"):
        FieldRecording(readings, places)
    assert "by order" in repr(FieldRecording(readings, places, ids="order"))


def test_ids_that_were_saved_as_floats_match_and_a_wrong_separator_is_named():
    readings = through_csv(READINGS.rename(columns=float), index_col=0)
    assert_same(FieldRecording(readings, PLACES[::-1]))
    with pytest.raises(ModelError, match="Check sep="):
        FieldRecording(through_csv(READINGS, index_col=0, sep=";"), PLACES)


def test_what_the_user_states_overrules_the_guess():
    rivals = PLACES.assign(number=IDS[::-1]).iloc[SHUFFLE]
    with pytest.raises(ModelError, match="both column 'id' and column 'number'"):
        FieldRecording(READINGS, rivals)
    assert_same(FieldRecording(READINGS, rivals, ids="id"))
    assert_same(FieldRecording(READINGS, XY[::-1], ids=IDS[::-1]))
    assert_same(FieldRecording(READINGS.assign(clock=range(60)), PLACES, times="clock"))
    assert_same(FieldRecording(READINGS.set_axis(DATES[::-1]), PLACES, times="order"))
    with pytest.raises(ModelError, match="goes back"):
        FieldRecording(WALK, XY, times=DATES[::-1])
    with pytest.raises(ModelError, match=r"no column 'Id'.*'id'"):
        FieldRecording(READINGS, PLACES, ids="Id")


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
            with pytest.raises(ModelError, match=f"does not rise at row 2.*{fault}"):
                FieldRecording(table, PLACES)


def test_shuffled_rows_without_times_and_a_trace_out_of_order_are_named():
    with pytest.warns(UserWarning, match="goes back"):
        FieldRecording(pd.DataFrame(WALK)[::-1], XY)
    with pytest.raises(ModelError, match="goes back"):
        TraceTraffic(READINGS[::-1] / 100, 100)


@pytest.mark.parametrize("code", [-999, -9999.9, 0, 32767, -888])
def test_a_stand_in_in_lively_data_is_named_and_can_be_stated(code):
    lively, gaps = 100 * READINGS, np.zeros(WALK.shape, bool)
    gaps[[7, 8, 30], 2] = True
    with pytest.warns(UserWarning, match=f"row 7 .*column '3' holds {code}.*missing={code},"):
        FieldRecording(lively.mask(gaps, code), PLACES)
    with pytest.warns(UserWarning, match="3 of 360 readings are missing"):
        stated = FieldRecording(lively.mask(gaps, code), PLACES, missing=code)
    with pytest.warns(UserWarning, match="3 of 360 readings are missing"):
        assert_same(stated, FieldRecording(lively.mask(gaps), PLACES))


@pytest.mark.parametrize("level", [0, 15])
def test_an_outage_written_as_zeros_is_named(level):
    readings = WALK - WALK[20] + level + 0.1
    readings[21:24] = 0
    with pytest.warns(UserWarning, match=r"row 21, column 0 holds 0\.0.*There are 18 such"):
        FieldRecording(readings, XY)


def test_a_sensor_that_is_dead_only_where_it_is_played_or_for_a_while_is_named():
    readings = WALK.copy()
    readings[40:, 4] = readings[40, 4]
    with pytest.warns(UserWarning, match="dead or stuck in column 4: row 0,"):
        FieldRecording(readings[40:], XY, fit=readings[:40])
    with pytest.warns(UserWarning, match="dead or stuck in column 4: row 40,.*until row 59"):
        FieldRecording(readings, XY)


def test_coarse_readings_and_true_zeros_get_no_message():
    rng = np.random.default_rng(1)
    rain = rng.exponential(size=(300, 6)).round(1) * (rng.random((300, 1)) < 0.2)
    for readings in rain, rng.normal(size=(300, 6)).cumsum(axis=0).round():
        assert FieldRecording(readings, XY).readings.shape == (300, 6)
    for rows in range(40, 70):
        values = pd.DataFrame(rng.integers(10, size=(rows, 12)) / 10)
        assert f"12 UEs over {rows} rows" in repr(TraceTraffic(values, 100))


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


def test_degrees_without_such_names_and_a_place_at_0_0_get_a_warning():
    with pytest.warns(UserWarning, match="look like degrees"):
        FieldRecording(WALK, pd.DataFrame(DEGREES, columns=["Breite", "Länge"]))
    with pytest.warns(UserWarning, match="place for column 5 is far"):
        FieldRecording(WALK, [*DEGREES[:5], (0, 0)], coordinates="lat_lon")


def test_places_without_a_header_are_named_and_can_be_stated():
    text = pd.DataFrame(DEGREES, IDS)[::-1].to_csv(header=False)
    with pytest.raises(ModelError, match=r"header is a row of values.*names=\['id'"):
        FieldRecording(READINGS, pd.read_csv(io.StringIO(text)))
    bare = pd.read_csv(io.StringIO(text), header=None)
    with pytest.raises(ModelError, match=r"three columns of numbers.*positions.columns = "):
        FieldRecording(READINGS, bare)
    expected = FieldRecording(WALK, DEGREES[:, ::-1], coordinates="lon_lat")
    assert_same(FieldRecording(READINGS, bare, ids=0, coordinates="lat_lon"), expected)


@pytest.mark.parametrize("index", [[], ["date"], ["date", "id"]])
def test_long_format_is_refused_with_the_line_that_mends_it(index):
    long = READINGS.reset_index().melt("date", var_name="id")
    long = long.set_index(index) if index else long
    with pytest.raises(ModelError, match="long format") as refusal:
        FieldRecording(long, PLACES)
    line = re.search(r"own: (table.*\)), where", str(refusal.value))[1]
    assert_same(FieldRecording(eval(line, {"table": long}), PLACES))


def test_too_many_sensors_are_refused_before_any_large_matrix():
    readings, places = np.ones((10, 10_000)), np.ones((10_000, 2))
    tracemalloc.start()
    try:
        with pytest.raises(ModelError, match="10,000 columns, and a field allows 1,000"):
            FieldRecording(readings, places)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
