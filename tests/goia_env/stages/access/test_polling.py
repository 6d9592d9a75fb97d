"""Polled REs, against the rule's own words and the contention that `mac` resolves."""

import itertools

import numpy as np
import pytest

from baselines import Adaptive, Poll, make_baseline
from goia_env import (
    GoiaError,
    GoiaVectorEnv,
    ModelError,
    Models,
    ScenarioError,
    load_scenario,
    mac,
    observation_layout,
    phy,
)
from goia_lab import evaluate


@pytest.mark.parametrize(("ues", "polled"), [(5, 2), (75, 50), (23, 7), (12, 4), (20, 50), (9, 9)])
def test_the_ues_are_polled_in_a_round_robin(play, ues, polled):
    turns = itertools.cycle(range(ues))
    for envs, _ in play(worlds=2, frames=40, record=True, num_ues=ues, polled_res=polled):
        due = sorted(itertools.islice(turns, min(polled, ues)))
        assert np.flatnonzero(envs.last_outcome.polled[1]).tolist() == due


def test_equal_classes_earn_the_same_under_polling(means):
    classes = {name: {"count": 25} for name in "abc"}
    earned = means(theta=0, polled_res=50, ue_classes=classes)
    assert [earned["voi.a"], earned["voi.b"]] == pytest.approx([earned["voi.c"]] * 2, rel=0.03)


def test_polling_everybody_earns_what_the_oracle_does_in_every_frame(play):
    both = zip(play(theta=0, polled_res=50), play(theta=0, push="oracle"), strict=True)
    for (_, polling), (_, oracle) in both:
        assert np.array_equal(polling["reward"], oracle["reward"])
        assert np.array_equal(polling["energy_uj"], oracle["energy_uj"])


def hear_even_ues(world, attempts):
    assert attempts.capacity == 30
    assert attempts.res.max() < 30
    return attempts.attempted & (np.arange(80) % 2 == 0)


@pytest.mark.parametrize("rule", ["fsa", "capture", "oracle", "irsa", "model"])
def test_polled_ues_never_collide_and_the_others_contend_on_the_rest(play, rule):
    how = {"models": Models(push=hear_even_ues)} if rule == "model" else {"push": rule}
    frames = play(theta=0.6, worlds=4, frames=10, record=True, num_ues=80, polled_res=20, **how)
    for envs, info in frames:
        last = envs.last_outcome
        own, contending = last.attempted & last.polled, last.attempted & ~last.polled
        assert np.array_equal(last.attempted, last.values > 0.6)
        assert last.heard[own].all()
        assert np.array_equal(info["attempts"], last.attempted.sum(axis=1))
        for world, res in enumerate(last.push_res):
            assert len(set(res[own[world]])) == own[world].sum()
            assert res[own[world]].min(initial=30) >= 30 > res[contending[world]].max()
            chosen, heard = np.where(contending[world], res, -1), last.heard[world] & ~own[world]
            gains = phy.path_gains(last.positions_m[world], envs.scenario)
            expected = {
                "fsa": mac.framed_slotted_aloha(chosen),
                "capture": mac.capture_push(chosen, gains, envs.scenario),
                "oracle": mac.oracle_push(last.values[world], contending[world], 30),
                "model": contending[world] & (np.arange(80) % 2 == 0),
            }
            assert np.array_equal(heard, expected.get(rule, heard & contending[world]))
            if rule == "fsa":
                senders = np.bincount(res[contending[world]], minlength=30)
                shares = [np.mean(senders == 0), np.mean(senders == 1), np.mean(senders > 1)]
                assert info["observation"][world, :3] == pytest.approx(shares)
                assert info["collided_res"][world] == np.sum(senders > 1)


def test_under_irsa_a_polled_ue_pays_for_one_packet(play):
    fields = {"push": "irsa", "replicas": [0, 0, 1], "num_ues": 80, "polled_res": 20}
    for envs, info in play(theta=0.8, worlds=4, frames=5, record=True, **fields):
        last, scenario = envs.last_outcome, envs.scenario
        packets = (last.attempted * np.where(last.polled, 1, 3)).sum(axis=1)
        re_energy_uj = 1e3 * scenario.frame_duration_s / scenario.num_slots
        assert info["energy_uj"] == pytest.approx((packets + info["used_res"]) * re_energy_uj)


