import numpy as np
import pytest

from goia_env import GoiaError, Scenario, phy, sites

SCENARIO = Scenario(area_side_m=40, area_depth_m=20, carrier_hz=3.5e9, antenna_gain_dbi=0)
WAVELENGTH_M = 299_792_458 / 3.5e9
RACKS = [(-12, -2, -1, 1, 4), (4, 6, -8, 5, 6)]


def one_link(hall, ap, ue):
    return [values[0, 0] for values in hall(np.array([ap]), np.array([ue]), SCENARIO)]


def test_the_direct_path_is_the_papers_free_space():
    aps, ue = np.insert(phy.ap_positions(SCENARIO), 2, 3, axis=1), np.array([[3.0, -4, 3]])
    paths = sites.Hall()(aps, ue, SCENARIO)
    assert paths.amplitudes.shape == (1, 4, 63)
    assert paths.amplitudes[..., 0] ** 2 == pytest.approx(
        phy.free_space_gains(ue[:, :2], SCENARIO), rel=1e-9, abs=0
    )
    ends = aps + paths.directions[0, :, 0] * paths.lengths_m[0, :, :1]
    assert ends == pytest.approx(np.repeat(ue, 4, axis=0))


def test_the_floor_swallows_a_vertical_field_at_brewsters_angle_and_a_wall_does_not():
    reach = 3 * np.sqrt(5.24)  # heights of 2 and 1 m
    amplitudes, lengths, directions = one_link(sites.Hall(), (0, 0, 2), (reach, 0, 1))
    reflections = np.abs(amplitudes) * 4 * np.pi * lengths / WAVELENGTH_M
    floor = np.argmin(np.abs(lengths - np.hypot(reach, 3)))
    wall = np.argmin(np.abs(lengths - np.hypot(40 - reach, 1)))
    assert reflections[floor] < 0.03
    assert directions[floor, 2] == pytest.approx(-3 / lengths[floor])
    assert reflections[wall] == pytest.approx((5.24**0.5 - 1) / (5.24**0.5 + 1), rel=0.02)


def test_a_path_is_blocked_exactly_if_walking_along_it_enters_a_rack():
    rng, size = np.random.default_rng(0), np.array([40, 20, 10])
    for ue in (-7, -3, 1.5), (8, 2, 1.5), (1, 7, 0.5), (-15, 0, 5):
        ap = (*rng.uniform(-9, 9, 2), 8)
        amplitudes, lengths, directions = one_link(sites.Hall(10, RACKS), ap, ue)
        at, entered = np.tile(np.add(ap, [20, 10, 0]), (63, 1)), np.zeros(63, bool)
        steps = directions * lengths[:, None] / 3000
        for _ in range(3000):
            at += steps
            bounced = (at < 0) | (at > size)
            at, steps[bounced] = size - np.abs(size - np.abs(at)), -steps[bounced]
            x, y, z = (at - [20, 10, 0]).T
            for x0, x1, y0, y1, height in RACKS:
                entered |= (x0 < x) & (x < x1) & (y0 < y) & (y < y1) & (z < height)
        assert at - [20, 10, 0] == pytest.approx(np.tile(ue, (63, 1)), abs=1e-6)
        assert 0 < entered.sum() < 63
        assert np.sum(entered != (amplitudes == 0)) <= 1  # a step can skip a corner
        assert not amplitudes[entered].any()


def test_no_path_reaches_into_a_rack():
    assert not one_link(sites.Hall(10, RACKS), (0, 5, 8), (-5, 0, 1.5))[0].any()


@pytest.mark.parametrize(
    "racks", [[(1, 0, 0, 1, 4)], [(0, 1, 0, 1)], (0, 1, 0, 1, 4), [(0, 1, 0, 1, np.inf)], "shelf"]
)
def test_a_bad_rack_is_refused(racks):
    with pytest.raises(GoiaError, match=r"list of \(x0, x1, y0, y1, height\)"):
        sites.Hall(racks=racks)


@pytest.mark.parametrize(
    ("ap", "ue", "message"),
    [
        ((0, 0, 12), (1, 5, 1), "An AP at .* is outside the hall.* ap_height_m"),
        ((0, 0, 8), (1, 5, -1), "A UE at .* is outside the hall"),
        ((5, 0, 3), (1, 5, 1), r"An AP at \(5, 0, 3\) is inside a rack"),
    ],
)
def test_everybody_must_be_in_the_hall(ap, ue, message):
    with pytest.raises(GoiaError, match=message):
        one_link(sites.Hall(10, RACKS), ap, ue)
