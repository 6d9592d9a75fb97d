import numpy as np
import pytest

from goia_env import Scenario, ScenarioError, phy


def random_geometry(seed):
    rng = np.random.default_rng(seed)
    aps = int(rng.integers(3, 7))
    scenario = Scenario(
        ap_positions_m=rng.uniform(-100, 100, (aps, 2)),
        ap_bearings_deg=rng.uniform(0, 360, aps),
        num_antennas=rng.integers(1, 6),
        num_subcarriers=rng.integers(2, 20),
        num_symbols=rng.integers(2, 15),
        num_rbs=rng.integers(2, 12),
        carrier_hz=rng.uniform(1e9, 3e10),
        subcarrier_spacing_hz=rng.uniform(15e3, 240e3),
    )
    return rng, scenario, rng.uniform(-100, 100, 2), 10 ** rng.uniform(-9.5, -7.5, aps)


def position_bound(fisher):
    scale = 1 / np.sqrt(np.diag(fisher))
    inverse = np.linalg.inv(fisher * np.outer(scale, scale)) * np.outer(scale, scale)
    return inverse[0, 0] + inverse[1, 1]


@pytest.mark.parametrize("seed", range(5))
def test_gradients_match_central_differences(seed):
    rng, scenario, position, gains = random_geometry(seed)
    aps = scenario.num_aps
    kappa = np.concatenate([position, gains, rng.uniform(-3, 3, aps), [1e-7]])
    steps = np.concatenate([[1e-4] * 2, gains * 1e-5, [1e-5] * aps, [1e-13]])

    def at(function, k):
        settings = {"phases_rad": k[2 + aps : -1], "clock_offset_s": k[-1], "resource_block": 1}
        return function(k[:2], k[2 : 2 + aps], scenario, **settings)

    gradients = at(phy.channel_gradients, kappa)
    assert gradients.shape[1] == 2 * aps + 3
    for column, step in zip(gradients.T, np.diag(steps), strict=True):
        change = at(phy.channel, kappa + step) - at(phy.channel, kappa - step)
        numerical = change.ravel() / (2 * step.sum())
        assert np.linalg.norm(numerical - column) < 1e-6 * np.linalg.norm(column)


@pytest.mark.parametrize("seed", range(20))
def test_closed_form_matches_the_full_matrix(seed):
    _, scenario, position, gains = random_geometry(seed)
    full = position_bound(phy.fisher_matrix(position, gains, scenario))
    assert phy.speb(position, gains, scenario) == pytest.approx(full, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_bound_on_a_set_of_res_matches_the_sum_of_their_matrices(seed):
    rng, scenario, position, gains = random_geometry(seed)
    res = rng.choice(scenario.num_pull_res, rng.integers(2, 10), replace=False)
    fisher = sum(
        phy.fisher_matrix(position, gains, scenario, resource_block=re % scenario.num_rbs)
        for re in res
    )
    bound = phy.speb(position, gains, scenario, res=res)
    assert bound == pytest.approx(position_bound(fisher), rel=1e-6)


@pytest.mark.parametrize(("target_m", "num_rbs"), [(1, 25), (0.2, 25), (0.5, 3), (1, 1)])
def test_wideband_rule_takes_the_fewest_res_that_meet_the_target(target_m, num_rbs):
    scenario = Scenario(localization="wideband", peb_target_m=target_m, num_rbs=num_rbs)
    gains = phy.free_space_gains(np.random.default_rng(0).uniform(-100, 100, (20, 2)), scenario)
    corner = phy.worst_case_position(scenario)
    for row, count in zip(gains, phy.localization_res(gains, scenario), strict=True):
        assert phy.speb(corner, row, scenario, res=range(count)) <= target_m**2
        assert count == 1 or phy.speb(corner, row, scenario, res=range(count - 1)) > target_m**2


def test_worst_case_position_is_no_easier_than_any_other_grid_point():
    _, scenario, _, _ = random_geometry(3)
    points = [phy.worst_case_position(scenario)]
    points += [(x, y) for x in range(-100, 101, 50) for y in range(-100, 101, 50)]
    bounds = [
        position_bound(phy.fisher_matrix(point, phy.free_space_gains(point, scenario), scenario))
        for point in points
    ]
    assert bounds[0] >= max(bounds) * (1 - 1e-6)


@pytest.mark.parametrize(
    "fields",
    [
        {"num_aps": 1},
        {"num_aps": 1, "num_antennas": 1},
        {"num_aps": 2, "num_antennas": 1},
        {"num_antennas": 1, "num_subcarriers": 1},
        {"ap_positions_m": [(-50, 0), (0, 0), (50, 0)]},
        {"ap_positions_m": [(10, 10)] * 3},
    ],
)
def test_a_singular_geometry_is_refused(fields):
    with pytest.raises(ScenarioError, match=r"singular.*localization='none'"):
        phy.worst_case_position(Scenario(**fields))


@pytest.mark.parametrize("side_m", [10, 20_000])
def test_a_regular_geometry_is_accepted_at_any_scale(side_m):
    assert np.abs(phy.worst_case_position(Scenario(area_side_m=side_m))).max() <= side_m / 2
