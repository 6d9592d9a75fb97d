import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from goia_env import Scenario, phy


def detector_law(gains, scenario):
    samples = scenario.num_subcarriers * scenario.num_antennas
    snr = 10 ** ((scenario.tx_power_dbm - scenario.noise_power_dbm) / 10)
    scale = 2 * samples * scenario.num_symbols * snr
    return stats.ncx2(2 * samples, scale * gains, scale=1 / scale)


def complex_noise(rng, power, shape):
    return np.sqrt(power / 2) * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


@pytest.mark.parametrize("gain", [1e-16, 1e-10, 1e-8])
@pytest.mark.parametrize(("subcarriers", "antennas"), [(12, 2), (2, 1), (1, 1)])
def test_sampled_estimates_follow_the_noncentral_chi_square(gain, subcarriers, antennas):
    scenario = Scenario(num_subcarriers=subcarriers, num_antennas=antennas)
    draws = phy.sample_gain_estimates(np.full((25_000, 4), gain), scenario, seed=1)
    assert stats.kstest(draws.ravel(), detector_law(gain, scenario).cdf).pvalue > 1e-3


@pytest.mark.parametrize("tx_power_dbm", [0, -20])
def test_waveform_and_sampled_environments_agree_in_distribution(tx_power_dbm):
    quantiles, estimates = {}, {}
    for mode in ("waveform", "sampled"):
        envs = gym.make_vec(
            "GoiaThreshold-v0", 300, phy=mode, tx_power_dbm=tx_power_dbm, record=True
        )
        envs.reset(seed=0)
        envs.step(np.zeros((300, 1)))
        outcome = envs.last_outcome
        gains = phy.free_space_gains(outcome.positions_m[outcome.heard], envs.scenario)
        estimates[mode] = outcome.gain_estimates[outcome.heard]
        quantiles[mode] = detector_law(gains, envs.scenario).cdf(estimates[mode])
        assert stats.kstest(quantiles[mode].ravel(), "uniform").pvalue > 1e-3
        between_aps = np.corrcoef(quantiles[mode].T) - np.eye(4)
        assert np.abs(between_aps).max() < 4 / np.sqrt(len(gains))
    assert not np.any(estimates["waveform"] == estimates["sampled"])
    assert stats.ks_2samp(*(each.ravel() for each in quantiles.values())).pvalue > 1e-3


def test_least_squares_recovers_a_noiseless_channel_and_averages_noise():
    scenario, rng = Scenario(), np.random.default_rng(0)
    gains = phy.free_space_gains((10, 20), scenario)
    response = phy.channel((10, 20), gains, scenario, phases_rad=[1, 2, 3, 4])
    symbols = np.exp(2j * np.pi * rng.random((12, 7)))
    clean = phy.received_signal(response, symbols, np.zeros((4, 12, 2, 7)), 2.0)
    np.testing.assert_allclose(phy.least_squares_estimate(clean, symbols, 2.0), response)
    np.testing.assert_allclose(phy.energy_detector(response), gains)

    noise = complex_noise(rng, 3.0, (200, 12, 2, 7))
    for used in (1, 7):
        error = phy.least_squares_estimate(noise[..., :used], symbols[:, :used], 2.0)
        assert np.mean(np.abs(error) ** 2) == pytest.approx(3.0 / 2.0 / used, rel=0.05)


@pytest.mark.parametrize(("tx_power_dbm", "antennas"), [(0, 2), (-15, 2), (-10, 4)])
def test_rate_matches_a_monte_carlo_of_maximum_ratio_combining(tx_power_dbm, antennas):
    scenario = Scenario(tx_power_dbm=tx_power_dbm, num_antennas=antennas)
    rng, trials = np.random.default_rng(0), 100_000
    power, noise_power = 10 ** (tx_power_dbm / 10), 10**-9.5
    gains = phy.free_space_gains((30, -40), scenario)
    response = phy.channel((30, -40), gains, scenario)[:, 5].ravel()
    shape = (trials, response.size)
    combiner = response + complex_noise(rng, noise_power / power, shape)
    symbols = np.exp(2j * np.pi * rng.random(trials))
    received = np.sqrt(power) * response * symbols[:, None] + complex_noise(rng, noise_power, shape)
    combined = (combiner.conj() * received).sum(axis=1)
    # Use and then forget: all but the mean effective channel counts as noise.
    known = np.mean(combined * symbols.conj())
    sinr = np.abs(known) ** 2 / np.mean(np.abs(combined - known * symbols) ** 2)
    assert 2 ** phy.spectral_efficiency(gains, scenario) - 1 == pytest.approx(sinr, rel=0.02)
