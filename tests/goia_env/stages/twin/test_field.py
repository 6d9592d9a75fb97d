import numpy as np
import pytest
from scipy import spatial, stats

from goia_env import (
    FieldRecording,
    GoiaEnv,
    GoiaVectorEnv,
    ModelError,
    Models,
    ScenarioError,
    observation_layout,
)
from goia_env._internal import simulator_of

ADMISSION, UE_THRESHOLD = "GoiaAdmission-v0", "GoiaUeThreshold-v0"


def as_square(tiles, size):
    rows = tiles.swapaxes(-3, -2)
    lower = np.tril(rows.reshape(*rows.shape[:-2], -1)[..., :size, :size])
    return lower + np.tril(lower, -1).swapaxes(-1, -2)


def entries(env, observation):
    layout = observation_layout(env.env_id, env.scenario)
    return dict(zip(layout.ue_features, layout.ues(observation).T, strict=True))


def nearest_shares(places):
    ticks = np.arange(-99.9, 100, 0.2)
    grid = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    return np.bincount(spatial.KDTree(places).query(grid)[1], minlength=len(places)) / len(grid)


@pytest.mark.parametrize("env_id", [ADMISSION, UE_THRESHOLD])
def test_the_twin_and_the_rows_follow_a_textbook_kalman_filter(env_id):
    env, random = GoiaEnv("field", env_id=env_id), np.random.default_rng(0)
    observation, _ = env.reset(seed=3)
    state = simulator_of(env).state
    places, areas = state.positions[0].T.copy(), state.areas[0].copy()
    np.testing.assert_allclose(areas, nearest_shares(places), atol=2e-4)
    variance = 0.3 * 2.31**2 * np.pi * 60**2 / 2 / 320**2
    assert variance == pytest.approx(0.0884, abs=5e-5)
    steps = variance * np.exp(-spatial.distance.cdist(places, places, "sqeuclidean") / 7200)
    steps += 0.042**2 * np.eye(50)
    mean, covariance = np.zeros(50), np.zeros((50, 50))
    last_gap, activity, unserved, deliveries = np.zeros(50), np.zeros(50), np.zeros(50), 0
    for _ in range(30):
        mean, covariance = 0.98 * mean, 0.98**2 * covariance + steps
        field, reading = state.field[0].copy(), state.readings[0].copy()
        gap, spread = reading - mean, np.diag(covariance) + 0.01
        value, correlations = 1 - np.exp(-(gap**2) / 2), covariance**2 / np.outer(spread, spread)
        expected = {
            "voi": value,
            "gap_change": abs(gap - last_gap),
            "persistence": 2 * gap * last_gap / (gap**2 + last_gap**2),
            "area": areas,
            "uncertainty": spread,
            "influence": covariance**2 @ areas / spread**2,
            "crowding": correlations.sum(axis=1),
            "nearby_activity": activity,
            "unserved_value": unserved,
        }
        shown = entries(env, observation)
        assert len(shown.keys() & expected) == (8 if env_id == ADMISSION else 6)
        for name in shown.keys() & expected:
            np.testing.assert_allclose(shown[name], expected[name], 1e-5, 1e-9, err_msg=name)
        pushing = random.random(50) < 0.4
        observation, reward, *_, info = env.step(
            pushing if env_id == ADMISSION else 1 - 2 * pushing
        )
        last = env.last_outcome
        sensing = np.eye(50)[last.delivered]
        innovation = sensing @ covariance @ sensing.T + 0.01 * np.eye(len(sensing))
        gain = covariance @ sensing.T @ np.linalg.inv(innovation)
        mean, covariance = mean + gain @ sensing @ gap, covariance - gain @ sensing @ covariance
        errors = areas * (1 - np.exp(-((field - mean) ** 2) / 2))
        assert -reward == info["twin_error"] == pytest.approx(errors.sum(), rel=1e-8)
        np.testing.assert_allclose(state.ue_errors[0], errors, atol=1e-12)
        last_gap, activity = reading - mean, 0.6 * activity + correlations @ (value * last.heard)
        unserved = np.where(last.heard, value * ~last.delivered, unserved / 2)
        deliveries = max(deliveries, len(sensing))
    assert deliveries > 4  # more than one pass takes in


def test_with_blind_deliveries_the_errors_match_the_twins_own_covariance():
    many_small_puffs = {"puff_rate": 10, "puff_size": 0.4}  # the same variance, and lighter tails
    envs = GoiaVectorEnv(200, "field", env_id=ADMISSION, voi_aware=False, **many_small_puffs)
    envs.reset(seed=0)
    state, random, squares, claimed = simulator_of(envs).state, np.random.default_rng(0), 0, 0
    for _ in range(50):
        envs.step(random.random((200, 50)) < 0.15)
        squares += np.mean((state.field - state.twin_means) ** 2)
        claimed += np.einsum(
            "wuu->wu", as_square(state.twin_covariances, state.field.shape[1])
        ).mean()
    assert squares / claimed == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("env_id", [ADMISSION, UE_THRESHOLD])
