"""The rules for deadlines, age and scheduling, against theory and against separate prototypes."""

import numpy as np
import pytest

from baselines import make_baseline
from goia_env import GoiaError, load_scenario, observation_layout
from goia_lab import evaluate, sweep, ue_rows

ONE_RE = {"num_rbs": 1, "push_slots": 1, "localization": "none", "mean_size_bytes": 1}


@pytest.mark.parametrize(
    ("rule", "age"),
    [
        ("aloha:probability=0.02", 1 / (0.02 * 0.98**49)),
        ("threshold_aloha:probability=0.06,age=100", 76),
        ("poll", 25.5),
    ],
)
def test_the_age_of_information_agrees_with_theory(rule, age):
    fields = ONE_RE | {"voi_model": "age", "objective": "age", "frames_per_episode": 12_000}
    (result,) = evaluate(rule, episodes=8, audit=False, **fields)
    assert result.aoi_frames == pytest.approx(age, rel=0.03)
    assert result.reward == pytest.approx(-result.aoi_frames)


def test_barring_holds_back_only_new_readings_that_can_wait():
    rule = make_baseline("barring:base=0,slope=0,gain=0,hold=1")
    envs = rule.make_vec(8, "alarms", storm_probability=1)
    layout, (observations, _) = observation_layout(rule.env_id, "alarms"), envs.reset(seed=0)
    for frame in range(2):
        actions, _ = rule.predict(observations)
        waited = layout.ues(observations)[:, :300, layout.ue_features.index("waited")]
        assert np.array_equal(actions[:, :300], waited > 0)
        assert actions[:, :300].any() == (frame > 0)
        assert actions[:, 300:].mean() > 0.9  # the routine readings, which cannot wait
        observations, *_ = envs.step(actions)


def test_barring_does_not_hold_a_reading_that_the_next_would_push_out():
    patient = load_scenario("alarms", **{"ue_classes.routine.deadline_frames": 2})
    (as_shipped,), (waiting,) = (evaluate("barring", each, 4) for each in ("alarms", patient))
    assert waiting.metrics["voi.routine"] == pytest.approx(as_shipped.metrics["voi.routine"], 0.05)


def test_the_rules_on_alarms_agree_with_the_prototype():
    prototype = {  # VoI, the share of the alarms that is missed, and their latency
        "goia:theta=0.08": (2.11, 0.17, 1.99),
        "backoff:base=0.043,slope=0.0026": (2.09, 0.32, 1.82),
        "density:base=0.045,slope=0.0027": (2.29, 0.16, 1.98),
        "barring:base=0.0415,slope=0.0024,floor=0.18,gain=1.2,carry=0,hold=0": (2.43, 0.095, 2.01),
    }
    results = evaluate(list(prototype), "alarms", 60)
    for result, (voi, missed, latency) in zip(results, prototype.values(), strict=True):
        assert result.voi == pytest.approx(voi, rel=0.08)
        assert result.metrics["deadline_miss_rate.alarms"] == pytest.approx(missed, abs=0.04)
        assert result.metrics["latency_frames.alarms"] == pytest.approx(latency, rel=0.05)
        assert result.metrics["latency_p99_frames.alarms"] == 4
        assert result.metrics["latency_p99_frames.routine"] == 1
    assert max(results, key=lambda each: each.voi) is results[-1]


def test_backoff_halves_its_chance_with_each_collision_of_a_reading():
    fields = ONE_RE | {"num_ues": 6, "deadline_frames": 5, "queue_size": 5}
    rows = ue_rows("backoff:base=0,slope=0", episodes=30, **fields)
    pushes, lost, last = {0: [], 1: []}, {}, {}
    for row in rows:
        ue = row["episode"], row["ue"]
        lost[ue] = lost[ue] if last.get(ue) == row["value"] else 0
        pushes.get(lost[ue], []).append(row["attempted"])
        lost[ue], last[ue] = lost[ue] + (row["attempted"] and not row["heard"]), row["value"]
    assert np.mean(pushes[0]) == 1
    assert np.mean(pushes[1]) == pytest.approx(0.5, abs=0.08)


