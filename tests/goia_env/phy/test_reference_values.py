"""Three positions worked out by a separate implementation of the model."""

import numpy as np
import pytest

from goia_env import Scenario, phy

PAPER = Scenario()


@pytest.mark.parametrize(
    ("position", "gains_db", "efficiency", "own_speb", "worst_speb", "com_res", "loc_res"),
    [
        ((0, 0), [-86.704] * 4, 4.70918, 2.51097, 17.37815, 25, 18),
        ((30, -40), [-87.812, -89.706, -86.938, -82.138], 5.06422, 2.55614, 10.46702, 23, 11),
        ((-70, -60), [-91.642, -88.379, -74.399, -89.023], 6.96101, 6.18994, 27.08351, 17, 28),
    ],
)
def test_position(position, gains_db, efficiency, own_speb, worst_speb, com_res, loc_res):
    gains = phy.free_space_gains(position, PAPER)
    assert 10 * np.log10(gains) == pytest.approx(gains_db, abs=5e-4)
    assert phy.spectral_efficiency(gains, PAPER) == pytest.approx(efficiency, abs=5e-6)
    assert phy.speb(position, gains, PAPER) == pytest.approx(own_speb, abs=5e-6)
    assert phy.speb((-100, -100), gains, PAPER) == pytest.approx(worst_speb, abs=5e-6)
    assert phy.communication_res(1024, gains, PAPER) == com_res
    assert phy.localization_res(gains, PAPER) == loc_res
    assert phy.demand_res(1024, gains, PAPER) == max(com_res, loc_res)


def test_worst_case_is_the_first_of_four_tied_corners():
    assert phy.worst_case_position(PAPER).tolist() == [-100, -100]


def test_worst_case_rule_is_lopsided():
    gains = phy.free_space_gains([(-70, -60), (70, -60)], PAPER)
    assert phy.localization_res(gains, PAPER).tolist() == [28, 3]


def test_frame_timing():
    assert (PAPER.num_push_res, PAPER.num_pull_res) == (50, 125)
    assert PAPER.frame_duration_s == pytest.approx(2.748e-3, abs=1e-6)
    assert PAPER.max_step_m == pytest.approx(0.0153, abs=1e-4)
