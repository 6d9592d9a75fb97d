import json
import pickle

import numpy as np
import pytest
from scipy import stats

from goia_env import (
    GoiaEnv,
    GoiaError,
    GoiaVectorEnv,
    Models,
    Scenario,
    ScenarioError,
    load_scenario,
    mac,
    observation_layout,
    phy,
)

ROBOTS = {"count": 10, "peb_target_m": 0.3, "mean_size_bytes": 128}
METERS = {"count": 40, "peb_target_m": "none", "tx_power_dbm": 6, "max_speed_kmh": 0}
EXAMPLE = {"robots": ROBOTS, "meters": METERS}
SETTINGS = [
    {},
    {"scenario": "isac", "push": "capture"},
    {"scenario": "twin", "push": "oracle"},
    {"scenario": "factory", "num_ues": 50},
    {"scenario": "hall"},
    {"scenario": "field"},
]


def frames(play, **keywords):
    infos = [info for _, info in play(theta=0.1, worlds=4, frames=12, audit=True, **keywords)]
    return {key: np.array([info[key] for info in infos]) for key in infos[0] if key[0] != "_"}


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_classes_that_change_nothing_keep_every_bit_and_add_up(play, setting):
    plain = frames(play, **setting)
    classes = frames(play, ue_classes={"a": {"count": 20}, "b": {"count": 30}}, **setting)
    assert np.array_equal(classes["reward"], plain["reward"])
    for key in plain.keys() - {"reward", "observation", "collided_res"}:
        np.testing.assert_allclose(classes[key], plain[key], err_msg=key)
        is_mean = key in ("age_frames", "aoi_frames", "aoii_frames", "twin_voi", "twin_error")
        a, b = classes[f"{key}.a"], classes[f"{key}.b"]
        if key != "fairness" and (key, setting.get("scenario")) != ("twin_error", "field"):
            whole = 0.4 * a + 0.6 * b if is_mean else a + b
            np.testing.assert_allclose(whole, plain[key], err_msg=key)


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_one_class_with_its_own_values_is_the_scenario_with_those(play, setting):
    own = {"peb_target_m": 0.4, "mean_size_bytes": 300, "tx_power_dbm": 4, "max_speed_kmh": 50}
    plain = frames(play, **setting, **own)
    classes = frames(play, ue_classes={"all": {"count": 50, **own}}, **setting)
    for key in plain.keys() - {"reward", "observation", "collided_res"}:
        for name in (key, f"{key}.all"):
            np.testing.assert_allclose(classes[name], plain[key], 1e-3, 1e-5, err_msg=name)


def test_each_class_of_the_example_meets_its_own_targets(means):
    totals = means("isac", worlds=100, audit=True, ue_classes=EXAMPLE)
    for name in EXAMPLE:
        for kind in ("peb_misses", "rate_misses"):
            assert totals[f"{kind}.{name}"] <= 0.005 * totals[f"scheduled.{name}"]
    assert 0.1 < np.sqrt(totals["squared_error_m2"] / totals["located"]) < 0.3
    assert totals["located"] == totals["scheduled.robots"]
    for key in ("voi", "energy_uj"):
        assert totals[f"{key}.robots"] + totals[f"{key}.meters"] == pytest.approx(totals[key])


def test_demands_sizes_moves_and_energy_are_each_classs_own(play):
    sizes, start = [], None
    for envs, info in play(
        worlds=8, frames=10, record=True, ue_classes=EXAMPLE, push="irsa", replicas=[0, 1]
    ):
        last, energy = envs.last_outcome, 0
        for name, ues, own in envs.scenario.classes():
            heard = last.heard[:, ues]
            estimates, asked = last.gain_estimates[:, ues][heard], last.sizes_bytes[:, ues][heard]
            assert np.array_equal(
                last.demand_res[:, ues][heard], phy.demand_res(asked, estimates, own)
            )
            res = 2 * last.attempted[:, ues] + (last.demand_res * last.scheduled)[:, ues]
            spent = res.sum(axis=1) * 10 ** (own.tx_power_dbm / 10) * 7 * (1e3 / 30e3 + 2.35e-3)
            np.testing.assert_allclose(info[f"energy_uj.{name}"], spent)
            energy += spent
        np.testing.assert_allclose(info["energy_uj"], energy)
        start = last.positions_m if start is None else start
        sizes.append(last.sizes_bytes)
    assert np.array_equal((start != last.positions_m).any(axis=(0, 2)), np.arange(50) < 10)
    assert np.mean(sizes, axis=(0, 1))[:10].mean() == pytest.approx(128, rel=0.1)
    assert np.mean(sizes, axis=(0, 1))[10:].mean() == pytest.approx(1024, rel=0.1)