@pytest.mark.parametrize("rule", ["fsa", "irsa"])
def test_a_polled_push_can_be_too_weak_just_as_the_oracles(play, rule):
    weak = {"rate_model": "nr", "tx_power_dbm": -12, "theta": 0, "frames": 3, "record": True}
    polled = play(push=rule, num_ues=30, polled_res=30, **weak)
    for (envs, info), (oracle, _) in zip(
        polled, play(push="oracle", num_ues=30, **weak), strict=True
    ):
        assert 0 < info["successes"].sum() < info["attempts"].sum()
        assert np.array_equal(envs.last_outcome.heard, oracle.last_outcome.heard)


def test_without_contended_res_the_others_stay_silent_at_no_cost(play):
    for envs, info in play(theta=0, worlds=2, frames=4, record=True, num_ues=130, polled_res=50):
        assert np.array_equal(envs.last_outcome.attempted, envs.last_outcome.polled)
        assert np.all(info["attempts"] == 50)
        assert not info["observation"][:, :3].any()


@pytest.mark.parametrize("env_id", ["GoiaAdmission-v0", "GoiaUeThreshold-v0"])
def test_a_row_says_before_the_action_whether_its_ue_is_polled(env_id):
    envs = GoiaVectorEnv(2, env_id=env_id, record=True, polled_res=15)
    layout = observation_layout(env_id, envs.scenario)
    observations, _ = envs.reset(seed=0)
    for _ in range(5):
        announced = layout.ues(observations)[..., layout.ue_features.index("polled")]
        observations, *_ = envs.step(envs.action_space.sample())
        assert np.array_equal(announced, envs.last_outcome.polled)
    assert "polled" not in observation_layout(env_id, "paper").ue_features


def test_a_model_may_poll_fewer_ues_but_not_more(play):
    def first(count):
        return Models(polling=lambda world: np.arange(50) < count + world.frame[:, None] % 2)

    for frame, (envs, _) in enumerate(play(theta=0, frames=4, polled_res=4, models=first(3))):
        assert np.all(envs.last_outcome.polled == (np.arange(50) < 3 + frame % 2))
        assert envs.last_outcome.heard[:, :3].all()
    with pytest.raises(ModelError, match=r"polled 5 UEs, but polled_res is 4.*raise polled_res"):
        list(play(polled_res=4, models=first(5)))
    with pytest.raises(ModelError, match="Set polled_res above 0"):
        GoiaVectorEnv(models=first(1))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"polled_res": 51}, "only 50 REs. Lower it"),
        ({"polled_res": 5, "polling": "gain"}, "Set voi_model='field'"),
        ({"scheduler": "twin"}, "Set voi_model='field'"),
        ({"voi_model": "field", "polling": "gain"}, "needs polled_res above 0"),
        ({"push": "irsa", "polled_res": 45}, "more copies than the 5 push REs that are contended"),
    ],
)
def test_polling_that_cannot_work_is_refused_with_the_remedy(fields, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario(**fields)


def test_poll_earns_the_same_among_any_number_of_ues():
    few, many = (evaluate("poll", episodes=200, num_ues=ues)[0] for ues in (50, 400))
    assert few.protocol == {"polled_res": 50}
    assert few.voi == pytest.approx(7.72, rel=0.01)
    assert many.voi == pytest.approx(7.72, rel=0.01)


def test_poll_takes_every_push_re_and_its_own_rule():
    played = make_baseline("poll:polling=gain").apply_protocol("field", push_slots=1)
    assert (played.polled_res, played.polling) == (25, "gain")
    with pytest.raises(GoiaError, match="means polled_res=50, not 0"):
        Poll().attach(GoiaVectorEnv())
    with pytest.raises(GoiaError, match="Set voi_model='field'"):
        Poll(polling="gain").make_env("paper")


def test_adaptive_follows_the_load_on_the_contended_res():
    rules = {"adaptive": Adaptive(), "constant": "goia:theta=best"}
    adaptive, constant = evaluate(rules, "bursty", 60, polled_res=10)
    assert adaptive.voi > 1.05 * constant.voi
    assert (
        evaluate(Adaptive(), episodes=2, polled_res=50)[0].voi
        == evaluate("poll", episodes=2)[0].voi
    )
