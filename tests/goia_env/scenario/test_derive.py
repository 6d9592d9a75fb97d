"""One way from a base and changes to a scenario, and back to the options of a command."""

import argparse
import dataclasses
import shlex

import pytest

from goia_env import ScenarioError, load_scenario
from goia_env._internal import (
    PRESETS,
    derive_scenario,
    grid_points,
    read_assignments,
    read_axes,
    scenario_options,
)
from goia_env.sites import Site

CLASSES = {"robots": {"count": 3, "peb_target_m": 0.3}, "meters": {"count": 4}}
ALL_OWN = {"robots": {"count": 3, "peb_target_m": 0.3}, "tags": {"count": 4, "peb_target_m": None}}
UNLOCATED = {"localization": "none"}
THREE_APS = [[0, 0], [10, -10], [-10, 5]]


def scenarios_of(base, fixed, over):
    axes = read_axes(over, {})
    return [derive_scenario(base, fixed, point) for point in grid_points(axes)], axes


def rerun(words):
    """The scenarios that a command with these options plays."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--scenario")
    for option in "--set", "--over":
        parser.add_argument(option, nargs="+", action="extend", default=[])
    given = parser.parse_args(shlex.split(shlex.join(words)))
    fixed, over = (read_assignments(texts, "", "") for texts in (given.set, given.over))
    return scenarios_of(given.scenario, fixed, over)[0]


@pytest.fixture
def other_site(tmp_path):
    hall = Site.load("hall")
    path = tmp_path / "my site: 2.npz"
    dataclasses.replace(hall, fields={**hall.fields, "carrier_hz": 2.4e9}).save(path)
    return str(path)


def test_no_point_keeps_the_geometry_or_the_count_of_another():
    on_site, in_the_open = scenarios_of("paper", UNLOCATED, {"site": "hall,none"})[0]
    assert (on_site.num_aps, in_the_open) == (12, load_scenario(**UNLOCATED))
    scenarios, _ = scenarios_of("paper", {"num_ues": 9}, {"ue_classes": [CLASSES, None]})
    assert [each.num_ues for each in scenarios] == [7, 9]


@pytest.mark.parametrize(
    ("base", "fixed", "varied"),
    [
        ({"ue_classes": ALL_OWN}, {}, {}),
        ("paper", {"ue_classes": ALL_OWN}, {}),
        ({"ue_classes": CLASSES}, {"ue_classes.meters.peb_target_m": 3}, {}),
        ({"ue_classes": CLASSES}, {}, {"ue_classes.meters.peb_target_m": 3}),
        ({"ue_classes": ALL_OWN}, {"ue_classes.robots.count": 5}, {}),
    ],
)
def test_varying_what_every_class_overrides_is_refused(base, fixed, varied):
    with pytest.raises(ScenarioError, match="every class sets its own"):
        derive_scenario(base, fixed, varied | {"peb_target_m": 2})


@pytest.mark.parametrize(
    ("base", "fixed", "over"),
    [
        *((name, {}, {}) for name in PRESETS),
        ("hall", {"site": None, **UNLOCATED}, {}),
        ("hall", {"site": None, "ap_positions_m": None, **UNLOCATED}, {}),
        ("paper", {"site": "hall", **UNLOCATED}, {}),
        ("hall", {"push": "irsa", "rician_k_db": 7, "num_ues": 400, "peb_target_m": 0.2}, {}),
        ("factory", {"rician_k_db": None, "area_depth_m": None, "voi_aware": False}, {}),
        ("paper", {"mean_size_bytes": 1.024, "site_seed": 2**53 - 1, "shadowing_db": 1e-7}, {}),
        ("paper", {"ue_classes": ALL_OWN, "peb_target_m": 2}, {}),
        ("field", {"ue_classes": {"a b's": {"count": 2, "mean_size_bytes": 2.048}}}, {}),
        ("hall", {"ue_classes": {"a=b": {"count": 2}, "c,d": {"count": 1}}}, {}),
        ("paper", UNLOCATED, {"site": "hall,none"}),
        ("paper", UNLOCATED, {"site": "none,hall", "num_ues": [5, 9]}),
        ("hall", UNLOCATED, {"site": "hall,none"}),
        ("paper", {"num_ues": 9}, {"ue_classes": [CLASSES, None, ALL_OWN]}),
        ("paper", {"ue_classes": CLASSES}, {"ue_classes.meters.count": [1, 2]}),
        (
            "paper",
            {"ue_classes": dict(reversed(CLASSES.items()))},
            {"ue_classes.meters.count": [1]},
        ),
        ("paper", {"num_aps": 6}, {"ap_positions_m": [THREE_APS, None]}),
        ("paper", {}, {"mean_size_bytes": [1.024, 2.5], "load_levels": [[0.5], [0.1, 1]]}),
        ("paper", {"capture_db": 3}, {"push": ["capture"], "tx_power_dbm": "-3:3:3"}),
        ("field", {"polling": "gain"}, {"polled_res": "0,25"}),
        ("paper", {"shadowing_db": 4, "site_seed": 2, **UNLOCATED}, {"site": "hall,none"}),
    ],
)
def test_printed_options_give_the_same_scenarios(base, fixed, over):
    scenarios, axes = scenarios_of(base, fixed, over)
    assert rerun(scenario_options(scenarios, axes)) == scenarios


def test_printed_options_name_a_site_by_its_file(other_site):
    for fixed, over in ({"site": other_site}, {}), (UNLOCATED, {"site": [other_site, None]}):
        scenarios, axes = scenarios_of("hall", fixed, over)
        assert rerun(scenario_options(scenarios, axes)) == scenarios


def test_a_site_without_a_file_is_named_as_shipped_or_as_its_copy(other_site):
    sites = [Site.load("hall"), Site.load(other_site)]
    words = scenario_options(*scenarios_of("hall", {}, {"site": sites}))
    assert words[-1] == f"site=hall,site-{sites[1].digest[:12]}.npz"


def test_a_grid_that_no_preset_gives_asks_for_the_users_file(other_site):
    base = load_scenario("hall", site=other_site, **UNLOCATED)
    words = scenario_options(*scenarios_of(base, {}, {"site": "none,hall"}))
    assert words == ["--scenario", "FILE.toml", "--over", "site=none,hall"]


def test_printed_options_are_as_few_as_possible():
    scenario = load_scenario("hall", num_ues=7)
    assert scenario_options([scenario], {}) == ["--scenario", "hall", "--set", "num_ues=7"]


@pytest.mark.parametrize(
    ("base", "fixed", "over", "name", "values"),
    [
        ("field", {"polling": "gain"}, {"polled_res": "0,25"}, "polling", ["oldest", "gain"]),
        ({"push": "irsa", "replicas": [0, 1]}, {}, {"push": "irsa,fsa"}, "replicas", [(0, 1), ...]),
        ("paper", {}, {"push": "fsa,capture", "capture_db": "1,2"}, "capture_db", [..., ..., 1, 2]),
        ("paper", {"site_seed": 5}, {"shadowing_db": "0,4"}, "site_seed", [..., 5]),
    ],
)
def test_a_field_without_effect_at_some_points_keeps_its_default_there(
    base, fixed, over, name, values
):
    default = getattr(load_scenario(), name)
    played = [getattr(each, name) for each in scenarios_of(base, fixed, over)[0]]
    assert played == [default if value is ... else value for value in values]


@pytest.mark.parametrize(
    ("fixed", "over"),
    [
        ({"capture_db": 1}, {}),
        ({"capture_db": 1}, {"push": "fsa,irsa"}),
        ({}, {"push": "fsa,irsa", "capture_db": [load_scenario().capture_db, 1]}),
    ],
)
def test_a_field_without_effect_at_any_point_is_refused(fixed, over):
    with pytest.raises(ScenarioError, match="capture_db would have no effect"):
        scenarios_of("paper", fixed, over)
