"""What the episodes cannot support is withheld, and notes say what a comparison must mention."""

import numpy as np
import pytest

from agents import train
from goia_env import FieldRecording, GoiaError
from goia_env._internal import METRICS, Metric, Tally
from goia_lab import evaluate, sweep
from goia_lab._report.statistics import difference_with_interval, estimates


def test_age_and_fairness_are_those_of_the_episode_however_short():
    (silent,) = evaluate("goia:theta=1", episodes=2, frames_per_episode=9)
    assert silent.age_frames == pytest.approx(np.mean(range(1, 10)))
    (result,) = evaluate("adaptive", "bursty", 2)
    assert result.fairness == pytest.approx(result.episode_values["fairness"].mean())


@pytest.mark.parametrize("expected_events", [1, 3, 8, 15, 60])
def test_the_interval_of_a_rare_event_covers_or_is_withheld(expected_events):
    random, metric = np.random.default_rng(0), Metric("x", "x", "a", "b", "share")
    truth, misses, withheld = expected_events / (40 * 800), 0, 0
    for _ in range(400):
        totals = {"x": Tally(metric, 1.0 * random.binomial(800, truth, 40), np.full(40, 800.0))}
        interval = estimates(totals)["x_ci95"]
        withheld += interval is None
        misses += bool(interval and not interval[0] < truth < interval[1])
    assert misses < 0.08 * 400
    assert withheld < 8 or expected_events < 60


@pytest.mark.parametrize("episodes", [40, 1000])
def test_the_interval_of_an_rmse_with_rare_gross_errors_covers_or_is_withheld(episodes):
    """As on `factory`: one episode in a hundred has ten times the usual squared errors."""
    random, metric, misses = np.random.default_rng(0), METRICS["position_rmse_m"], 0
    for _ in range(200):
        squares = random.chisquare(800, episodes) + 7200 * random.binomial(1, 0.01, episodes)
        totals = {metric.name: Tally(metric, squares, np.full(episodes, 800.0))}
        interval = estimates(totals)["position_rmse_m_ci95"]
        misses += bool(interval and not interval[0] < 1.09**0.5 < interval[1])
    assert misses < 10


def test_a_difference_that_two_episodes_decide_has_no_interval():
    first = np.random.default_rng(0).normal(size=100)
    assert difference_with_interval(first + (np.arange(100) < 2), first)[1] is None
    assert difference_with_interval(first + (np.arange(100) < 30), first)[1] is not None


def test_a_policy_is_refused_if_most_of_its_actions_are_clipped():
    class Scaled:
        def __init__(self, *actions):
            self.actions = np.array(actions)[:, None]

        def predict(self, observation, **_):
            return self.actions, None

    small = {"episodes": 3, "frames_per_episode": 2}
    with pytest.raises(GoiaError, match=r"66\.7% of its actions lay outside"):
        evaluate(Scaled(0, 40, 70), **small)
    with pytest.raises(GoiaError, match="of its actions lay outside"):
        sweep(Scaled(0, 40, 70), {"num_ues": [5]}, workers=1, **small)
    once, clipped = evaluate([Scaled(0, 0, -1.5), Scaled(0, 0, -1)], **small)
    assert once.voi == clipped.voi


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


def test_a_metric_that_stayed_0_may_be_a_rare_event():
    models = {"metrics": {"outages": lambda world: np.zeros(len(world))}}
    results = evaluate("goia", episodes=2, models=models)
    assert (results[0].outages, results[0].outages_ci95) == (0, None)
    assert "too few episodes or events" in str(results)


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


def test_a_table_says_that_a_rule_is_central():
    assert "fill is central: " in evaluate("fill", "twin", 1, frames_per_episode=2)[0].note


def test_a_footer_says_how_a_recording_was_read():
    rows = np.random.default_rng(0).uniform(size=(20, 3))
    recording = FieldRecording(rows, rows[:3, :2])
    small = {"episodes": 2, "frames_per_episode": 5, "models": {"field": recording}}
    evaluation = evaluate(["goia", "goca"], "field", num_ues=3, **small)
    swept = sweep("goia", {"theta": [0.2, 0.4]}, "field", num_ues=3, workers=1, **small)
    for table in str(evaluation), evaluation.to_latex(), str(swept):
        assert " ".join(table.split()).count(repr(recording).strip("<>")) == 1


def test_any_policy_that_polls_is_told_that_polls_are_free():
    small = {"episodes": 2, "frames_per_episode": 3}
    assert "polled UEs is free" in str(evaluate("poll", **small))
    assert "polled UEs is free" in str(evaluate("goia", polled_res=10, **small))
    assert "polled UEs is free" not in str(evaluate("goia", **small))
