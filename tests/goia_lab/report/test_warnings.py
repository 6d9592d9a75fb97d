"""A metric that says less than it seems to carries a warning, wherever it is shown."""

import json

import numpy as np
import pytest

from agents import train
from goia_env import FieldRecording, TraceTraffic, sites
from goia_env._internal import METRICS, Metric, Tally
from goia_lab import Sweep, evaluate, sweep
from goia_lab._report.statistics import estimates
from goia_lab._report.warnings import metric_warnings

LENGTH = "measures the episode's length"


def test_age_and_fairness_get_a_note_until_they_settle():
    policies = ["goia:theta=0.78", "adaptive"]
    short, long = (evaluate(policies, "bursty", 2, frames_per_episode=n) for n in (100, 2000))
    assert long[0].age_frames > 1.5 * short[0].age_frames
    line = f"age_frames, fairness of goia:theta=0.78, adaptive: much of this {LENGTH}"
    assert line in str(short)
    assert LENGTH in json.loads(short.to_json())["results"][1]["note"]
    assert LENGTH not in short.to_latex("voi")
    assert LENGTH not in str(long) + str(evaluate("goia", episodes=2))


def test_a_twin_of_positions_that_has_not_settled_gets_a_note():
    short, long = (evaluate("goca:theta=0.8", "fleet", 2, frames_per_episode=n) for n in (100, 400))
    assert long[0].twin_distance_m > 1.8 * short[0].twin_distance_m  # a random walk's would double
    assert "twin_distance_m" in short[0].cautions["episode_length"]
    assert "never settles" in str(long)
    assert "easier" not in str(long)
    assert "never settles" not in str(evaluate("goia", "fleet", 2))


def test_a_sweep_keeps_its_warnings_and_shows_those_on_what_it_draws(goia, tmp_path, monkeypatch):
    monkeypatch.setattr("goia_lab._sweep.plot.PrintableFigure.saved_as", lambda *_, **__: b"")
    results = sweep("goia", {"num_ues": [20, 400]}, episodes=2, workers=1, out=tmp_path)
    assert str(results).count(LENGTH) == str(Sweep.load(tmp_path)).count(LENGTH) == 1
    assert LENGTH in goia("plot", tmp_path, "--figure", "fairness").stdout
    assert LENGTH not in goia("plot", tmp_path, "--figure", "voi").stdout


@pytest.mark.parametrize("expected_events", [1, 3, 8, 15, 60])
def test_the_interval_of_a_rare_event_covers_or_carries_a_warning(expected_events):
    random, figure = np.random.default_rng(0), Metric("x", "x", "a", "b", "share")
    truth, silent_misses, warnings = expected_events / (40 * 800), 0, 0
    for _ in range(400):
        totals = {"x": Tally(figure, 1.0 * random.binomial(800, truth, 40), np.full(40, 800.0))}
        interval, warned = estimates(totals)["x_ci95"], metric_warnings([totals], 100)
        warnings += bool(warned)
        silent_misses += bool(interval and not warned and not interval[0] < truth < interval[1])
    assert silent_misses < 0.08 * 400
    assert warnings < 8 or expected_events < 60


@pytest.mark.parametrize("episodes", [40, 1000])
def test_an_rmse_with_rare_gross_errors_covers_or_carries_a_warning(episodes):
    """As on `factory`: one episode in a hundred has ten times the usual squared errors."""
    random, figure, silent_misses = np.random.default_rng(0), METRICS["position_rmse_m"], 0
    for _ in range(200):
        squares = random.chisquare(800, episodes) + 7200 * random.binomial(1, 0.01, episodes)
        totals = {figure.name: Tally(figure, squares, np.full(episodes, 800.0))}
        low, high = estimates(totals)["position_rmse_m_ci95"]
        silent_misses += not (low < 1.09**0.5 < high or metric_warnings([totals], 100))
    assert silent_misses < 10


def test_an_agent_that_trained_elsewhere_gets_a_note():
    elsewhere, at_home = (
        evaluate("pretrained:bursty", scenario, 1, frames_per_episode=2)[0].note
        for scenario in ("paper", "bursty")
    )
    assert "pretrained:bursty was trained on bursty, and plays another scenario" in elsewhere
    assert "was trained on" not in at_home


