import dataclasses
from collections import ChainMap

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from goia_env import ENV_IDS, GoiaVectorEnv, Scenario, ScenarioError, load_scenario

FIELD_NAMES = [field.name for field in dataclasses.fields(Scenario)]
# Draws that are rightly refused.
IMPOSSIBLE = "singular", "more copies", "no push could be heard", "UEs move over", "surveyed at"


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


OWN_VALUES = {
    "max_speed_kmh": st.floats(0, 500),
    "mean_size_bytes": decades(0, 9),
    "peb_target_m": decades(-5, 5),
    "tx_power_dbm": st.floats(-200, 200),
}
independent_fields = st.fixed_dictionaries(
    {"num_slots": st.just(12), "frames_per_episode": st.integers(1, 5)},
    optional={
        **OWN_VALUES,
        "area_side_m": decades(1, 5),
        "num_aps": st.integers(1, 9),
        "num_antennas": st.integers(1, 5),
        "carrier_hz": decades(6, 12),
        "antenna_gain_dbi": st.floats(-100, 100),
        "noise_power_dbm": st.floats(-200, 200),
        "num_ues": st.integers(1, 300),
        "num_rbs": st.integers(1, 40),
        "push_slots": st.integers(1, 6),
        "pull_slots": st.integers(1, 6),
        "num_subcarriers": st.integers(1, 16),
        "num_symbols": st.integers(2, 14),
        "subcarrier_spacing_hz": decades(4, 8),
        "phy": st.sampled_from(["sampled", "waveform"]),
        "push": st.sampled_from(["fsa", "oracle", "capture", "irsa"]),
        "localization": st.sampled_from(["worst_case", "none", "wideband", "estimated", "tracked"]),
        "scheduler": st.sampled_from(["heuristic", "greedy", "exact"]),
        "voi_aware": st.booleans(),
        "load_levels": st.lists(st.floats(0, 1), min_size=1, max_size=3),
        "delivery": st.sampled_from(["assumed", "verified"]),
        "gain_estimator": st.sampled_from(["energy", "guarded"]),
        "area_depth_m": decades(1, 5),
        "path_loss": st.sampled_from(["free_space", "inf_los"]),
        "shadowing_db": st.floats(0, 30),
        "rate_model": st.sampled_from(["bound", "nr"]),
        "rician_k_db": st.floats(-100, 100),
    },
)
objectives = st.sampled_from(["voi", "twin"])
voi_models = (
    st.just({})
    | st.fixed_dictionaries({"voi_model": st.just("drift"), "objective": objectives})
    | st.fixed_dictionaries(
        {"voi_model": st.just("field"), "objective": objectives},
        optional={
            "field_memory": st.floats(0, 1),
            "puff_rate": st.floats(0, 1000),
            "field_scale_m": decades(-3, 6),
            "puff_size": st.floats(0, 100),
            "reading_noise": st.floats(0, 100),
        },
    )
)
placements = st.just({}) | st.fixed_dictionaries(
    {"placement": st.just("clustered")},
    optional={
        "clustered_share": st.floats(0, 1),
        "num_clusters": st.integers(1, 400),
        "cluster_spread_m": st.floats(0, 1e6),
    },
)
plain_fields = st.builds(
    lambda *parts: dict(ChainMap(*parts)), independent_fields, voi_models, placements
)
ue_class = st.fixed_dictionaries(
    {"count": st.integers(1, 100)},
    optional=OWN_VALUES | {"peb_target_m": OWN_VALUES["peb_target_m"] | st.just("none")},
)
SET_BY_A_SITE = {*load_scenario("hall").site.contents.fields, "path_loss", "shadowing_db", "phy"}


@st.composite
def with_sites_and_classes(draw):
    fields = draw(plain_fields)
    if draw(st.booleans()):
        classes = draw(st.dictionaries(st.sampled_from("abc"), ue_class, min_size=1))
        fields.pop("num_ues", None)
        fields["ue_classes"] = classes
    if draw(st.sampled_from([False, False, True])):
        fields = {name: value for name, value in fields.items() if name not in SET_BY_A_SITE}
        fields |= {"site": "hall", "localization": draw(st.sampled_from(["surveyed", "none"]))}
    return fields


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=6,
)


def gets_fixes(scenario):
    groups = [each.scenario for each in scenario.classes()] or [scenario]
    fixed = [each.localization in ("estimated", "tracked", "surveyed") for each in groups]
    return np.repeat(fixed, [each.num_ues for each in groups])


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
        located = np.isfinite(envs.last_fixes_m).all(axis=-1)
        assert np.array_equal(located, outcome.scheduled & gets_fixes(envs.scenario))
        if envs.scenario.site is None:  # a site's fix is the position plus its cell's error
            assert np.all(np.abs(envs.last_fixes_m[located]) <= reach_m)


# Sites and classes have kernels of their own, whose combinations take long to compile.
@pytest.mark.parametrize(
    ("scenarios", "count"),
    [
        pytest.param(plain_fields, 150, id="plain"),
        pytest.param(with_sites_and_classes(), 1000, id="sites, classes", marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_valid_scenario_stays_within_its_spaces(scenarios, count):
    @settings(max_examples=count)
    @given(scenarios, st.sampled_from(ENV_IDS), st.integers(0, 2**64), st.sampled_from([1, 3]))
    def check(fields, env_id, seed, reach):
        try:
            envs = GoiaVectorEnv(2, env_id=env_id, record=True, audit=True, **fields)
        except ScenarioError as refusal:
            assume(not any(cause in str(refusal) for cause in IMPOSSIBLE))
            raise
        check_a_few_frames(envs, seed, reach)

    check()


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
