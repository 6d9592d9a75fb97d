"""What an unset `delivery` means, and what stored scenarios keep."""

import json

import numpy as np
import pytest

from goia_env import GoiaVectorEnv, Models, Scenario, load_scenario
from goia_env._internal import PRESETS, accounting, from_version_1


def one_re(world, needs):
    return np.ones_like(needs.com_res)


def voi(theta=0.4, worlds=64, **fields):
    envs = GoiaVectorEnv(worlds, **fields)
    envs.reset(seed=0)
    return np.mean([envs.step(np.full((worlds, 1), theta))[1] for _ in range(20)])


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, "assumed"),
        ({"preset": "bursty", "push": "oracle", "pull_slots": 3}, "assumed"),
        ({"preset": "drift", "localization": "none", "voi_aware": False}, "assumed"),
        ({"peb_target_m": 0.1, "polled_res": 50, "area_depth_m": 200}, "assumed"),
        ({"ue_classes": {"a": {"count": 5, "mean_size_bytes": 9}}}, "assumed"),
        ({"ue_classes": {"a": {"count": 5}, "b": {"count": 5, "tx_power_dbm": -9}}}, "verified"),
        ({"push": "capture"}, "verified"),
        ({"push": "irsa"}, "verified"),
        ({"carrier_hz": 28e9}, "verified"),
        ({"area_side_m": 2000}, "verified"),
        ({"localization": "estimated"}, "verified"),
        ({"push": "capture", "delivery": "assumed"}, "assumed"),
        ({"delivery": "verified"}, "verified"),
    ],
)
def test_unset_delivery_is_assumed_only_on_the_papers_radio(fields, expected):
    assert accounting(load_scenario(fields)) == expected


@pytest.mark.parametrize("stage", ["demand", "push", "path_gain", "traffic", "scheduler"])
def test_an_own_model_of_the_radio_is_verified(stage):
    verified = accounting(Scenario(), Models(**{stage: one_re})) == "verified"
    assert verified == (stage not in ("traffic", "scheduler"))


@pytest.mark.parametrize(
    "fields",
    [{"tx_power_dbm": -60, "localization": "none"}, {"models": Models(demand=one_re)}],
    ids=["weak signal", "one RE"],
)
def test_data_that_cannot_arrive_earns_nothing_by_default(fields):
    assert voi(**fields) < 0.1 < 1 < voi(delivery="assumed", **fields)


def test_a_high_carrier_earns_only_what_arrives():
    goca = {"carrier_hz": 28e9, "localization": "none"}
    assert voi(**goca) == voi(delivery="verified", **goca) < voi(delivery="assumed", **goca) / 3


def test_capture_does_not_beat_the_oracle_by_default():
    def best(**fields):
        return max(voi(theta, num_ues=200, **fields) for theta in (0, 0.3))

    assert best(push="capture") < best(push="oracle", delivery="verified") - 1
    assert best(push="capture", delivery="assumed") > best(push="oracle")


@pytest.mark.parametrize("name", PRESETS)
def test_a_stored_preset_equals_todays(name):
    stored = PRESETS[name].to_dict() | {"delivery": accounting(PRESETS[name])}
    assert load_scenario(from_version_1(json.loads(json.dumps(stored)))) == PRESETS[name]


def test_a_stored_scenario_keeps_its_accounting():
    assert from_version_1({"num_ues": 9}) == {"num_ues": 9, "delivery": None}
    assert from_version_1({"carrier_hz": 28e9})["delivery"] == "assumed"
    assert from_version_1({"delivery": "assumed"}, ["demand"])["delivery"] == "assumed"
    assert from_version_1({"delivery": "assumed", "site": "gone.npz"})["delivery"] == "assumed"


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("format_version = 1", "assumed"),
        ("format_version = 1\npreset = 'isac'", "verified"),
        ("format_version = 1\nDelivery = 'verified'", "verified"),
        ("format_version = 2", "verified"),
        ("", "verified"),
    ],
)
def test_a_file_keeps_the_default_of_its_version(lines, expected, tmp_path):
    (tmp_path / "a.toml").write_text(f"{lines}\npush = 'capture'")
    assert accounting(load_scenario(tmp_path / "a.toml")) == expected


def test_a_printed_scenario_leaves_delivery_unset(goia, tmp_path):
    printed = goia("scenario").stdout
    assert "delivery in effect: assumed" in printed
    (tmp_path / "a.toml").write_text(printed.replace('push = "fsa"', 'push = "capture"'))
    edited = load_scenario(tmp_path / "a.toml")
    assert (edited.delivery, accounting(edited)) == (None, "verified")
