import numpy as np
import pytest

from goia_env import GoiaError, Scenario, phy

C = 299_792_458.0
SPACING_HZ, HEIGHT_M = 34 * 30e3, 6.5
SCENARIO = Scenario(area_side_m=120, area_depth_m=60, num_aps=6, carrier_hz=3.5e9)


def path(scenario, position, *, late_m=0.0, level=1.0, cosines=None, clock_m=0.0):
    """One path to each AP, written out from the paper's channel with the heights added."""
    offsets = position - phy.ap_positions(scenario)
    ranges = np.hypot(np.hypot(*offsets.T), HEIGHT_M)
    if cosines is None:
        cosines = np.sum(offsets * phy.array_axes(scenario), axis=1) / ranges
    amplitudes = level * C / scenario.carrier_hz / (4 * np.pi * ranges)
    frequencies = scenario.carrier_hz + SPACING_HZ * np.arange(96)
    delays = np.exp(-2j * np.pi * np.outer(ranges + late_m + clock_m, frequencies) / C)
    steering = np.exp(1j * np.pi * np.outer(cosines, np.arange(scenario.num_antennas)))
    return amplitudes[:, None, None] * delays[:, :, None] * steering[:, None, :]


def errors(channel_at, scenario=SCENARIO, places=20, height_m=HEIGHT_M):
    rng, found = np.random.default_rng(0), []
    noise = 10 ** ((scenario.noise_power_dbm - scenario.tx_power_dbm) / 10) / scenario.num_symbols
    for position in rng.uniform([-60, -30], [60, 30], (places, 2)):
        channel = channel_at(position, rng.uniform(-350, 350), rng)
        channel += np.sqrt(noise / 2) * (rng.normal(size=(*channel.shape, 2)) @ [1, 1j])
        fix = phy.locate_wideband(channel, scenario, spacing_hz=SPACING_HZ, height_m=height_m)
        found.append(np.linalg.norm(fix - position))
    return np.array(found)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("antennas", [1, 2, 8])
def test_direct_paths_give_centimetres_whatever_the_clock(antennas):
    scenario = SCENARIO.replace(num_antennas=antennas)
    assert rms(errors(lambda at, clock, _: path(scenario, at, clock_m=clock), scenario)) < 0.1


def test_the_heights_matter():
    assert rms(errors(lambda at, clock, _: path(SCENARIO, at, clock_m=clock), height_m=0)) > 0.3


def test_the_first_path_counts_and_not_the_strongest():
    def with_a_stronger_echo(at, clock, rng):
        echo = {"late_m": rng.uniform(10, 40, 6), "cosines": rng.uniform(-1, 1, 6), "level": 3}
        return path(SCENARIO, at, clock_m=clock) + path(SCENARIO, at, clock_m=clock, **echo)

    assert errors(with_a_stronger_echo).max() < 0.3


def test_blocked_and_silent_links_are_set_aside():
    def half_clear(at, clock, rng):
        echo = {"late_m": rng.uniform(5, 40, 6), "cosines": rng.uniform(-1, 1, 6)}
        channel, order = path(SCENARIO, at, clock_m=clock), rng.permutation(6)
        channel[order[:2]] = path(SCENARIO, at, clock_m=clock, **echo)[order[:2]]
        channel[order[2]] = 0
        return channel

    assert np.mean(errors(half_clear) < 0.5) >= 0.9


def test_weak_links_err_more_but_without_bias():
    weak = SCENARIO.replace(tx_power_dbm=-30)
    assert 0.1 < rms(errors(lambda at, clock, _: path(weak, at, clock_m=clock), weak)) < 0.6


def test_a_ue_that_nobody_hears_is_put_at_the_centre():
    faint = path(SCENARIO, np.array([40.0, 20]), level=1e-6)
    assert phy.locate_wideband(faint, SCENARIO, spacing_hz=SPACING_HZ).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("estimate", "scenario", "spacing_hz", "message"),
    [
        (np.ones((5, 96, 2)), SCENARIO, 1e6, r"shape \(L, n, M\) = \(6, n, 2\)"),
        (np.ones((6, 96)), SCENARIO, 1e6, "shape"),
        (np.zeros((6, 96, 2)), SCENARIO, 1e6, "all zero"),
        (np.full((6, 96, 2), np.nan), SCENARIO, 1e6, "not finite"),
        (np.ones((6, 96, 2)), SCENARIO, 0, "spacing_hz must be between"),
        (np.ones((6, 96, 2)), SCENARIO, 3e6, "repeat every 100 m"),
        (np.ones((1, 96, 2)), SCENARIO.replace(num_aps=1), 1e6, "two APs"),
    ],
)
def test_bad_input_is_named(estimate, scenario, spacing_hz, message):
    with pytest.raises(GoiaError, match=message):
        phy.locate_wideband(estimate, scenario, spacing_hz=spacing_hz)
