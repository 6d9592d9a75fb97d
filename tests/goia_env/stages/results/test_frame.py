"""The compiled frame against the stand-alone functions, stage by stage."""

import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from goia_env import mac, observation_layout, phy

# These are tested with their own stages.
LATER = ("age_frames", "aoi_frames", "aoii_frames", "energy_uj", "fairness", "twin_error")
SCHEDULERS = {
    "greedy": mac.greedy_schedule,
    "heuristic": mac.heuristic_schedule,
    "exact": mac.exact_schedule,
}


def frames(env_id="GoiaThreshold-v0", count=15, **keywords):
    """Yields the scenario, the action, the observation before it, the step and its outcome."""
    env = gym.make(env_id, **keywords).unwrapped
    observation, _ = env.reset(seed=3)
    env.action_space.seed(0)
    for _ in range(count):
        action = env.action_space.sample()
        step = env.step(action)
        yield env.scenario, action, observation, step, env.last_outcome
        observation = step[0]


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"localization": "wideband", "scheduler": "exact"},
        {"localization": "none", "scheduler": "greedy", "num_aps": 1},
        {"push": "oracle", "num_ues": 200},
        {"voi_aware": False, "phy": "waveform"},
        {"scenario": "bursty", "num_ues": 1500, "num_aps": 7},
        {"scenario": "drift"},
        {"path_loss": "inf_los", "shadowing_db": 4, "area_depth_m": 80, "tx_power_dbm": -6},
    ],
    ids=str,
)
def test_a_frame_is_the_five_steps(fields):
    for scenario, action, _, (_, reward, _, _, info), outcome in frames(
        delivery="assumed", **fields
    ):
        assert np.array_equal(outcome.attempted, outcome.values > (float(action[0]) + 1) / 2)
        if scenario.push == "fsa":
            heard = mac.framed_slotted_aloha(outcome.push_res)
        else:
            heard = mac.oracle_push(outcome.values, outcome.attempted, scenario.num_push_res)
        assert np.array_equal(outcome.heard, heard)

        estimates, sizes = outcome.gain_estimates[heard], outcome.sizes_bytes[heard]
        com_res = phy.communication_res(sizes, estimates, scenario)
        loc_res = phy.localization_res(estimates, scenario)
        assert np.array_equal(outcome.com_res[heard], com_res)
        assert np.array_equal(outcome.loc_res[heard], loc_res)

        demands = phy.demand_res(sizes, estimates, scenario)
        assert np.array_equal(outcome.demand_res[heard], demands)
        values = outcome.values[heard] if scenario.voi_aware else np.ones(heard.sum())
        granted = SCHEDULERS[scenario.scheduler](values, demands, scenario.num_pull_res)
        winners = np.flatnonzero(heard)[granted]
        assert np.array_equal(np.flatnonzero(outcome.scheduled), winners)
        holders = np.repeat(winners, demands[granted]).tolist()
        assert outcome.allocation.tolist() == holders + [-1] * (125 - len(holders))

        assert reward == pytest.approx(outcome.values[winners].sum())
        assert {key: info[key] for key in info if key not in LATER} == pytest.approx(
            {
                "attempts": outcome.attempted.sum(),
                "successes": heard.sum(),
                "collided_res": (np.bincount(outcome.push_res + 1)[1:] > 1).sum(),
                "scheduled": len(winners),
                "delivered": len(winners),
                "used_res": len(holders),
                "comm_limited": (com_res >= loc_res).sum(),
                "voi": reward,
                "twin_voi": outcome.values.mean(),
            }
        )


@pytest.mark.parametrize("localization", ["worst_case", "wideband", "none"])
def test_the_audit_counts_true_misses(localization):
    totals = np.zeros(2)
    for scenario, _, _, step, outcome in frames(count=100, audit=True, localization=localization):
        misses = np.zeros(2)
        for ue in np.flatnonzero(outcome.scheduled):
            position, res = outcome.positions_m[ue], np.flatnonzero(outcome.allocation == ue)
            gains = phy.free_space_gains(position, scenario)
            bits = phy.spectral_efficiency(gains, scenario) * 6 * 12 * len(res)
            misses += (
                phy.speb(position, gains, scenario, res=res) > 1,
                bits < 8 * outcome.sizes_bytes[ue],
            )
        assert [step[4]["peb_misses"], step[4]["rate_misses"]] == misses.tolist()
        totals += misses
    assert totals.min() > 0


