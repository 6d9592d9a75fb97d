"""Gaps in a recording: the twin's error stays that of the clean readings, or they are refused."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from goia_env import FieldRecording, GoiaVectorEnv, ModelError, TraceTraffic

pytestmark = pytest.mark.filterwarnings("error")

ROWS, SENSORS = 3000, 50
RNG = np.random.default_rng(0)
XY = RNG.uniform(0, 500, (SENSORS, 2))
STEPS = RNG.multivariate_normal(np.zeros(SENSORS), np.exp(-cdist(XY, XY) / 200), ROWS)
DATES = pd.date_range("2024-01-01", periods=ROWS, freq="h")
CLEAN = pd.DataFrame(20 + 0.1 * STEPS.cumsum(axis=0), DATES).add_prefix("s")
OUTAGE = np.arange(ROWS) % 500 >= 350  # 30% of the time


def twin_error(readings, **options):
    recording = FieldRecording(readings, XY, **options)
    fields = {"num_ues": SENSORS, "frames_per_episode": 50, "models": {"field": recording}}
    envs = GoiaVectorEnv(64, "field", **fields)
    envs.reset(seed=0)
    return np.mean([envs.step(np.full((64, 1), 0.1))[-1]["twin_error"] for _ in range(50)])


def written(code, share):
    return CLEAN.mask(np.random.default_rng(1).random(CLEAN.shape) < share, code)


def one_cell(code):
    readings = CLEAN.copy()
    readings.iloc[700, 3] = code
    return readings


def empty_outage():
    return CLEAN.mask(np.tile(OUTAGE[:, None], SENSORS))


@pytest.mark.parametrize(
    ("readings", "options"),
    [
        pytest.param(empty_outage(), {}, id="empty rows"),
        pytest.param(empty_outage().ffill(), {}, id="a frozen logger"),
        pytest.param(CLEAN[~OUTAGE], {}, id="missing rows"),
        pytest.param(written(np.nan, 0.02), {}, id="scattered gaps"),
        pytest.param(one_cell(-999), {"missing": -999}, id="one code"),
        pytest.param(written(0, 0.001), {"missing": [0, -999]}, id="zeros"),
    ],
)
def test_gaps_leave_the_twins_error_as_it_is(readings, options):
    assert twin_error(readings, **options) == pytest.approx(twin_error(CLEAN), rel=0.1)


@pytest.mark.parametrize(
    "readings", [written(np.nan, 0.3), CLEAN.sample(frac=0.7, random_state=0).sort_index()]
)
def test_too_many_scattered_gaps_are_refused(readings):
    with pytest.raises(ModelError, match="% of its readings are missing"):
        FieldRecording(readings, XY)


@pytest.mark.parametrize("code", [-999, -9999.9, 0, 32767, -888])
def test_a_code_for_a_gap_is_refused_until_it_is_stated(code):
    with pytest.raises(ModelError, match=f"row 700, column 's3' holds '{code}.*missing={code} "):
        FieldRecording(one_cell(code), XY)
    stated = FieldRecording(one_cell(code), XY, missing=code).readings[699:702, 3]
    assert stated[1] == pytest.approx(stated[::2].mean())
    real = FieldRecording(one_cell(code), XY, missing=()).readings[699:702, 3]
    assert real[1] / real[0] == pytest.approx(code / CLEAN.iloc[699, 3])


def test_scattered_zeros_are_refused():
    with pytest.raises(ModelError, match=r"holds '0\.0'.*missing=0 "):
        FieldRecording(written(0, 0.001), XY)


def test_no_episode_touches_a_long_gap():
    readings = CLEAN[:100].copy()
    readings.iloc[30:40, 7] = np.nan
    recording = FieldRecording(readings, XY, held_out=0)
    fields = {"num_ues": SENSORS, "frames_per_episode": 20, "models": {"field": recording}}
    envs = GoiaVectorEnv(1000, "field", **fields)
    envs.reset(seed=0)
    assert set(envs._simulator.state.first_row) == {*range(10), *range(40, 80)}


def test_a_stuck_sensor_is_refused():
    readings = CLEAN.copy()
    readings.iloc[2000:, 4] = readings.iloc[2000, 4]
    with pytest.raises(ModelError, match=r"row 2000, column 's4'.*sticks"):
        FieldRecording(readings, XY)


def test_coarse_readings_and_true_zeros_are_played_whole():
    rng = np.random.default_rng(1)
    rain = rng.exponential(size=(300, 6)).round(1) * (rng.random((300, 1)) < 0.2)
    assert "over 300 rows" in repr(FieldRecording(rain, XY[:6], missing=()))
    coarse = rng.normal(size=(300, 6)).cumsum(axis=0).round()
    assert "over 300 rows" in repr(FieldRecording(coarse, XY[:6]))
    for rows in range(40, 70):
        values = pd.DataFrame(rng.integers(10, size=(rows, 12)) / 10)
        assert f"over {rows} rows" in repr(TraceTraffic(values, 100))