def test_a_stronger_class_wins_captures_as_theory_says(play):
    """With equal gains, 12 dB more survives up to 3 weak UEs at 6 dB, and no strong one."""
    classes = {"strong": {"count": 20, "tx_power_dbm": 12}, "weak": {"count": 100}}
    equal = Models(path_gain=lambda places, _: np.full((*places.shape[:-1], 4), 1e-6))
    shares = []
    for envs, info in play(
        theta=0, frames=20, push="capture", ue_classes=classes, models=equal, record=True
    ):
        shares.append([info["successes.strong"].mean() / 20, info["successes.weak"].mean() / 100])
        last = envs.last_outcome
        heard = mac.capture_push(last.push_res[0], np.full((120, 4), 1e-6), envs.scenario)
        assert np.array_equal(heard, last.heard[0])
    from_three_weak = stats.binom.cdf(3, 100, 1 / 50)
    theory = (49 / 50) ** 19 * from_three_weak, (49 / 50) ** 119
    np.testing.assert_allclose(np.mean(shares, axis=0), theory, rtol=0.02)


@pytest.mark.parametrize("env_id", ["GoiaAdmission-v0", "GoiaUeThreshold-v0"])
def test_rows_tell_the_class(env_id):
    envs = GoiaVectorEnv(2, env_id=env_id, ue_classes=EXAMPLE, frames_per_episode=2)
    layout = observation_layout(env_id, envs.scenario)
    assert layout.ue_features[-2:] == ("class.robots", "class.meters")
    envs.reset(seed=0)
    for _ in range(4):
        rows = layout.ues(envs.step(np.ones((2, 50)))[0])
        assert np.all(rows[..., -2:] == np.repeat(np.eye(2), (10, 40), axis=0))


def test_classes_come_from_files_and_dotted_names_and_survive_json_and_pickle(tmp_path):
    (file := tmp_path / "two.toml").write_text(
        "[ue_classes.robots]\ncount = 10\npeb_target_m = 0.3\nmean_size_bytes = 128\n"
        '[ue_classes.meters]\ncount = 40\npeb_target_m = "none"\n'
        "tx_power_dbm = 6\nmax_speed_kmh = 0"
    )
    scenario = load_scenario(file)
    assert scenario == Scenario(ue_classes=EXAMPLE) == pickle.loads(pickle.dumps(scenario))
    assert scenario == load_scenario(json.loads(json.dumps(scenario.to_dict())))
    assert scenario != Scenario(ue_classes={"meters": METERS, "robots": ROBOTS})
    more = scenario.replace(**{"ue_classes.robots.count": "30"})
    assert (more.num_ues, more.ue_classes["robots"]["peb_target_m"]) == (70, 0.3)
    assert load_scenario("bursty", **{"ue_classes.a.count": 3}).num_ues == 3


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"num_ues": 60}, "num_ues is 60, but the counts of ue_classes add up to 50"),
        ({"ue_classes.robots.count": 0}, "ue_classes.robots.count must be between 1"),
        ({"ue_classes": {"a": {}}}, "ue_classes.a has no count"),
        ({"ue_classes": {}}, "must map names to classes"),
        ({"ue_classes.robots.power": 3}, "unknown key 'power'.*Did you mean 'tx_power_dbm'"),
        ({"ue_classes.robot.count": 3}, "no class 'robot'. Did you mean 'robots'"),
        ({"ue_classes.robots": 3}, "like ue_classes.robots.count"),
        ({"ue_classes": {"voi": {"count": 1}}}, "'voi' would clash"),
        ({"ue_classes": {"a_ci95": {"count": 1}}}, "would clash"),
        ({"ue_classes": {"a.b": {"count": 1}}}, "cannot name a class"),
        ({"ue_classes": {"a": {"count": 1}, "A": {"count": 1}}}, "given twice"),
        ({"ue_classes": {name: {"count": 1} for name in "abcdefghi"}}, "limit of 8"),
        ({"ue_classes.robots.tx_power_dbm": "3 dB"}, "ue_classes.robots.tx_power_dbm must be"),
        ({"ue_classes.robots.max_speed_kmh": 1e6}, "ue_classes.robots: At max_speed_kmh"),
        ({"peb_target_m": 2}, "no effect, since every class sets its own"),
    ],
)
def test_impossible_classes_are_refused_by_name(fields, message):
    with pytest.raises(ScenarioError, match=message):
        Scenario(ue_classes=EXAMPLE).replace(**fields)


def test_a_traffic_model_would_override_a_classs_size():
    with pytest.raises(GoiaError, match="scenario's mean_size_bytes=128"):
        GoiaEnv(ue_classes=EXAMPLE, models=Models(traffic=len))