def test_no_row_holds_what_its_owner_could_not_know(env_id):
    """The field changes at UEs that never push. Only their own rows may show it."""

    def rows(meddle):
        env = GoiaEnv("field", env_id=env_id)
        env.reset(seed=0)
        pushing, seen = np.arange(50) < 25, []
        for _ in range(10):
            simulator_of(env).state.field[0, 25:] += meddle
            observation = env.step(pushing if env_id == ADMISSION else 1 - 2 * pushing)[0]
            seen.append(entries(env, observation))
        return {name: np.array([each[name] for each in seen]) for name in seen[0]}

    plain, changed = rows(0), rows(0.3)
    differing = {name for name in plain if not np.array_equal(plain[name], changed[name])}
    assert differing == ({"voi", "gap_change", "persistence"} if env_id == ADMISSION else set())
    for name in plain:
        assert np.array_equal(plain[name][:, :25], changed[name][:, :25])


def test_clusters_are_gaussian_and_the_rest_is_uniform():
    envs = GoiaVectorEnv(300, placement="clustered", max_speed_kmh=0, cluster_spread_m=2)
    envs.reset(seed=0)
    places = simulator_of(envs).state.positions
    clustered, alone = places[..., np.arange(50) % 5 < 4], places[..., 4::5]
    by_cluster = clustered.reshape(300, 2, 10, 4)
    centres = by_cluster.mean(axis=2)
    assert by_cluster.var(axis=2, ddof=1).mean() == pytest.approx(4, rel=0.03)
    assert stats.kstest(centres.ravel(), "uniform", (-80, 160)).pvalue > 0.01
    assert stats.kstest(alone.ravel(), "uniform", (-100, 200)).pvalue > 0.01
    wide = GoiaVectorEnv(20, placement="clustered", cluster_spread_m=1000)
    wide.reset(seed=0)
    assert np.abs(simulator_of(wide).state.positions).max() <= 100


def test_ues_in_one_place_share_their_cell():
    env = GoiaEnv("field", cluster_spread_m=0, max_speed_kmh=0)
    env.reset(seed=0)
    areas = simulator_of(env).state.areas[0]
    assert areas.sum() == pytest.approx(1)
    assert len(np.unique(areas.round(12))) == 14


def recording(rows=30):
    random = np.random.default_rng(0)
    readings = random.normal(size=(rows, 6)).cumsum(axis=0)
    return FieldRecording(readings, random.random((6, 2)), held_out=0)


def test_an_episode_is_a_window_of_a_recording_from_an_exact_twin():
    recorded = recording()
    envs = GoiaVectorEnv(
        200, "field", models=Models(field=recorded), num_ues=6, frames_per_episode=20, record=True
    )
    envs.reset(seed=0)
    state = simulator_of(envs).state
    first = np.array(
        [np.flatnonzero(recorded.readings[:, 0] == m)[0] for m in state.twin_means[:, 0]]
    )
    assert set(first) == set(range(10))
    np.testing.assert_allclose(
        as_square(state.twin_covariances[0], state.field.shape[1]), recorded.step_covariance
    )
    np.testing.assert_allclose(state.places[0].T, recorded.positions_in(envs.scenario), atol=0.02)
    for frame in range(1, 21):
        envs.step(np.ones((200, 1)))
        assert np.array_equal(state.last_field, recorded.readings[first + frame])
    assert np.array_equal(state.last_twin, recorded.readings[first])  # nobody pushed


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"num_ues": 7}, "Set num_ues=6"),
        ({"frames_per_episode": 30}, "needs 31 rows.*have 30.*frames_per_episode=29"),
        ({"puff_rate": 1}, "would override this scenario's puff_rate=1"),
        ({"num_clusters": 2}, "would override this scenario's num_clusters=2"),
        ({"voi_model": "drift"}, "needs voi_model='field'"),
    ],
)
def test_what_cannot_go_with_a_recording_is_named(fields, message):
    with pytest.raises(ModelError, match=message):
        GoiaEnv(
            "field",
            models={"field": recording()},
            **{"num_ues": 6, "frames_per_episode": 9} | fields,
        )


def test_the_limit_of_ues_is_stated():
    with pytest.raises(ScenarioError, match="allows 1000"):
        GoiaEnv("field", num_ues=1001)
