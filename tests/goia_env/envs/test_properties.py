import dataclasses

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from goia_env import ENV_IDS, GoiaVectorEnv, Scenario, ScenarioError

FIELD_NAMES = [field.name for field in dataclasses.fields(Scenario)]


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


valid_fields = st.fixed_dictionaries(
    {"num_slots": st.just(12), "frames_per_episode": st.integers(1, 5)},
    optional={
        "area_side_m": decades(1, 5),
        "num_aps": st.integers(1, 9),
        "num_antennas": st.integers(1, 5),
        "carrier_hz": decades(6, 12),
        "antenna_gain_dbi": st.floats(-100, 100),
        "tx_power_dbm": st.floats(-200, 200),
        "noise_power_dbm": st.floats(-200, 200),
        "num_ues": st.integers(1, 300),
        "max_speed_kmh": st.floats(0, 500),
        "mean_size_bytes": decades(0, 9),
        "num_rbs": st.integers(1, 40),
        "push_slots": st.integers(1, 6),
        "pull_slots": st.integers(1, 6),
        "num_subcarriers": st.integers(1, 16),
        "num_symbols": st.integers(2, 14),
        "subcarrier_spacing_hz": decades(4, 8),
        "peb_target_m": decades(-5, 5),
        "phy": st.sampled_from(["sampled", "waveform"]),
        "push": st.sampled_from(["fsa", "oracle", "capture", "irsa"]),
        "localization": st.sampled_from(["worst_case", "none", "wideband", "estimated", "tracked"]),
        "scheduler": st.sampled_from(["heuristic", "greedy", "exact"]),
        "voi_aware": st.booleans(),
        "load_levels": st.lists(st.floats(0, 1), min_size=1, max_size=3),
        "voi_model": st.sampled_from(["uniform", "drift"]),
        "delivery": st.sampled_from(["assumed", "verified"]),
        "gain_estimator": st.sampled_from(["energy", "guarded"]),
        "objective": st.sampled_from(["voi", "twin"]),
        "area_depth_m": decades(1, 5),
        "path_loss": st.sampled_from(["free_space", "inf_los"]),
        "shadowing_db": st.floats(0, 30),
        "rician_k_db": st.floats(-100, 100),
    },
)
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=6,
)


def check_a_few_frames(envs, seed, reach):
    assert envs.reset(seed=seed)[0] in envs.observation_space
    envs.action_space.seed(seed)
    for _ in range(6):
        observations, rewards, _, _, info = envs.step(envs.action_space.sample() * reach)
        assert observations in envs.observation_space
        assert np.isfinite([rewards, *info.values()]).all()
        outcome = envs.last_outcome
        used = (np.maximum(outcome.com_res, outcome.loc_res) * outcome.scheduled).sum(axis=1)
        assert np.all(used <= envs.scenario.num_pull_res)
        assert np.array_equal(used, (outcome.allocation >= 0).sum(axis=1))
        assert np.all((outcome.scheduled <= outcome.heard) & (outcome.heard <= outcome.attempted))
        assert np.all(outcome.delivered <= outcome.scheduled)
        np.testing.assert_allclose(outcome.delivered_voi, info["voi"])
        reach_m = np.divide(envs.scenario.area_size_m, 2)
        assert np.all(np.abs(outcome.positions_m) <= reach_m)
        located = np.all(np.abs(envs.last_fixes_m) <= reach_m, axis=-1)
        fixes = envs.scenario.localization in ("estimated", "tracked")
        assert np.array_equal(located, outcome.scheduled & fixes)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150)
@given(valid_fields, st.sampled_from(ENV_IDS), st.integers(0, 2**64), st.sampled_from([1, 3]))
def test_any_valid_scenario_stays_within_its_spaces(fields, env_id, seed, reach):
    if fields.get("objective") == "twin":
        fields["voi_model"] = "drift"
    try:
        envs = GoiaVectorEnv(2, env_id=env_id, record=True, audit=True, **fields)
    except ScenarioError as refusal:
        assume("singular" not in str(refusal) and "more copies" not in str(refusal))
        raise
    check_a_few_frames(envs, seed, reach)


@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(FIELD_NAMES) | st.text(max_size=9), anything, max_size=2))
def test_any_other_scenario_gets_a_clear_error(fields):
    try:
        scenario = Scenario(**fields)
    except ScenarioError as refusal:
        message = str(refusal)
    else:
        assert Scenario(**scenario.to_dict()) == scenario
        return
    assert "Unknown scenario field" in message or any(name in message for name in FIELD_NAMES)
    assert "\n" not in message
    assert message.endswith((".", "?"))
