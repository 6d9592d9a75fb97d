import numpy as np
import pytest

from goia_env import GoiaVectorEnv, observation_layout
from goia_env._stages.observe import own_demand

ADMISSION = "GoiaAdmission-v0"
CLASSES = {"a": {"count": 25, "peb_target_m": 0.1}, "b": {"count": 25, "peb_target_m": "none"}}


def demands_shown(fields):
    envs = GoiaVectorEnv(8, "isac", env_id=ADMISSION, mean_size_bytes=8, threads=1, **fields)
    envs.reset(seed=range(8))
    layout = observation_layout(ADMISSION, envs.scenario)
    rows = layout.ues(np.array([envs.step(np.zeros((8, 50), np.int8))[0] for _ in range(150)]))
    return rows[..., layout.ue_features.index("demand")]


@pytest.mark.parametrize(
    "fields",
    [
        {"max_speed_kmh": 100},
        {"max_speed_kmh": 500, "peb_target_m": 0.2},
        {"max_speed_kmh": 100, "tx_power_dbm": -15},
        {"max_speed_kmh": 100, "ap_positions_m": [(-60, 0), (0, 0), (60, 0)]},
        {"max_speed_kmh": 100, "ue_classes": CLASSES},
        {"max_speed_kmh": 100, "load_levels": (0.2,)},
    ],
)
def test_a_kept_demand_is_the_one_worked_out_afresh(fields, monkeypatch):
    kept = demands_shown(fields)
    monkeypatch.setattr(own_demand, "_can_keep", lambda plan: False)
    fresh = demands_shown(fields)
    assert (np.diff(fresh[:99], axis=0) != 0).sum() > 50
    np.testing.assert_array_equal(kept, fresh)