def test_the_audits_bound_is_that_of_the_whole_fisher_matrix():
    for scenario, _, _, step, outcome in frames(count=3, audit=True):
        bounds = []
        for ue in np.flatnonzero(outcome.scheduled):
            position, res = outcome.positions_m[ue], np.flatnonzero(outcome.allocation == ue)
            gains = phy.free_space_gains(position, scenario)
            fisher = sum(
                phy.fisher_matrix(position, gains, scenario, resource_block=block)
                for block in res % scenario.num_rbs
            )
            scales = np.diag(fisher) ** -0.5  # the parameters' units differ by many decades
            variances = np.diag(np.linalg.inv(fisher * np.outer(scales, scales))) * scales**2
            bounds.append(variances[:2].sum())
        assert bounds
        assert step[4]["squared_peb_m2"] == pytest.approx(sum(bounds), rel=1e-4)


def test_the_manual_names_functions_that_exist_for_each_equation():
    package = Path(phy.__file__).parents[1]
    page = (Path(__file__).parents[4] / "docs" / "model.md").read_text("utf-8")
    places = re.findall(r"`(\w+)` in `(\S+\.py)`", page)
    assert len(places) >= 11
    for function, file in places:
        assert f"def {function}(" in (package / file).read_text("utf-8")


def test_the_network_sees_its_last_four_frames():
    layout, history = observation_layout("GoiaThresholdDiscrete-v0"), [[0] * 6] * 4
    for _, action, _, (observation, reward, _, _, info), outcome in frames(
        "GoiaThresholdDiscrete-v0"
    ):
        occupancy = np.bincount(outcome.push_res[outcome.attempted], minlength=50)
        shares = np.bincount(np.minimum(occupancy, 2), minlength=3) / 50
        history = [[*shares, action / 50, info["used_res"] / 125, reward / 50], *history[:3]]
        np.testing.assert_allclose(layout.network(observation), history, rtol=1e-6)
        assert np.array_equal(outcome.attempted, outcome.values > action / 50)


@pytest.mark.parametrize("preset", ["paper", "bursty"])
def test_admission_rows_show_the_frame_that_the_action_decides(preset):
    layout = observation_layout("GoiaAdmission-v0")
    age = 0
    for scenario, action, before, step, outcome in frames("GoiaAdmission-v0", scenario=preset):
        assert np.array_equal(outcome.attempted, (action == 1) & (outcome.values > 0))
        gains = phy.free_space_gains(outcome.positions_m, scenario)
        demands = phy.demand_res(outcome.sizes_bytes, gains, scenario) * (outcome.values > 0)
        shown = np.stack([outcome.values, np.minimum(demands / 125, 2)], axis=1)
        np.testing.assert_allclose(layout.ues(before)[:, :2], shown, rtol=1e-6)
        age = np.where(outcome.scheduled, 0, age + 1)
        history = np.stack([outcome.attempted, outcome.scheduled, age / (age + 10)], axis=1)
        np.testing.assert_allclose(layout.ues(step[0])[:, 2:], history, rtol=1e-6)


def test_ue_threshold_rows_show_only_what_the_network_has_heard():
    layout = observation_layout("GoiaUeThreshold-v0")
    loc_res, known, heard_age, delivery_age = np.zeros((4, 400))
    for _, action, _, step, outcome in frames("GoiaUeThreshold-v0", scenario="bursty"):
        assert np.array_equal(outcome.attempted, outcome.values > (action.astype(float) + 1) / 2)
        loc_res = np.where(outcome.heard, outcome.loc_res, loc_res)
        known = np.maximum(known, outcome.heard)
        heard_age = np.where(outcome.heard, 0, heard_age + 1)
        delivery_age = np.where(outcome.scheduled, 0, delivery_age + 1)
        ages = [age / (age + 10) for age in (heard_age, delivery_age)]
        np.testing.assert_allclose(layout.ues(step[0]).T, [loc_res / 125, known, *ages], rtol=1e-6)


@pytest.mark.parametrize(
    ("fields", "action", "key", "expected"),
    [
        ({"num_ues": 1}, -1, "successes", 1),
        ({}, 1, "attempts", 0),
        ({"load_levels": [0]}, -1, "attempts", 0),
        ({"num_ues": 5000}, -1, "collided_res", 50),
        ({"peb_target_m": 1e-6}, 0, "scheduled", 0),
        ({"tx_power_dbm": -200, "noise_power_dbm": 200, "peb_target_m": 1e-6}, 0, "used_res", 0),
    ],
)
def test_extreme_frames_are_ordinary(fields, action, key, expected):
    env = gym.make("GoiaThreshold-v0", **fields)
    env.reset(seed=0)
    for _ in range(5):
        observation, reward, _, _, info = env.step(np.float32([action]))
        assert info[key] == expected
        assert observation in env.observation_space
        assert np.isfinite([reward, *info.values()]).all()
