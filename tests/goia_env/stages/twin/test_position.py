"""Driving UEs and the twin of their positions, against theory."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from goia_env import GoiaVectorEnv, ModelError, ScenarioError, load_scenario, observation_layout
from goia_env._internal import simulator_of
from goia_env.phy._geometry import site_cells
from goia_lab import evaluate

ADMISSION = "GoiaAdmission-v0"


def paths(play, *arguments, **keywords):
    """The UEs' positions in each frame, (frames, N, U, 2)."""
    frames = play("fleet", 1, *arguments, record=True, **keywords)
    return np.array([envs.last_outcome.positions_m for envs, _ in frames])


def test_driving_ues_stay_uniform_and_keep_to_their_speed(play):
    top_m = 20 / 3.6 * 0.5
    positions = paths(play, 10, 100, frame_period_s=0.5, area_side_m=100, area_depth_m=40)
    for axis, side in enumerate((100, 40)):
        assert (
            stats.kstest(positions[-1, ..., axis].ravel(), "uniform", (-side / 2, side)).pvalue
            > 0.01
        )
    steps = np.diff(positions, axis=0)
    lengths = np.linalg.norm(steps, axis=-1)
    assert lengths.max() <= top_m
    is_clear = np.all(np.abs(positions) < np.array([50, 20]) - top_m, axis=-1)  # of the walls
    last = is_clear[-2]
    assert stats.kstest(lengths[-1][last], "uniform", (0, top_m)).pvalue > 0.01
    headings = np.arctan2(*steps[-1][last].T)
    assert stats.kstest(headings, "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    turned = np.linalg.norm(np.diff(steps, axis=0), axis=-1) > 1e-9
    assert turned[is_clear[:-2] & is_clear[1:-1]].mean() == pytest.approx(-np.expm1(-0.1), rel=0.03)


def test_each_class_keeps_to_its_own_speed_and_has_its_own_distance(play):
    classes = {
        "carts": {"count": 30},
        "shelves": {"count": 10, "max_speed_kmh": 0, "peb_target_m": "none"},
    }
    positions = []
    for envs, info in play("fleet", 0.3, 4, 30, record=True, ue_classes=classes):
        positions.append(envs.last_outcome.positions_m)
        for key in ("twin_distance_m", "twin_error"):
            assert info[key] == pytest.approx(
                0.75 * info[f"{key}.carts"] + 0.25 * info[f"{key}.shelves"]
            )
    moved = np.ptp(positions, axis=0).max(axis=(0, 2)) > 0
    assert np.array_equal(moved, np.arange(40) < 30)
    assert simulator_of(envs).state.twin_variances[:, 30:] == pytest.approx(31 * 0.1**2)


def test_the_period_moves_brownian_ues_further_but_costs_no_energy(play):
    frame_s = load_scenario().frame_duration_s
    steps, energies = [], []
    for period in (None, 10 * frame_s):
        frames = [
            (e.last_outcome.positions_m, i)
            for e, i in play(frames=2, record=True, frame_period_s=period)
        ]
        steps.append(np.median(np.abs(frames[1][0] - frames[0][0])))
        energies.append(
            frames[0][1]["energy_uj"] / (frames[0][1]["attempts"] + frames[0][1]["used_res"])
        )
    assert steps[1] == pytest.approx(10 * steps[0], rel=0.01)
    assert energies[1] == pytest.approx(energies[0])


def blind_deliveries(**fields):
    """Each delivering UE's squared error on one axis and the twin's variance, under round robin."""
    found = []

    def collect(world):
        squared = np.mean((world.twin.mean - world.positions_m) ** 2, axis=2)
        found.append([each[world.last.delivered] for each in (squared, world.twin.variance)])
        return np.zeros(len(world))

    fields |= {"polled_res": 5, "num_ues": 40, "models": {"metrics": {"collect": collect}}}
    envs = GoiaVectorEnv(48, "fleet", env_id=ADMISSION, **fields)
    envs.reset(seed=0)
    for frame in range(100):
        envs.step(np.tile(np.arange(40) // 5 == frame % 8, (48, 1)))
    return np.concatenate(found, axis=1)


@pytest.mark.parametrize("localization", ["estimated", "none"])
def test_the_twins_squared_error_matches_its_variance_under_blind_deliveries(localization):
    squared, variances = blind_deliveries(localization=localization)
    assert len(squared) > 10_000
    assert np.mean(squared / variances) == pytest.approx(1, abs=0.06)
    assert variances.mean() < 0.05 if localization == "estimated" else variances.mean() > 0.4


def test_rows_follow_the_formulas_and_hide_the_odometrys_error():
    envs = GoiaVectorEnv(4, "fleet", env_id=ADMISSION, record=True, localization="none")
    layout, state = observation_layout(ADMISSION, "fleet"), simulator_of(envs).state
    envs.reset(seed=0)
    for frame in range(60):
        observations, reward, _, _, info = envs.step(
            np.tile(np.arange(200) % 12 == frame % 12, (4, 1))
        )
    row = dict(zip(layout.ue_features, np.moveaxis(layout.ues(observations), 2, 0), strict=True))
    more = state.velocities - state.reported_velocities
    assert row["voi"] == pytest.approx(1 - np.exp(-(row["gap_m"] ** 2) / 2), abs=1e-6)
    assert row["twin_deviation_m"] == pytest.approx(0.1 * np.sqrt(61))
    along = row["gap_m"] * row["velocity_gap_m"] * row["gap_alignment"]
    assert along == pytest.approx((state.gaps * more).sum(axis=1), abs=1e-4)
    # What separates the gap from the twin's true error is the odometry's noise, unknown to the UE.
    unknown = state.positions - state.twin_places - state.gaps
    assert unknown.std() == pytest.approx(0.1 * np.sqrt(61), rel=0.05)
    distances = np.linalg.norm(
        envs.last_outcome.positions_m - state.last_twin_places.swapaxes(1, 2), axis=2
    )
    assert info["twin_distance_m"] == pytest.approx(distances.mean(axis=1))
    assert -reward == pytest.approx(np.mean(1 - np.exp(-(distances**2) / 2), axis=1))


@pytest.mark.parametrize(
    ("env_id", "hidden"), [(ADMISSION, "twin_places"), ("GoiaUeThreshold-v0", "gaps")]
)
def test_no_row_changes_with_what_its_owner_cannot_know(env_id, hidden):
    seen = []
    for shift in (0, 3):
        envs = GoiaVectorEnv(2, "fleet", env_id=env_id)
        envs.reset(seed=0)
        getattr(simulator_of(envs).state, hidden)[:] += shift
        silence = np.full((2, 200), env_id != ADMISSION)
        seen.append([envs.step(silence)[0] for _ in range(3)])
    assert np.array_equal(*seen)


def test_fixes_pay_and_push_beats_polling():
    rules = ["goia:theta=0.45", "goca:theta=0.8", "poll", "lookahead:base=0.5,slope=0.02,ahead=12"]
    errors = [each.twin_error for each in evaluate(rules, "fleet", 30)]
    assert errors == pytest.approx([0.0445, 0.205, 0.0586, 0.0249], rel=0.1)


@pytest.mark.parametrize("localization", ["estimated", "tracked"])
@pytest.mark.parametrize("period_s", [0.01, 0.1, 1])
def test_driving_ues_meet_their_position_bound(means, localization, period_s):
    fields = {"localization": localization, "frame_period_s": period_s, "peb_target_m": 0.1}
    info = means("isac", worlds=16, audit=True, mobility="random_direction", **fields)
    assert info["peb_misses"] < 0.005 * info["scheduled"]


@pytest.mark.parametrize("period_s", [0.1, 1])
def test_on_a_site_nobody_enters_or_crosses_a_rack(play, period_s):
    scenario = load_scenario("fleet", site="hall", frame_period_s=period_s)
    positions, free = (
        paths(play, 10, 60, site="hall", frame_period_s=period_s),
        scenario.site.contents.free,
    )
    assert free.ravel()[site_cells(positions, scenario)].all()
    halfway = (positions[1:] + positions[:-1]) / 2
    assert free.ravel()[site_cells(halfway, scenario)].mean() > 0.998  # but for a cut corner
    visits = np.bincount(site_cells(positions[-1], scenario).ravel(), minlength=free.size)
    by_strip, strips = (
        np.add.reduceat(each.sum(axis=1), range(0, len(free), 5))
        for each in (visits.reshape(free.shape), free)
    )
    assert stats.chisquare(by_strip, strips * by_strip.sum() / strips.sum()).pvalue > 0.01


def test_the_twin_ignores_a_sites_far_off_fixes():
    hall = load_scenario("hall").site.contents
    is_wild = np.arange(hall.free.size).reshape(*hall.free.shape, 1) % 19 == 0
    echoing = dataclasses.replace(hall, errors_m=hall.errors_m + 20 * is_wild)
    plain, wild = (
        evaluate("lookahead", "fleet", 8, site=site, delivery="assumed")[0].twin_distance_m
        for site in (hall, echoing)
    )
    assert plain < wild < 1.25 * plain  # taken in, those fixes would add about a metre


def test_a_users_mobility_gives_the_twin_its_velocities(play):
    def eastwards(world):
        return np.stack(np.broadcast_arrays(0.5 * world.frame[:, None], np.arange(5.0)), axis=2)

    fields = {"mobility": "brownian", "num_ues": 5, "odometry_noise_m": 0, "polled_res": 5}
    frames = play("fleet", 0.01, 2, 6, models={"mobility": eastwards}, **fields)
    infos = [info for _, info in frames]
    assert [info["delivered"].tolist() for info in infos[:3]] == [[0, 0], [5, 5], [0, 0]]
    assert max(info["twin_distance_m"].max() for info in infos) < 1e-9
    with pytest.raises(ModelError, match="would override this scenario's mobility"):
        GoiaVectorEnv(1, "fleet", models={"mobility": eastwards})


@pytest.mark.parametrize(
    ("rule", "flaw"), [("wideband", "no fix"), ("worst_case", "no fix"), ("tracked", "twice")]
)
def test_a_localization_that_would_mislead_the_twin_is_refused(rule, flaw):
    with pytest.raises(ValueError, match=f"localization='{rule}'.*{flaw}.*'estimated'"):
        GoiaVectorEnv(1, "fleet", localization=rule)


@pytest.mark.parametrize(
    ("preset", "fields", "message"),
    [
        ("fleet", {"frame_period_s": 0.001}, r"a frame itself lasts 0.00274\d* s. Raise it"),
        ("fleet", {"frame_period_s": 40}, "crosses the whole area.*Lower it or frame_period_s"),
        ("field", {"mobility": "random_direction"}, "over fixed places. Keep mobility='brownian'"),
        ("paper", {"mean_leg_s": 1}, "needs mobility='random_direction'"),
        ("paper", {"odometry_noise_m": 1}, "needs voi_model='position'"),
    ],
)
def test_motion_that_cannot_work_is_refused_with_the_remedy(preset, fields, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario(preset, **fields)
