import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

from goia_env import GoiaEnv, GoiaError, Models, Scenario, ScenarioError, load_scenario, phy, sites

HALL = sites.Site.load("hall")
IN_A_RACK = 2 * np.argwhere(~HALL.free)[0] - (59, 29)


def cells_of(positions):
    return tuple(np.moveaxis((positions + np.array([60, 30])) // 2, -1, 0).astype(int))


def test_hall_earns_its_value_and_few_fixes_miss(means):
    totals = means("hall", worlds=200)
    assert totals["voi"] == pytest.approx(8.13, rel=0.02)
    assert 0 < totals["fix_misses"] / totals["scheduled"] < 0.025


@pytest.mark.parametrize("placement", ["uniform", "clustered"])
def test_ues_keep_to_free_cells_and_are_paid_on_the_real_error(play, placement):
    fields = {"max_speed_kmh": 2000, "peb_target_m": 0.2, "placement": placement}
    visited = np.zeros_like(HALL.free)
    for envs, info in play("hall", worlds=16, frames=40, record=True, audit=True, **fields):
        last, cells = envs.last_outcome, cells_of(envs.last_outcome.positions_m)
        visited[cells] = True
        errors = HALL.errors_m[cells][last.scheduled]
        fixes = envs.last_fixes_m[last.scheduled]
        np.testing.assert_allclose(fixes - last.positions_m[last.scheduled], errors, atol=1e-9)
        gains = HALL.gains[cells]
        assert np.array_equal(gains, phy.path_gains(last.positions_m, envs.scenario))
        fits = phy.communication_res(last.sizes_bytes, gains, envs.scenario) <= last.demand_res
        located = np.hypot(*errors.T) <= 0.2
        assert np.array_equal(last.delivered[last.scheduled], located & fits[last.scheduled])
        assert info["fix_misses"].sum() == (~located).sum() > 0
        assert np.all(last.loc_res[last.heard] == HALL.res)
    assert not (visited & ~HALL.free).any()
    assert visited.sum() > 0.8 * HALL.free.sum()


def test_fewer_res_than_a_sounding_locate_nobody(means):
    stingy = Models(demand=lambda world, needs: np.full(needs.heard.shape, HALL.res - 1))
    totals = means("hall", worlds=2, frames=3, models=stingy, mean_size_bytes=8)
    assert totals["fix_misses"] == totals["scheduled"] > totals["delivered"] == 0


@pytest.mark.parametrize("localization", ["estimated", "tracked"])
def test_every_rule_that_makes_a_fix_counts_its_misses(play, localization):
    for envs, info in play("isac", frames=3, audit=True, record=True, localization=localization):
        errors = np.linalg.norm(envs.last_fixes_m - envs.last_outcome.positions_m, axis=-1)
        assert np.array_equal(info["fix_misses"], (errors > 1).sum(axis=1))
        assert info["fix_misses"].any()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"carrier_hz": 5.5e9}, "carrier_hz comes from the site hall.*goia survey"),
        ({"num_aps": 6}, "num_aps comes from the site"),
        ({"localization": "estimated"}, "'surveyed' or 'none'"),
        ({"phy": "waveform"}, "phy='sampled'"),
        ({"shadowing_db": 3}, "shadowing_db would have no effect"),
        ({"site": None}, "Set site='hall'"),
        ({"site": "missing.npz"}, "Cannot read the site missing.npz"),
        ({"site": 3}, "site must be 'hall' or a file"),
        (
            {"models": Models(path_gain=phy.path_gains)},
            "would override this scenario's site='hall'",
        ),
        ({"models": Models(mobility=lambda w: 0 * w.positions_m + IN_A_RACK)}, "nobody can stand"),
    ],
)
def test_what_cannot_work_on_a_site_is_named(keywords, message):
    with pytest.raises(GoiaError, match=message):
        GoiaEnv("hall", **keywords).reset(seed=0)


def test_a_scenario_goes_by_its_sites_contents(tmp_path):
    HALL.save(file := tmp_path / "mine.npz")
    (tmp_path / "study.toml").write_text('preset = "hall"\nsite = "mine.npz"\n')
    before = load_scenario(tmp_path / "study.toml")
    assert before == load_scenario("hall") == load_scenario("hall", site=HALL)
    assert before == load_scenario(before.to_dict())
    dataclasses.replace(HALL, fields={**HALL.fields, "carrier_hz": 2e9}).save(file)
    after = load_scenario("hall", site=file)
    assert after != before
    assert after.carrier_hz == 2e9
    file.unlink()
    assert pickle.loads(pickle.dumps(after)).replace(num_ues=3).site == after.site
    assert Scenario(site="hall", localization="none").num_aps == 12
    with pytest.raises(ScenarioError, match="num_antennas comes from the site"):
        Scenario(num_antennas=4).replace(site="hall", localization="none")


def test_less_power_than_the_surveys_is_refused():
    with pytest.raises(ValueError, match="surveyed at tx_power_dbm=0"):
        GoiaEnv("hall", tx_power_dbm=-3)


def test_pooled_estimates_follow_each_aps_own_distribution(play):
    fields, levels = {"tx_power_dbm": -45, "rate_model": "bound", "record": True}, []
    for envs, _ in play("hall", worlds=32, frames=10, localization="none", **fields):
        last, scenario = envs.last_outcome, envs.scenario
        samples = 2 * scenario.num_subcarriers * scenario.num_antennas
        snr = 10 ** ((scenario.tx_power_dbm - scenario.noise_power_dbm) / 10)
        scale = samples * scenario.num_symbols * snr
        gains = HALL.gains[cells_of(last.positions_m)][last.heard]
        levels.append(
            stats.ncx2.cdf(scale * last.gain_estimates[last.heard], samples, scale * gains)
        )
    levels = np.concatenate(levels)
    assert all(stats.kstest(own, "uniform").pvalue > 1e-3 for own in levels.T)
    assert np.abs(np.corrcoef(levels.T) - np.eye(12)).max() < 4.5 / np.sqrt(len(levels))


def test_a_record_changes_no_reward_on_a_site(means):
    assert means("hall", worlds=8, record=True)["voi"] == means("hall", worlds=8)["voi"]
