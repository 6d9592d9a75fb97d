import numpy as np
import pytest

from goia_env import GoiaError, Scenario, ScenarioError, load_scenario, phy

IRREGULAR = [(-70, -50), (10, 65), (80, -20), (5, -15), (-55, 40)]


def estimate_of(position, scenario, block, random, noise=1.0):
    """The paper's channel, written out again, with the noise that T symbols leave."""
    offsets = position - phy.ap_positions(scenario)
    distances = np.hypot(*offsets.T)
    cosines = (offsets * phy.array_axes(scenario)).sum(axis=1) / distances
    delays = distances / 299_792_458 + random.uniform(-1e-6, 1e-6)
    hertz = (block * 12 + np.arange(12)) * scenario.subcarrier_spacing_hz
    phases = (
        random.uniform(0, 2 * np.pi, (len(delays), 1, 1))
        - 2 * np.pi * np.outer(delays, hertz)[..., None]
        + np.pi * cosines[:, None, None] * np.arange(scenario.num_antennas)
    )
    deviation = noise * np.sqrt(10 ** ((-95 - scenario.tx_power_dbm) / 10) / 7 / 2)
    clean = np.sqrt(phy.path_gains(position, scenario))[:, None, None] * np.exp(1j * phases)
    return clean + deviation * (random.normal(size=(*phases.shape, 2)) @ [1, 1j])


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"tx_power_dbm": -9},
        {"tx_power_dbm": 25, "subcarrier_spacing_hz": 480e3},
        {"ap_positions_m": IRREGULAR, "num_antennas": 4},
        {"num_aps": 3, "num_antennas": 8},
        {"preset": "factory"},
    ],
    ids=str,
)
def test_the_fix_is_as_good_as_the_bound(fields):
    scenario, random = load_scenario(fields), np.random.default_rng(0)
    positions = random.uniform(-0.5, 0.5, (1000, 2)) * scenario.area_size_m
    fixes = [
        phy.locate(
            estimate_of(position, scenario, index % 25, random), scenario, resource_block=index % 25
        )
        for index, position in enumerate(positions)
    ]
    errors = np.linalg.norm(fixes - positions, axis=1)
    bounds = np.sqrt(phy.speb(positions, phy.path_gains(positions, scenario), scenario))
    assert np.sqrt(np.mean(errors**2) / np.mean(bounds**2)) == pytest.approx(1, abs=0.15)
    assert np.mean(errors > 4 * bounds) <= 0.01
    assert np.all(np.abs(fixes) <= np.divide(scenario.area_size_m, 2))


@pytest.mark.parametrize(
    "position", [(95, 97), (-99, 88), (75, 95), (0, 0), (100, -100), (85, 85.5)]
)
def test_without_noise_it_is_exact_also_behind_and_beside_an_ap(position):
    estimate = estimate_of(np.array(position), Scenario(), 3, np.random.default_rng(0), noise=0)
    np.testing.assert_allclose(
        phy.locate(estimate, Scenario(), resource_block=3), position, atol=0.01
    )


@pytest.mark.parametrize("noise", [1, 1.3], ids=["silent", "false alarms"])
def test_an_ap_that_holds_only_noise_changes_no_fix(noise):
    scenario, random, errors = Scenario(), np.random.default_rng(0), []
    three = Scenario(ap_positions_m=phy.ap_positions(scenario)[1:])
    for position in random.uniform(-100, 100, (400, 2)):
        estimate = estimate_of(position, scenario, 0, random)
        estimate[0] = noise * np.sqrt(10**-9.5 / 14) * (random.normal(size=(12, 2, 2)) @ [1, 1j])
        fixes = phy.locate(estimate, scenario), phy.locate(estimate[1:], three)
        errors.append(np.sum((fixes - position) ** 2, axis=1))
    with_it, without_it = np.sqrt(np.mean(errors, axis=0))
    assert with_it <= 1.1 * without_it


def test_bad_input_is_named():
    for estimate, keywords, message in (
        (np.ones((4, 2, 12)), {}, r"\(4, 12, 2\)"),
        (np.zeros((4, 12, 2)), {}, "all zero"),
        (np.full((4, 12, 2), np.nan), {}, "finite"),
        (np.ones((4, 12, 2)), {"resource_block": 25}, "resource_block"),
    ):
        with pytest.raises(GoiaError, match=message):
            phy.locate(estimate, Scenario(), **keywords)
    with pytest.raises(ScenarioError, match="cannot locate"):
        phy.locate(np.ones((1, 12, 2)), Scenario(num_aps=1))
    with pytest.raises(GoiaError, match="position_m"):
        phy.localization_res(np.ones(4), load_scenario("isac"))


@pytest.mark.parametrize(("num_rbs", "target"), [(25, 1), (25, 0.2), (6, 0.3), (1, 1)])
def test_q_loc_is_the_fewest_res_for_the_worst_start_and_end_of_the_ellipse(num_rbs, target):
    scenario = load_scenario("isac", num_rbs=num_rbs, peb_target_m=target)
    for position in np.random.default_rng(0).uniform(-100, 100, (6, 2)):
        gains = phy.path_gains(position, scenario)
        fisher = phy.fisher_matrix(position, gains, scenario)
        unit = np.outer(*[np.diag(fisher) ** -0.5] * 2)
        variances, axes = np.linalg.eigh((np.linalg.inv(fisher * unit) * unit)[:2, :2])
        ends = 3 * (axes * np.sqrt(variances)).T
        points = position + np.vstack([[0, 0], ends, -ends])
        count = int(phy.localization_res(gains, scenario, position_m=position))
        enough, one_fewer = (
            max(
                phy.speb(points, gains, scenario, res=start + np.arange(n)).max()
                for start in range(num_rbs)
            )
            for n in (count, count - 1)
        )
        assert enough <= target**2 < one_fewer
