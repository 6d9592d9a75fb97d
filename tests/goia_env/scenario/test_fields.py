import dataclasses
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

from goia_env import Scenario, ScenarioError, load_scenario
from goia_env._scenario.fields import variants

# For each field: another value, the first part of a frame that it must change, and the preset.
CHANGES = {
    "area_side_m": (150, "positions_m"),
    "max_speed_kmh": (5, "positions_m"),
    "num_slots": (12, "positions_m"),
    "num_symbols": (14, "positions_m"),
    "subcarrier_spacing_hz": (60e3, "positions_m"),
    "cyclic_prefix_s": (5e-6, "positions_m"),
    "num_ues": (51, "positions_m"),
    "load_levels": ((0.5,), "values"),
    "load_switch_probability": (0.9, "values", "bursty"),
    "voi_model": ("drift", "values"),
    "drift_step_min": (0.2, "values", "drift"),
    "drift_step_max": (2, "values", "drift"),
    "mean_size_bytes": (500, "sizes_bytes"),
    "num_rbs": (30, "push_res"),
    "push_slots": (3, "push_res"),
    "push": ("oracle", "push_res"),
    "num_aps": (5, "gain_estimates"),
    "ap_positions_m": ([(50, 50), (-50, 50), (-50, -50), (50, -50)], "gain_estimates"),
    "num_antennas": (4, "gain_estimates"),
    "carrier_hz": (3.5e9, "gain_estimates"),
    "antenna_gain_dbi": (5, "gain_estimates"),
    "tx_power_dbm": (3, "gain_estimates"),
    "noise_power_dbm": (-90, "gain_estimates"),
    "num_subcarriers": (24, "gain_estimates"),
    "phy": ("waveform", "gain_estimates"),
    "ap_bearings_deg": ([0, 10, 20, 30], "loc_res"),
    "peb_target_m": (2, "loc_res"),
    "localization": ("wideband", "loc_res"),
    "pull_slots": (6, "scheduled"),
    "scheduler": ("greedy", "scheduled"),
    "voi_aware": (False, "scheduled"),
    "frames_per_episode": (3, "truncated"),
    "delivery": ("verified", "delivered"),
    "gain_estimator": ("guarded", "com_res"),
    "objective": ("twin", "reward", "drift"),
    "capture_db": (0, "heard", {"push": "capture"}),
    "replicas": ([0, 1], "push_res", {"push": "irsa"}),
    "area_depth_m": (100, "positions_m"),
    "path_loss": ("inf_los", "gain_estimates"),
    "shadowing_db": (3, "gain_estimates"),
    "shadowing_distance_m": (20, "gain_estimates", {"shadowing_db": 3}),
    "site_seed": (1, "gain_estimates", {"shadowing_db": 3}),
    "rician_k_db": (10, "gain_estimates"),
    "rate_model": ("nr", "com_res"),
    "site": ("hall", "positions_m", {"localization": "none"}),
    "ue_classes": ({"all": {"count": 50, "mean_size_bytes": 9}}, "sizes_bytes"),
    "placement": ("clustered", "positions_m"),
    "clustered_share": (0.5, "positions_m", "field"),
    "num_clusters": (2, "positions_m", "field"),
    "cluster_spread_m": (3, "positions_m", "field"),
    "field_memory": (0.5, "values", "field"),
    "puff_rate": (2, "values", "field"),
    "field_scale_m": (20, "values", "field"),
    "puff_size": (1, "values", "field"),
    "reading_noise": (0.2, "values", "field"),
    "polled_res": (10, "push_res"),
    # In an episode's first frame, since a later V depends on who was polled before. Tall puffs
    # make the polled UEs push.
    "polling": (
        "gain",
        "push_res",
        {"preset": "field", "polled_res": 10, "frames_per_episode": 1, "puff_size": 20},
    ),
    "frame_period_s": (0.1, "positions_m"),
    "mobility": ("random_direction", "positions_m"),
    "mean_leg_s": (0.2, "positions_m", "fleet"),
    "odometry_noise_m": (0.5, "values", "fleet"),
    "size_model": ("fixed", "sizes_bytes"),
    "value_range": ((0.5, 1), "values"),
    "arrival_probability": (0.5, "values"),
    "storm_probability": (0.9, "values", "alarms"),
    "storm_share": (
        0.5,
        "values",
        {"storm_probability": 1, "storm_share": 0.1, "arrival_probability": 0.1},
    ),
    "deadline_frames": (2, "values", {"arrival_probability": 0.5}),
    "queue_size": (2, "values", {"deadline_frames": 3}),
    "error_tolerance": (0.01, "aoii_frames", "drift"),
    "direct_grants": (True, "com_res", {"size_model": "fixed", "num_ues": 5}),
    "spare_res": ("shared", "allocation"),
    "push_threshold": (0.2, "attempted"),
}