def test_the_rows_of_ues_have_the_latencies_ages_and_energies_of_the_metrics():
    fields = {"deadline_frames": 9, "queue_size": 3, "arrival_probability": 0.3, "push": "irsa"}
    (result,), rows = (f("goia:theta=0.05", episodes=3, **fields) for f in (evaluate, ue_rows))
    latencies = [row["latency_frames"] for row in rows if row["delivered"]]
    assert result.latency_frames == pytest.approx(np.mean(latencies))
    assert result.latency_p99_frames == np.quantile(latencies, 0.99, method="inverted_cdf") > 2
    assert np.array_equal(result.latency_counts[""], np.bincount(np.int64(latencies))[1:])
    assert result.aoi_frames == pytest.approx(np.mean([row["aoi_frames"] for row in rows]))
    assert result.energy_uj == pytest.approx(50 * np.mean([row["energy_uj"] for row in rows]))


def test_whittle_is_well_below_max_age_on_a_drifting_twin():
    max_age, whittle = evaluate(["max_age", "whittle"], "pull", 40)
    assert max_age.twin_error == pytest.approx(0.136, rel=0.05)
    assert whittle.twin_error < 0.92 * max_age.twin_error


def test_max_age_serves_equal_demands_in_a_round_robin():
    fields = {"size_model": "fixed", "mean_size_bytes": 1, "localization": "none", "num_rbs": 1}
    (result,) = evaluate("max_age", episodes=2, push_slots=0, frames_per_episode=1000, **fields)
    assert result.aoi_frames == pytest.approx(5.5, rel=0.01)  # 5 of the 50 UEs in each frame


def test_pull_gives_the_push_slots_to_the_pull_and_reaches_the_prototypes_error():
    (result,) = evaluate("pull", "field", 100, size_model="fixed")
    assert result.protocol == {"push_slots": 0, "pull_slots": 4, "scheduler": "twin"}
    assert result.twin_error < 0.0125
    assert make_baseline("pull").apply_protocol("pull", pull_slots=3).pull_slots == 3


def test_shared_res_beat_the_best_fixed_target_on_the_fleet():
    (fixed,) = evaluate("turned", "fleet", 20)
    (shared,) = evaluate("turned", "fleet", 20, peb_target_m=1, spare_res="shared")
    assert shared.delivery == "verified"
    assert shared.twin_error < 0.9 * fixed.twin_error


@pytest.mark.parametrize(
    ("rule", "scenario", "message"),
    [
        ("backoff", "paper", "here no reading waits"),
        ("pull", "twin", "size_model='fixed'"),
        ("goia", "pull", "push_slots=0"),
        ("density", "pull", "push_slots=0"),
    ],
)
def test_a_rule_that_cannot_play_says_why(rule, scenario, message):
    with pytest.raises(GoiaError, match=message):
        evaluate(rule, scenario, 1)


def test_whittles_powers_weigh_the_estimates_and_beat_the_index_on_a_saturating_error():
    tuned = make_baseline("whittle:step_power=-0.5,age_power=0.4,voi_power=1.5")
    index, better = evaluate(["whittle", tuned], "pull", 20)
    assert better.twin_error < 0.97 * index.twin_error
    rows = ue_rows("whittle:step_power=0,age_power=0,voi_power=1", "pull", frames_per_episode=5)
    estimates, actions = np.array(
        [(row["obs_voi_estimate"], row["action"]) for row in rows[-50:]]
    ).T
    assert actions == pytest.approx(estimates / estimates.max(), rel=1e-5)


def test_a_sweep_of_deadlines_has_the_misses_at_every_point():
    deadlines = {"ue_classes.alarms.deadline_frames": [1, 4, "none"]}
    results = sweep("barring", deadlines, "alarms", 8, workers=1)
    misses = [row["deadline_miss_rate.alarms"] for row in results]
    assert misses[0] > 0.5 > 0.2 > misses[1] > misses[2]
    assert "deadline misses, alarms" in str(results)
    assert "deadline misses, routine" not in str(results)
    assert results.figure("latency_p99_frames.alarms").axes[0].lines


def test_a_table_names_only_what_differs_from_the_presets_classes():
    results = evaluate("goia", "alarms", 1, **{"ue_classes.alarms.deadline_frames": 9})
    assert "Scenario: alarms with ue_classes.alarms.deadline_frames=9." in str(results)
