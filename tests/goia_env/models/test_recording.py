import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from goia_env import ModelError, load_scenario
from goia_env._models.recording import FieldRecording

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["north", "T", "west"]
MIXING = np.array([[2, 0, 0], [1.5, 1, 0], [0, 0, 4]])
WALK = 15 + (np.random.default_rng(0).normal(size=(4000, 3)) @ MIXING.T).cumsum(axis=0)
READINGS = pd.DataFrame(WALK[:50], pd.date_range("2024-01-01", periods=50, freq="h"), NAMES)
PLACES = pd.DataFrame({"x": [1000.0, 1003, 1000], "y": [54.0, 50, 50]}, NAMES)
HALL = load_scenario(area_side_m=120, area_depth_m=60)


def changed(table, row, column, value):
    table = table.astype(object)
    table.iloc[row, column] = value
    return table.infer_objects()


def test_the_scale_and_the_covariance_come_from_fit():
    recording = FieldRecording(3 * WALK[:50], PLACES, fit=WALK)
    true = MIXING @ MIXING.T
    scale = 0.3 / np.sqrt(np.trace(true) / 3)
    assert recording.readings == pytest.approx(3 * scale * WALK[:50], rel=0.02)
    shrunk = scale**2 * (0.9 * true + 0.1 * np.diag(np.diag(true)))
    assert recording.step_covariance == pytest.approx(shrunk, abs=0.004)
    fitted = FieldRecording(WALK, PLACES).readings[:2800]
    assert np.diff(fitted, axis=0).std() == pytest.approx(0.3, 1e-3)


def test_the_covariance_is_positive_definite_with_twins_a_ramp_and_few_rows():
    readings = np.column_stack([WALK[:3], WALK[:3, 0], np.arange(3)])
    covariance = FieldRecording(readings, np.arange(10).reshape(5, 2)).step_covariance
    assert np.linalg.eigvalsh(covariance).min() > 1e-4


def test_the_layout_keeps_its_shape_and_fits_the_area():
    places = FieldRecording(READINGS, PLACES).positions_in(HALL)
    assert places == pytest.approx(np.array([[-20.25, 27], [20.25, -27], [-20.25, -27]]))


def test_degrees_become_a_map_that_is_true_to_scale():
    degrees = pd.DataFrame({"latitude": [60.1, 60, 60], "longitude": [179.9, -179.9, 179.9]})
    places = FieldRecording(READINGS, degrees).positions_in(HALL)
    assert pdist(places) == pytest.approx([54 * 2**0.5, 54, 54], rel=0.01)  # cos 60° = 1/2
    assert places[0, 1] > places[2, 1]


@pytest.mark.parametrize(
    "places",
    [
        PLACES.to_numpy().tolist(),
        PLACES.iloc[::-1, ::-1],
        PLACES.iloc[::-1].reset_index(names="station"),
        PLACES.iloc[::-1].reset_index(names="station").set_axis([7, 3, 9]),
        PLACES.set_axis([3, 7, 9]),
        pd.concat([PLACES, pd.DataFrame({"x": [np.nan], "y": [0]}, ["unused"])]).assign(height=3),
    ],
)
def test_places_and_fit_are_matched_to_the_columns(places):
    plain = FieldRecording(READINGS.to_numpy(), PLACES.to_numpy())
    recording = FieldRecording(READINGS, places, fit=READINGS.iloc[:35, ::-1])
    assert recording.positions_in(HALL) == pytest.approx(plain.positions_in(HALL))
    assert recording.step_covariance == pytest.approx(plain.step_covariance)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"readings": READINGS.assign(west=np.nan)}, "column 'west' has under two readings"),
        ({"readings": READINGS.assign(T=np.nan)}, "column 'T' has under two readings"),
        ({"readings": READINGS.assign(T=4.0)}, "nothing ever changes in column 'T'"),
        ({"readings": changed(READINGS, 3, 0, "off")}, "row 3, column 'north' holds 'off'"),
        ({"readings": changed(READINGS, 3, 0, np.inf)}, "row 3.*holds 'inf'"),
        ({"readings": READINGS[::-1]}, "row 1.*goes back"),
        ({"readings": READINGS[:1]}, "under two readings"),
        ({"readings": WALK[:50].T}, "50 sensors need two each"),
        ({"readings": "absent.csv"}, "absent.csv: cannot read it"),
        ({"fit": READINGS[["north", "T"]]}, "fit: 'west' is not among north, T"),
        ({"fit": WALK[:, :2]}, "fit: it has 2 columns"),
        ({"positions": PLACES[:2]}, "positions: 'west' is not among north, T"),
        ({"positions": PLACES.set_axis(list("abc"))}, "'north' is not among a, b, c"),
        ({"positions": PLACES.to_numpy()[:2]}, "2 rows of 2 numbers, and 3 sensors"),
        ({"positions": np.eye(3)}, "3 rows of 3 numbers.*Name those x and y"),
        ({"positions": pd.concat([PLACES, PLACES[:1]])}, "'north' occurs twice"),
        ({"positions": changed(PLACES, 1, 1, np.nan)}, "row 1, column 'y' holds 'nan'"),
        ({"positions": PLACES.set_axis(["lon", "lat"], axis=1)}, "a place in degrees"),
        ({"positions": np.ones((3, 2))}, "one place"),
        ({"held_out": 30}, "held_out must be a share"),
        ({"missing": "none"}, "missing= must be a number"),
        ({"coordinates": "gps"}, "coordinates= must be"),
    ],
)
def test_a_faulty_recording_is_refused_with_the_place(arguments, message):
    with pytest.raises(ModelError, match=message):
        FieldRecording(**{"readings": READINGS, "positions": PLACES} | arguments)