def three_frames(preset, **fields):
    env_id = "GoiaSchedule-v0" if "push_threshold" in fields else "GoiaThreshold-v0"
    envs = gym.make_vec(env_id, 16, scenario=preset, record=True, **fields)
    envs.reset(seed=range(16))
    for _ in range(3):
        _, reward, _, truncated, info = envs.step(np.zeros(envs.action_space.shape))
    last = envs.last_outcome
    results = {"delivered": last.delivered, "reward": reward, "truncated": truncated}
    return last._asdict() | results | {"aoii_frames": info.get("aoii_frames")}


@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(Scenario)])
def test_every_field_changes_its_stage_and_none_before_it(name):
    value, stage, preset, *_ = (*CHANGES[name], "paper")
    same = {name: 0.7} if name == "push_threshold" else {}  # which only the scheduler's id reads
    before, after = three_frames(preset, **same), three_frames(preset, **{name: value})
    assert next(part for part in before if not np.array_equal(before[part], after[part])) == stage


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"num_ue": 5}, "Did you mean 'num_ues'"),
        ({"epsilon": 2}, "Did you mean 'peb_target_m'"),
        ({"theta": 0.5}, "policy"),
        ({"num_ues": 0}, "num_ues must be between 1 and"),
        ({"num_ues": 10**9}, "num_ues must be between 1 and"),
        ({"num_ues": True}, "num_ues must be a number"),
        ({"num_ues": "1,024"}, "num_ues is '1,024', which is ambiguous"),
        ({"num_ues": 1e300}, "num_ues must be between 1 and"),
        ({"carrier_hz": 10**400}, "carrier_hz must be a"),
        ({"voi_aware": 2}, "voi_aware must be true or false"),
        ({"num_ues": 2.5}, "num_ues must be a whole number"),
        ({"peb_target_m": float("nan")}, "peb_target_m must be a finite"),
        ({"scheduler": "exakt"}, "Did you mean 'exact'"),
        ({"pull_slots": 10}, "num_slots"),
        ({"num_rbs": 20_000}, "limit"),
        ({"num_aps": 3, "ap_positions_m": [(0, 0)]}, "num_aps is 3"),
        ({"ap_bearings_deg": [0, 0]}, "ap_bearings_deg has 2"),
        ({"max_speed_kmh": 1e6}, "max_speed_kmh"),
        ({"drift_step_max": 2}, "no effect"),
        ({"voi_model": "drift", "drift_step_min": 2}, "drift_step_min"),
        ({"objective": "twin"}, "objective .* needs voi_model='drift'"),
        ({"capture_db": 3}, "capture_db would have no effect"),
        ({"replicas": [0, 1]}, "replicas would have no effect"),
        ({"site_seed": 2}, "site_seed would have no effect"),
        ({"shadowing_distance_m": 2}, "shadowing_distance_m would have no effect"),
        ({"push": "irsa", "replicas": [0.5, 0.4]}, "replicas sums to 0.9"),
        ({"push": "irsa", "num_rbs": 3}, "replicas allows more copies than the 6"),
        ({"area_depth_m": 0}, "area_depth_m must be between"),
    ],
)
def test_an_impossible_scenario_is_refused_by_name(fields, message):
    with pytest.raises(ScenarioError, match=message):
        Scenario(**fields)
    with pytest.raises(ValueError, match=message):
        gym.make("GoiaThreshold-v0", **fields)


def test_a_choice_cannot_lack_an_implementation():
    with pytest.raises(NotImplementedError, match="verified"):
        variants("delivery", assumed=None)


def test_keywords_override_a_mapping_which_overrides_its_preset():
    scenario = load_scenario({"preset": "bursty", "num_ues": 10, "num_rbs": 5}, num_ues=20)
    assert (scenario.num_ues, scenario.num_rbs, scenario.load_levels) == (20, 5, (0.05, 0.25, 1))


def test_num_aps_follows_from_positions():
    assert Scenario().replace(ap_positions_m=[(0, 1), (5, 2), (9, 9)]).num_aps == 3


def test_an_unknown_preset_names_the_nearest():
    with pytest.raises(ScenarioError, match="Did you mean 'bursty'"):
        load_scenario("burst")


def test_a_scenario_is_frozen_and_survives_json_and_pickle():
    scenario = load_scenario("bursty", ap_positions_m=[(0, 1), (5, 2), (9, 9)])
    assert load_scenario(json.loads(json.dumps(scenario.to_dict()))) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.num_ues = 3
