import numpy as np
import pytest

from goia_env import GoiaError, Scenario, phy


def test_aps_stand_evenly_on_the_ring():
    corners = [[85, 85], [-85, 85], [-85, -85], [85, -85]]
    assert phy.ap_positions(Scenario()).tolist() == corners
    eight = phy.ap_positions(Scenario(num_aps=8))
    assert eight[::2].tolist() == corners
    assert eight[1::2].tolist() == [[0, 85], [-85, 0], [0, -85], [85, 0]]


def test_arrays_face_the_centre_and_a_central_one_faces_x():
    scenario = Scenario(ap_positions_m=[(0, 0), (30, 40), (-5, 0)])
    axes = phy.array_axes(scenario)
    assert np.abs(axes[0]) == pytest.approx([0, 1])
    assert (axes * phy.ap_positions(scenario)).sum(axis=1) == pytest.approx(0, abs=1e-12)


def test_steering_phase_is_pi_sine_of_the_angle_from_broadside():
    scenario = Scenario(ap_positions_m=[(0, 0)], num_antennas=4)
    angle = np.deg2rad(25)
    (steering,) = phy.steering_vectors((50 * np.cos(angle), 50 * np.sin(angle)), scenario)
    assert np.angle(steering[1:] / steering[:-1]) == pytest.approx(np.pi * np.sin(angle))


def test_channel_is_the_papers_kronecker_product():
    scenario, position, phases = Scenario(), np.array([12.0, -31.0]), np.array([0.3, 1, 2, -1])
    gains = phy.free_space_gains(position, scenario)
    delays = np.linalg.norm(position - phy.ap_positions(scenario), axis=1) / 299_792_458 + 2e-7
    assert phy.delays(position, scenario, 2e-7) == pytest.approx(delays, rel=1e-12)
    steering = phy.steering_vectors(position, scenario)
    expected = sum(
        np.sqrt(gains[ap])
        * np.exp(1j * phases[ap])
        * np.kron(
            np.eye(4)[ap],
            np.kron(np.exp(-2j * np.pi * np.arange(36, 48) * 30e3 * delays[ap]), steering[ap]),
        )
        for ap in range(4)
    )
    response = phy.channel(
        position, gains, scenario, phases_rad=phases, clock_offset_s=2e-7, resource_block=3
    )
    np.testing.assert_allclose(response.ravel(), expected, rtol=1e-10)


def test_gain_stops_growing_within_one_metre():
    gains = phy.free_space_gains([(85, 85), (85, 84), (85, 83)], Scenario())[:, 0]
    assert gains / gains[0] == pytest.approx([1, 1, 0.25])


def test_brownian_step_is_cut_to_the_top_speed_and_reflects():
    scenario = Scenario()
    step = scenario.max_step_m
    after = phy.brownian_step([(0, 0), (0, 0), (100, -100)], [(1, 0), (30, 40), (1, -2)], scenario)
    expected = [(step / 3, 0), (0.6 * step, 0.8 * step), (100 - step / 3, -100 + 2 * step / 3)]
    np.testing.assert_allclose(after, expected, rtol=1e-12)


def test_gains_in_decibels_are_refused():
    with pytest.raises(GoiaError, match="dB"):
        phy.spectral_efficiency([-86.7] * 4, Scenario())