@pytest.mark.filterwarnings("error")
def test_a_rule_with_the_options_for_another_scenario_gets_a_note():
    rules = ["density", "density:slope=0.02", "goia"]
    notes = [each.note for each in evaluate(rules, episodes=1, num_ues=20)]
    assert ["write density:best" in note for note in notes] == [True, False, False]
    assert "density:best" not in evaluate("density", episodes=1, frames_per_episode=5)[0].note


def test_a_search_that_ends_on_an_edge_says_so_once():
    quiet = {"reward": lambda world: -1.0 * world.last.attempted.sum(axis=1)}
    arguments = {"episodes": 2, "models": quiet, "frames_per_episode": 10}
    policy, note = "density:base=best,slope=-0.1", "base=best ended at 1, on the edge"
    assert str(evaluate(policy, num_ues=10, **arguments)).count(note) == 1
    assert f"at num_ues=10: {note}" in str(sweep(policy, {"num_ues": [10]}, **arguments))


def test_a_metric_that_stayed_0_may_be_a_rare_event():
    models = {"metrics": {"outages": lambda world: np.zeros(len(world))}}
    assert evaluate("goia", episodes=2, models=models)[0].cautions == {"rare_events": ["outages"]}


def test_a_table_says_which_agents_are_local_and_which_central(tmp_path):
    tiny = {"steps": 1, "progress": False, "num_ues": 3, "frames_per_episode": 2}
    agents = {
        kind: train(
            env_id="GoiaAdmission-v0", out=tmp_path / kind, settings={"policy": kind}, **tiny
        )
        for kind in ("local", "shared")
    }
    table = str(evaluate(agents | {"rule": "density"}, episodes=1))
    assert "local is local: " in table
    assert "shared is central: " in table
    assert "rule is" not in table


def test_a_few_spots_or_recorded_rows_get_a_note_since_all_episodes_share_them():
    small = {"episodes": 2, "frames_per_episode": 5, "num_ues": 3}
    coarse = sites.survey("hall", "hall", cell_m=30)
    located, unlocated = evaluate(["goia", "goca"], "hall", site=coarse, **small)
    assert f"few spots ({coarse.free.sum()})" in located.note
    assert "few spots" not in unlocated.note + evaluate("goia", "hall", **small)[0].note
    rows = np.random.default_rng(0).uniform(size=(20, 3))
    for scenario, models in (
        ("paper", {"traffic": TraceTraffic(rows, 100)}),
        ("field", {"field": FieldRecording(rows, rows[:3, :2])}),
    ):
        assert "same 20 recorded rows" in str(evaluate("goia", scenario, models=models, **small))


def test_a_footer_says_how_a_recording_was_read():
    rows = np.random.default_rng(0).uniform(size=(20, 3))
    recording = FieldRecording(rows, rows[:3, :2])
    small = {"episodes": 2, "frames_per_episode": 5, "models": {"field": recording}}
    evaluation = evaluate(["goia", "goca"], "field", num_ues=3, **small)
    swept = sweep("goia", {"theta": [0.2, 0.4]}, "field", num_ues=3, workers=1, **small)
    for table in str(evaluation), evaluation.to_latex(), str(swept):
        assert table.count(repr(recording).strip("<>")) == 1


def test_a_share_of_misses_says_when_it_counts_ues_that_need_no_position():
    def table(target):
        classes = {"robots": {"count": 5}, "meters": {"count": 45, "peb_target_m": target}}
        return evaluate("goia", "hall", 2, ue_classes=classes)

    assert "fix_miss_rate of goia: this also counts the UEs that need no" in str(table("none"))
    assert "need no position" not in str(table(3)) + table("none").to_latex("voi")


def test_any_policy_that_polls_is_told_that_polls_are_free():
    small = {"episodes": 2, "frames_per_episode": 3}
    assert "polled UEs is free" in str(evaluate("poll", **small))
    assert "polled UEs is free" in str(evaluate("goia", polled_res=10, **small))
    assert "polled UEs is free" not in str(evaluate("goia", **small))
