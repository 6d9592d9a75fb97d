"""The hall, its fading, and the metrics of the field, in whole frames."""

import numpy as np
import pytest
from scipy import stats

from goia_env import GoiaVectorEnv, Models, phy


def true_gains(play, theta, **keywords):
    """As a push model sees them, over the gains without fading: (frames, N, U, L)."""
    seen = []

    def spy(world, attempts):
        seen.append(attempts.gains / phy.path_gains(world.positions_m, world.scenario))
        return attempts.attempted

    models = Models(push=spy, path_gain=keywords.pop("path_gain", None))
    list(play(theta=theta, worlds=4, frames=25, models=models, **keywords))
    return np.array(seen)


@pytest.mark.parametrize("k_db", [7, -30])
def test_fading_is_rician_independent_and_the_same_for_every_policy(play, k_db):
    fades, k = true_gains(play, 0.5, rician_k_db=k_db, shadowing_db=4), 10 ** (k_db / 10)
    assert stats.kstest(2 * (k + 1) * fades.ravel(), stats.ncx2(2, 2 * k).cdf).pvalue > 0.01
    for axis in range(4):
        ordered = np.moveaxis(fades, axis, 0)
        assert abs(np.corrcoef(ordered[1:].ravel(), ordered[:-1].ravel())[0, 1]) < 0.03
    assert np.array_equal(fades, true_gains(play, 0.9, rician_k_db=k_db, shadowing_db=4))
    own = true_gains(play, 0.5, rician_k_db=k_db, shadowing_db=4, path_gain=phy.path_gains)
    assert np.array_equal(fades, own)


def test_the_audit_meets_the_frames_own_fades(means):
    totals = means("isac", audit=True, rician_k_db=-30)
    assert totals["rate_misses"] / totals["scheduled"] < 0.001


def test_factory_keeps_the_promise_inside_its_hall(play):
    totals = np.zeros(3)
    for envs, info in play("factory", 0.92, worlds=32, audit=True, record=True):
        totals += [info[key].sum() for key in ("scheduled", "peb_misses", "rate_misses")]
        reach = np.abs(envs.last_outcome.positions_m).max(axis=(0, 1))
        assert np.all((reach <= [60, 30]) & (reach > [59, 29]))
    assert totals[1:].max() / totals[0] <= 0.005


@pytest.mark.parametrize("scenario", ["twin", "factory"])
def test_a_world_is_the_same_in_any_batch(scenario):
    def last_world(size):
        envs = GoiaVectorEnv(size, scenario, env_id="GoiaUeThreshold-v0", audit=True, threads=2)
        envs.reset(seed=range(100 - size, 100))
        for _ in range(8):
            observations, _, _, _, info = envs.step(
                np.full(envs.action_space.shape, -0.9 if scenario == "twin" else 0.8)
            )
        return [*observations[-1], *(values[-1] for values in info.values())]

    assert last_world(1) == last_world(67)


@pytest.mark.parametrize(
    "fields", [{}, {"push": "oracle", "num_ues": 150}, {"push": "irsa", "replicas": [0, 0, 1]}]
)
def test_age_energy_and_fairness(play, fields):
    ages = voi = 0
    for envs, info in play(
        frames=30, worlds=4, record=True, delivery="verified", tx_power_dbm=3, **fields
    ):
        last = envs.last_outcome
        ages, voi = np.where(last.delivered, 0, ages + 1), voi + last.values * last.delivered
        sent = (last.push_res >= 0).sum(axis=1) * len(fields.get("replicas", [1]))
        sent += (last.allocation >= 0).sum(axis=1)
        np.testing.assert_allclose(info["age_frames"], ages.mean(axis=1))
        np.testing.assert_allclose(info["energy_uj"], sent * 10**0.3 * 7 * (1e3 / 30e3 + 2.35e-3))
        np.testing.assert_allclose(info["fairness"], voi.mean(axis=1) ** 2 / (voi**2).mean(axis=1))
