"""Names that move in step, in sweeps and wherever else axes are taken."""

import numpy as np
import pytest

from goia_env import GoiaError
from goia_env._internal import derive_scenario, grid_points, read_axes, scenario_options
from goia_lab import Sweep, evaluate, sweep

SMALL = {"episodes": 4, "frames_per_episode": 5}
SLOTS, SPLITS = ("push_slots", "pull_slots"), [(1, 6), (2, 5), (3, 4)]


@pytest.mark.parametrize(
    "over",
    [
        {SLOTS: SPLITS},
        {SLOTS: np.array(SPLITS)},
        {SLOTS: zip(range(1, 4), range(6, 3, -1), strict=True)},
        {"push_slots, Pull-Slots": "1/6, 2/5, 3 / 4"},
        {"push_slots,pull_slots": ["1/6", [2, 5], "3/4"]},
    ],
)
def test_tied_names_are_one_axis_of_the_grid(over):
    axes = read_axes({"num_ues": [10, 20]} | over, {})
    expected = [(ues, *split) for ues in (10, 20) for split in SPLITS]
    for each in axes, read_axes(axes, {}):
        assert [tuple(point.values()) for point in grid_points(each)] == expected


def test_the_command_plays_each_step_and_its_folder_reads_back(goia, tmp_path):
    over = "--over", "push_slots,pull_slots=1/6,2/5,3/4", "theta=0.4,0.6"
    options = "goia", *over, "--episodes", 4, "--set", "frames_per_episode=5"
    assert goia("sweep", *options, "--workers", 1, "--out", tmp_path).returncode == 0
    results = Sweep.load(tmp_path)
    assert [(row["push_slots"], row["pull_slots"]) for row in results][::2] == SPLITS
    for row in results:
        alone = evaluate(f"goia:theta={row['theta']}", **SMALL, **{n: row[n] for n in SLOTS})
        assert row["voi"] == alone.rows[0]["voi"]
    assert goia("evaluate", *options, "--csv").stdout == results.to_csv()
    assert sweep("goia", results.axes, workers=1, **SMALL) == results


def test_an_option_or_a_list_can_be_tied_and_a_value_may_repeat(tmp_path):
    over = {"theta,load_levels": "0.4/[0.5,1],0.4/[1],0.6/[1]"}
    results = sweep("goia", over, out=tmp_path, workers=1, **SMALL)
    assert [(row["theta"], len(row["load_levels"])) for row in results] == [
        (0.4, 2),
        (0.4, 1),
        (0.6, 1),
    ]
    assert Sweep.load(tmp_path) == results


def test_a_printed_command_keeps_the_tie():
    axes = read_axes({SLOTS: SPLITS}, {})
    scenarios = [derive_scenario("paper", {}, point) for point in grid_points(axes)]
    assert scenario_options(scenarios, axes)[2:] == ["--over", "push_slots,pull_slots=1/6,2/5,3/4"]


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({SLOTS: "1/6,2"}, "takes 2 values at each step, not '2'"),
        ({SLOTS: [1, 6]}, "takes 2 values at each step, not 1"),
        ({SLOTS: "1:3:1"}, "takes 2 values"),
        ({SLOTS: ""}, "has no values"),
        ({SLOTS: "1/6,1/6"}, "twice"),
        ({SLOTS: "1/x"}, "pull_slots must be"),
        ({SLOTS: "1/6", "pull_slots": [3]}, "pull_slots is given twice"),
        ({"push_slots,pul_slots": "1/6"}, "Did you mean 'pull_slots'"),
        ({"push_slots,frames_per_episode": "1/6"}, "both set and swept"),
        ({"site,num_ues": "hall/6"}, "site cannot be tied"),
    ],
)
def test_a_bad_tie_is_named(over, message):
    with pytest.raises(GoiaError, match=message):
        sweep("goia", over, **SMALL)


@pytest.mark.parametrize("steps", [SPLITS, [(1, 6), (1, 5), (3, 4)]])
def test_a_plot_runs_along_the_steps_and_names_both_values(steps):
    results = sweep("goia", {SLOTS: steps, "theta": [0.4, 0.6]}, workers=1, **SMALL)
    (panel,) = results.figure("voi").axes
    assert [each.get_text() for each in panel.get_xticklabels()] == [f"{a}/{b}" for a, b in steps]
    assert panel.get_xlabel() == "push slots / pull slots"
    assert [*panel.lines[1].get_ydata()] == [row["voi"] for row in results][1::2]
    assert len(results.figure("voi", across="theta").axes[0].lines) == 3
    assert len(results.figure("voi", across="energy_uj").axes[0].lines) == 2
