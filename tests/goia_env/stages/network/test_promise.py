"""The guard, the position fix and verified delivery, in whole frames."""

import pickle

import numba
import numpy as np
import pytest
from scipy import stats

from goia_env import GoiaEnv, GoiaError, GoiaVectorEnv, Models, ScenarioError, phy
from goia_env._engine.program import Program
from goia_env._frame.kernels import uses
from goia_env._internal import simulator_of
from goia_env._stages.network import demand
from goia_env._stages.sensing import fix
from goia_env.phy._trials import search


def irregular_site(seed):
    places = np.random.default_rng(seed).uniform(-95, 95, (3 + seed, 2))
    return {"ap_positions_m": places, "num_antennas": (3, 2, 8, 4, 2, 5)[seed]}


def miss_rates(totals):
    return np.array([totals["peb_misses"], totals["rate_misses"]]) / totals["scheduled"]


def test_isac_keeps_the_promise_and_earns_more(means):
    totals = means("isac", worlds=200, audit=True)
    assert totals["voi"] >= 7.95
    assert miss_rates(totals).max() <= 0.001
    assert totals["squared_error_m2"] / totals["squared_peb_m2"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("power", [0, -9])
@pytest.mark.parametrize("site", [{}, *map(irregular_site, range(6))])
def test_so_do_other_sites_and_weaker_signals(means, site, power):
    totals = means("isac", frames=30, audit=True, tx_power_dbm=power, **site)
    assert totals["voi"] > 3
    assert miss_rates(totals).max() <= 0.005


@pytest.mark.parametrize("localization", ["worst_case", "none"])
def test_verified_delivery_pays_for_those_that_pass_the_audit(play, localization):
    failures = 0
    for envs, info in play(
        "drift", worlds=3, frames=40, record=True, delivery="verified", localization=localization
    ):
        last, scenario = envs.last_outcome, envs.scenario
        passed = np.zeros_like(last.scheduled)
        for world, ue in np.argwhere(last.scheduled):
            position, res = (
                last.positions_m[world, ue],
                np.flatnonzero(last.allocation[world] == ue),
            )
            gains = phy.path_gains(position, scenario)
            bits = phy.spectral_efficiency(gains, scenario) * 6 * 12 * len(res)
            located = localization == "none" or phy.speb(position, gains, scenario, res=res) <= 1
            passed[world, ue] = located and bits >= 8 * last.sizes_bytes[world, ue]
        assert np.array_equal(last.delivered, passed)
        assert np.array_equal(info["delivered"], passed.sum(axis=1))
        for earned in (info["reward"], info["voi"], last.delivered_voi):
            np.testing.assert_allclose(earned, (last.values * passed).sum(axis=1))
        np.testing.assert_allclose(info["twin_error"], (last.values * ~passed).mean(axis=1))
        for copy in (pickle.loads(pickle.dumps(last)), last._replace(com_res=None)):
            assert np.array_equal(copy.delivered, passed)
        failures += (last.scheduled > passed).sum()
    assert failures > 10


def test_the_guard_takes_off_the_bias_and_three_standard_deviations(play):
    def guarded(estimates, freedom):
        scale = 2 * 12 * 2 * 7 * 10 ** ((95 - 12) / 10)
        signal = np.maximum(scale * estimates - freedom, 0)
        return np.maximum(signal - 3 * np.sqrt(2 * (freedom + 2 * signal)), 0) / scale

    for envs, _ in play(frames=5, record=True, gain_estimator="guarded", tx_power_dbm=-12):
        last, scenario = envs.last_outcome, envs.scenario
        estimates, sizes = last.gain_estimates[last.heard], last.sizes_bytes[last.heard]
        total = guarded(estimates.sum(axis=1, keepdims=True), 4 * 48) * [1, 0, 0, 0]
        assert np.array_equal(
            last.com_res[last.heard], phy.communication_res(sizes, total, scenario)
        )
        expected = phy.localization_res(guarded(estimates, 48), scenario)
        hopeful = expected < 10**5  # beyond, a singular bound leaves only rounding
        assert np.array_equal(last.loc_res[last.heard][hopeful], expected[hopeful])


def test_the_guard_credits_no_rate_to_noise(means):
    weak = {"tx_power_dbm": -40, "localization": "none", "mean_size_bytes": 2, "audit": True}
    assert means(**weak)["rate_misses"] > 1
    assert means(**weak, gain_estimator="guarded")["rate_misses"] < 0.05


def test_the_guard_and_the_fix_allow_for_a_captured_packets_interference(means):
    assert miss_rates(means("isac", 0.35, audit=True, push="capture")).max() <= 0.002
    assert miss_rates(means("paper", 0.35, audit=True, push="capture")).min() > 0.04


def test_a_ue_knows_the_rules_answer_to_noise_free_measurements():
    env = GoiaEnv(
        "isac",
        env_id="GoiaAdmission-v0",
        localization="tracked",
        gain_estimator="energy",
        peb_target_m=0.3,
        mean_size_bytes=20,
    )
    observation, _ = env.reset(seed=0)
    for _ in range(3):  # tracks must not lower it
        shown = observation[24:].reshape(50, 5)[:, 1] * 125
        observation = env.step(np.arange(50) < 20)[0]
        last, scenario = env.last_outcome, env.scenario
        gains = phy.path_gains(last.positions_m, scenario)
        needed = phy.demand_res(last.sizes_bytes, gains, scenario, position_m=last.positions_m)
        assert np.abs(shown - needed).max() < 1.01  # the ellipse is wider by the detector's bias
        assert np.mean(np.abs(shown - needed) < 0.01) > 0.9


def test_under_the_guard_that_is_the_networks_typical_demand_even_with_a_weak_signal():
    envs = GoiaVectorEnv(64, "isac", env_id="GoiaAdmission-v0", record=True, tx_power_dbm=-11)
    shown = envs.reset(seed=0)[0][:, 24:].reshape(64, 50, 5)[..., 1] * 125
    envs.step(np.ones((64, 50)))
    last = envs.last_outcome
    uncut = last.heard & (shown < 250)
    assert np.median(shown[uncut] / last.demand_res[uncut]) == pytest.approx(1, abs=0.03)


def test_a_singular_bound_counts_as_the_areas_diagonal(play):
    site = {"num_aps": 1, "tx_power_dbm": 23, "subcarrier_spacing_hz": 120e3}
    for _, info in play(audit=True, localization="none", **site):
        cut = 2 * 200**2 * info["scheduled"]
        assert np.all((info["squared_peb_m2"] > cut / 2) & (info["squared_peb_m2"] <= cut))
        # Rounding leaves a finite bound for about one UE in a thousand, right beside the AP.
        assert info["squared_peb_m2"].sum() == pytest.approx(cut.sum(), rel=0.01)


@pytest.mark.parametrize("localization", ["estimated", "tracked"])
def test_with_the_measurements_held_fixed_the_truth_changes_no_demand(localization):
    def demands(scrambled):
        envs = GoiaVectorEnv(8, "isac", localization=localization, peb_target_m=0.2)
        envs.reset(seed=0)
        for _ in range(5):
            envs.step(np.zeros((8, 1)))
        simulator = simulator_of(envs)
        plan, (scope,) = simulator._plan, simulator._scopes
        measured = plan.play.index(fix._solve)
        end = plan.play.index(demand._take_the_larger_demand) + 1
        Program(plan.play[:measured], [scope], plan).run(simulator.everyone)
        truth = ("positions", "listed_positions", "listed_gains")
        for name in truth if scrambled else ():
            scope[name][:] = np.random.default_rng(0).uniform(0, 90, scope[name].shape)
        Program(plan.play[measured:end], [scope], plan).run(simulator.everyone)
        assert not set(truth) & {name for step in plan.play[measured:end] for name in uses(step)}
        return scope["listed_loc_res"][: scope["successes"].sum()], scope["demands"]

    assert len(np.unique(demands(False)[0])) > 5
    np.testing.assert_equal(demands(False), demands(True))


def test_the_waveform_and_the_sampled_form_agree(play):
    def sample(form):
        found = []
        for envs, _ in play("isac", worlds=16, frames=8, record=True, phy=form):
            last, state = envs.last_outcome, simulator_of(envs).state
            worlds, requests = np.nonzero(np.arange(50) < state.successes[:, None])
            push_errors = state.guesses[worlds, requests] - last.positions_m[last.heard]
            final_errors = (envs.last_fixes_m - last.positions_m)[last.scheduled]
            found.append(
                (np.hypot(*push_errors.T), np.hypot(*final_errors.T), last.loc_res[last.heard])
            )
        return map(np.concatenate, zip(*found, strict=True))

    for built, drawn in zip(sample("waveform"), sample("sampled"), strict=True):
        assert stats.ks_2samp(built, drawn, method="asymp").pvalue > 0.01
        assert np.mean(built**2.0) == pytest.approx(np.mean(drawn**2.0), rel=0.25)


SOLVER_ARGUMENTS = ("packets", "aps", "axes", "radio", "trials")


@numba.njit
def search_thoroughly(count, packets, aps, axes, radio, trials):
    search(np.int64(0), count, np.bool_(False), packets, aps, axes, radio, trials)


def one_ap_down(decibels):
    shares = [10 ** (-decibels / 10), 1, 1, 1]
    return {"models": Models(path_gain=lambda places, site: phy.path_gains(places, site) * shares)}


@pytest.mark.parametrize("form", ["sampled", "waveform"])
@pytest.mark.parametrize(
    "weak",
    [*map(one_ap_down, (999, 20, 15)), {"shadowing_db": 12, "site_seed": 1}, {"rician_k_db": -100}],
    ids=["deaf", "20 dB down", "15 dB down", "shadow", "fade"],
)
def test_an_ap_that_hears_little_makes_no_fix_worse(means, weak, form):
    def rmse(**keywords):
        totals = means("isac", worlds=60, frames=3, audit=True, **keywords)
        return np.sqrt(totals["squared_error_m2"] / totals["scheduled"])

    without_it = rmse(ap_positions_m=[(-85, 85), (-85, -85), (85, -85)])
    assert rmse(phy=form, **weak) <= 1.2 * without_it


def on_top_of_the_aps(world):
    aps = phy.ap_positions(world.scenario)
    return np.broadcast_to(aps[np.arange(50) % 4], world.positions_m.shape)


@pytest.mark.parametrize("localization", ["estimated", "tracked"])
@pytest.mark.parametrize(
    "odd",
    [
        {"ap_positions_m": [(-60, 0), (0, 0), (60, 0)]},
        {"num_antennas": 1},
        {"num_antennas": 1, "phy": "waveform"},
        {"models": Models(mobility=on_top_of_the_aps)},
    ],
)
def test_awkward_geometry_gives_finite_results(play, odd, localization):
    delivered = 0
    for envs, info in play(
        "isac", worlds=2, frames=5, audit=True, record=True, localization=localization, **odd
    ):
        assert all(np.isfinite(values).all() for values in info.values())
        assert np.isfinite(envs.last_fixes_m[envs.last_outcome.scheduled]).all()
        delivered += info["delivered"].sum()
    assert delivered > 0


@pytest.mark.parametrize("site", [{"num_aps": 1}, {"num_aps": 2, "num_antennas": 1}])
def test_a_site_that_can_locate_nobody_is_refused(site):
    with pytest.raises(ScenarioError, match="cannot locate"):
        GoiaEnv("isac", **site)


def test_fixes_are_nan_without_one_and_need_a_record():
    env = GoiaEnv()
    env.reset(seed=0)
    env.step([0])
    assert env.last_fixes_m.shape == (50, 2)
    assert np.isnan(env.last_fixes_m).all()
    envs = GoiaVectorEnv(2, "isac")
    envs.reset(seed=0)
    with pytest.raises(GoiaError, match="record=True"):
        _ = envs.last_fixes_m


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"ap_positions_m": [(-5, 0), (5, 0)], "tx_power_dbm": 20},
        {"ap_positions_m": [(0, 0), (30, 0), (0, 30)]},
        {"tx_power_dbm": -20, "peb_target_m": 30, "mean_size_bytes": 10},
    ],
)
def test_the_quick_search_finds_what_the_thorough_one_does(fields):
    envs = GoiaVectorEnv(48, "isac", threads=1, **fields)
    envs.reset(seed=0)
    scope, worse = simulator_of(envs)._scopes[0], []
    for _ in range(10):
        count = envs.step(np.full((48, 1), 0.04))[4]["successes"].sum()
        packets = scope["packets"]
        found, packets.unsettled[:] = packets.misfits[:count].copy(), True
        search_thoroughly(count, *(scope[name] for name in SOLVER_ARGUMENTS))
        worse.append(np.mean(found > packets.misfits[:count] + 2))
    assert np.mean(worse) < 1e-3


@pytest.mark.parametrize("preset", ["isac", "paper"])
@pytest.mark.parametrize(("y", "bearing"), [(0, 90), (9, 90), (0, 89), (0, -90)])
def test_a_layout_with_a_mirror_image_is_refused(preset, y, bearing):
    layout = {"ap_positions_m": [(-60, y), (0, y), (60, y)], "ap_bearings_deg": [bearing] * 3}
    with pytest.raises(ScenarioError, match=r"mirror image|cannot locate a UE"):
        GoiaVectorEnv(1, preset, **layout)
    assert GoiaVectorEnv(1, preset, localization="none", **layout).num_aps == 3


def test_aps_along_a_wall_have_no_mirror_image_inside(means):
    layout = {"ap_positions_m": [(-60, -100), (0, -100), (60, -100)], "ap_bearings_deg": [90] * 3}
    totals = means("isac", worlds=8, frames=20, audit=True, **layout)
    assert totals["squared_error_m2"] / totals["scheduled"] < 1.5**2
