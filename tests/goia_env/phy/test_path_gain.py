import numpy as np
import pytest
from scipy import stats

from goia_env import Scenario, load_scenario, phy


def shadow_db(positions, **fields):
    shadowed = phy.path_gains(positions, Scenario(shadowing_db=4.3, **fields))
    return 10 * np.log10(
        shadowed / phy.free_space_gains(positions, Scenario(num_aps=shadowed.shape[-1]))
    )


def test_the_indoor_factory_law():
    scenario = Scenario(path_loss="inf_los", carrier_hz=3.5e9, ap_positions_m=[(0, 0)])
    distances = np.array([0.2, 1, 7, 60, 5000])
    gains = phy.path_gains(distances[:, None] * [0.6, 0.8], scenario)[:, 0]
    loss_db = 31.84 + 21.5 * np.log10(np.maximum(distances, 1)) + 19 * np.log10(3.5)
    np.testing.assert_allclose(10 * np.log10(gains), 2.15 - loss_db, atol=1e-10)


def test_each_map_is_gaussian_and_apart_from_the_others():
    maps = shadow_db(np.random.default_rng(0).uniform(-1e4, 1e4, (20_000, 2)))
    np.testing.assert_allclose(maps.std(axis=0), 4.3, rtol=0.02)
    np.testing.assert_allclose(np.corrcoef(maps.T), np.eye(4), atol=0.03)
    assert stats.kstest(maps[:, 0] / 4.3, "norm").pvalue > 0.01


@pytest.mark.parametrize("scale_m", [10, 37])
@pytest.mark.parametrize("apart", [0.1, 0.5, 1, 2, 5])
def test_the_correlation_falls_exponentially_on_one_site(scale_m, apart):
    random = np.random.default_rng(0)
    here, angles = random.uniform(-1e4, 1e4, (20_000, 2)), random.uniform(0, 2 * np.pi, 20_000)
    there = here + apart * scale_m * np.column_stack([np.cos(angles), np.sin(angles)])
    first, second = (shadow_db(points, shadowing_distance_m=scale_m) for points in (here, there))
    np.testing.assert_allclose((first * second).mean(axis=0) / 4.3**2, np.exp(-apart), atol=0.04)


def test_one_spot_is_gaussian_over_sites_and_depends_on_nothing_else():
    over_sites = np.ravel([shadow_db([3, 4], site_seed=seed) for seed in range(200)])
    assert stats.kstest(over_sites / 4.3, "norm").pvalue > 0.01
    among_others = shadow_db([[9, 9], [3, 4], [0, 1]], num_ues=7, num_aps=6)
    np.testing.assert_allclose(among_others[1, :4], over_sites[:4], atol=1e-9)


def test_the_default_aps_and_the_worst_case_follow_a_hall():
    hall = load_scenario("factory")
    expected = [(x, 25.5) for x in (51, 0, -51)] + [(x, -25.5) for x in (-51, 0, 51)]
    np.testing.assert_allclose(phy.ap_positions(hall), expected, atol=1e-12)
    assert np.all(np.abs(phy.worst_case_position(hall)) <= [60, 30])
    stepped = phy.brownian_step([0, 30], [0, 3], hall)
    np.testing.assert_allclose(stepped, [0, 30 - hall.max_step_m])
