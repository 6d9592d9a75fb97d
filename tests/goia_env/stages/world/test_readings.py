"""Readings that wait, against queueing theory and against a queue written in plain Python."""

from collections import deque

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from goia_env import (
    GoiaError,
    GoiaVectorEnv,
    Models,
    TraceTraffic,
    load_scenario,
    observation_layout,
)
from goia_env._internal import simulator_of

ADMISSION = "GoiaAdmission-v0"
# One push RE, and a pull that never turns anybody down.
ONE_RE = {"num_rbs": 1, "push_slots": 1, "localization": "none", "mean_size_bytes": 1}


def polled_queue(arrival, period, size):
    """The mean latency and the miss rate of a queue that is served in every `period`-th frame.

    The Markov chain's state is the waits of the queued readings just after a service.
    """
    states, moves, latency, served, lost = [()], [], [], [], []
    for state in states:  # which grows
        moves.append({})
        for each in (latency, served, lost):
            each.append(0.0)
        for pattern in np.ndindex((2,) * period):
            chance = arrival ** sum(pattern) * (1 - arrival) ** (period - sum(pattern))
            queue = [wait + period for wait in state]
            queue += [period - frame for frame, new in enumerate(pattern) if new]
            lost[-1] += chance * max(len(queue) - size, 0)
            queue = queue[-size:]
            latency[-1] += chance * sum(queue[:1])
            served[-1] += chance * bool(queue)
            # Waits beyond this are too rare to count, and would make the chain infinite.
            after = tuple(min(wait, 12 * period) for wait in queue[1:])
            if after not in states:
                states.append(after)
            moves[-1][after] = moves[-1].get(after, 0) + chance
    matrix = np.array([[row.get(state, 0) for state in states] for row in moves])
    steady = np.linalg.matrix_power(matrix, 1024)[0]
    return steady @ latency / (steady @ served), steady @ lost / (arrival * period)


@pytest.mark.parametrize(("arrival", "size"), [(0.1, 1), (0.15, 2), (0.3, 2)])
def test_a_polled_queue_follows_its_markov_chain(means, arrival, size):
    fields = {"arrival_probability": arrival, "queue_size": size, "deadline_frames": "none"}
    fields |= ONE_RE | {"num_ues": 4, "polled_res": 1, "frames_per_episode": 2000}
    totals = means(theta=0, worlds=64, frames=2000, **fields)
    latency, miss_rate = polled_queue(arrival, 4, size)
    assert totals["total_latency_frames"] / totals["delivered"] == pytest.approx(latency, rel=0.01)
    assert totals["missed_readings"] / totals["new_readings"] == pytest.approx(miss_rate, rel=0.04)


def numbered(world):
    """New readings whose size tells their birth, and whose V is drawn."""
    ues = world.scenario.num_ues
    values = world.uniform("value", ues) * (world.uniform("new", ues) < 0.6)
    world.memory("new", ues)[:] = values
    return values, np.repeat(world.frame[:, None] + 1.0, ues, axis=1)


CLASS = st.fixed_dictionaries(
    {"count": st.integers(1, 4), "deadline_frames": st.sampled_from([2, 3, 7, "none"])},
    optional={"queue_size": st.integers(1, 5)},
)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(CLASS, CLASS, st.integers(0, 2), st.integers(0, 2**32))
def test_every_reading_is_delivered_missed_or_waiting_exactly_once(first, second, polled, seed):
    classes = {"a": first, "at once": {"count": 2}, "b": second}
    fields = {"ue_classes": classes, "num_rbs": 2, "polled_res": polled, "frames_per_episode": 25}
    env = gym.make(ADMISSION, models=Models(traffic=numbered), **fields).unwrapped
    rules = [each.scenario for each in env.scenario.classes() for _ in each.ues]
    queues, newest = [deque() for _ in rules], np.full(len(rules), -1)
    layout, totals = observation_layout(ADMISSION, env.scenario), np.zeros(3, int)
    observation, _ = env.reset(seed=seed)
    env.action_space.seed(seed)
    for frame in range(25):
        new, missed, latency = simulator_of(env)._host.memories["new"][0].copy(), 0, 0
        for queue, rule, value in zip(queues, rules, new, strict=True):
            queue.extend([(frame, value)] * int(value > 0))
            if len(queue) > rule.queue_size:
                missed += bool(queue.popleft())
        rows = dict(zip(layout.ue_features, layout.ues(observation).T, strict=True))
        waits = np.array([frame - queue[0][0] if queue else 0 for queue in queues])
        assert rows["waited"] == pytest.approx(waits / (waits + 10))
        shares = [len(queue) / rule.queue_size for queue, rule in zip(queues, rules, strict=True)]
        assert rows["queue"] == pytest.approx(shares)

        observation, *_, info = env.step(env.action_space.sample())
        outcome = env.last_outcome
        heard = layout.ues(observation)[:, layout.ue_features.index("heard")]
        assert np.array_equal(heard, outcome.heard)
        for ue, (queue, rule) in enumerate(zip(queues, rules, strict=True)):
            birth, value = queue[0] if queue else (frame, 0)
            assert (outcome.values[ue], outcome.sizes_bytes[ue]) == (value, birth + 1)
            if outcome.delivered[ue]:
                newest[ue], latency = queue.popleft()[0], latency + frame - birth + 1
            elif queue and frame - birth + 1 == rule.deadline_frames:
                missed += bool(queue.popleft())
        assert (info["missed_readings"], info["total_latency_frames"]) == (missed, latency)
        assert info["waiting_readings"] == sum(map(len, queues))
        assert info["aoi_frames"] == pytest.approx(np.mean(frame - newest + 1))
        assert info["aoi_frames.at once"] == np.mean((frame - newest + 1)[first["count"] :][:2])
        totals += info["new_readings"], -info["delivered"], -info["missed_readings"]
        assert totals.sum() == info["waiting_readings"]
        assert sum(info[f"missed_readings.{name}"] for name in classes) == missed


def test_a_drawn_reading_keeps_the_value_and_size_that_it_has_without_a_queue(play):
    def offered(**fields):
        frames = play(theta=1, worlds=4, frames=6, record=True, **fields)
        return np.array([(e.last_outcome.values, e.last_outcome.sizes_bytes) for e, _ in frames])

    fresh, waiting = offered(), offered(deadline_frames=3, queue_size=3)
    np.testing.assert_array_equal(waiting, fresh[[0, 0, 0, 1, 2, 3]])


def test_a_trace_waits_too(means):
    trace = TraceTraffic([[0.9] * 50] + [[0] * 50] * 19, 100, random_start=False)
    fields = {"models": {"traffic": trace}, "frames_per_episode": 20, "frames": 20}
    assert means(theta=0, **fields)["delivered"] * 20 < 20
    assert means(theta=0, deadline_frames="none", **fields)["delivered"] * 20 > 48


@pytest.mark.parametrize("push", ["fsa", "oracle", "capture", "irsa"])
@pytest.mark.parametrize("env_id", ["GoiaThreshold-v0", "GoiaUeThreshold-v0", "GoiaSchedule-v0"])
def test_the_readings_add_up_under_every_push_rule_and_id(play, push, env_id):
    fields = {"deadline_frames": 3, "queue_size": 2, "arrival_probability": 0.5, "push": push}
    infos = [info for _, info in play(theta=0.6, worlds=3, frames=20, env_id=env_id, **fields)]
    left = sum(each["new_readings"] - each["delivered"] - each["missed_readings"] for each in infos)
    assert np.array_equal(left, infos[-1]["waiting_readings"])
    assert sum(each["total_latency_frames"] - each["delivered"] for each in infos).all()


def test_storms_arrivals_values_and_fixed_sizes_are_as_set(play):
    frames = play("alarms", theta=1, worlds=256, frames=40, record=True)
    outcome = next(frames)[0].last_outcome
    alarms, routine = outcome.values[:, :300], outcome.values[:, 300:].ravel()
    assert stats.kstest(alarms[alarms > 0], stats.uniform(0.5, 0.5).cdf).pvalue > 1e-3
    assert stats.kstest(routine, stats.uniform(0, 0.1).cdf).pvalue > 1e-3
    assert (outcome.sizes_bytes[:, :300] == 32).all()
    new = np.ravel([info["new_readings.alarms"] for _, info in frames])
    chances = 0.002 + 0.25 * np.linspace(0, 1, 2001)
    edges = np.array([-1, 0, 1, 2, 10, 30, 50, 70, 300])
    stormy = stats.binom.cdf(edges[:, None], 300, chances).mean(axis=1)
    expected = np.diff(0.96 * stats.binom.cdf(edges, 300, 0.002) + 0.04 * stormy)
    assert stats.chisquare(np.histogram(new, edges + 0.5)[0], expected * len(new)).pvalue > 1e-3


def test_the_value_of_age_is_what_a_delivery_would_cut():
    fields = {"voi_model": "age", "objective": "age", "arrival_probability": 0.3}
    envs = GoiaVectorEnv(4, record=True, deadline_frames="none", **fields)
    envs.reset(seed=0)
    simulator, cuts = simulator_of(envs), []
    for _ in range(30):
        before = simulator.ages()
        _, rewards, _, _, info = envs.step(np.full((4, 1), -0.5))
        outcome, cut = envs.last_outcome, before + 1 - simulator.ages()
        assert outcome.values * outcome.delivered == pytest.approx(cut / (cut + 10))
        assert rewards == pytest.approx(-simulator.ages().mean(axis=1))
        assert np.array_equal(rewards, -info["aoi_frames"])
        cuts.append(cut.max())
    assert max(cuts) > 5


@pytest.mark.parametrize("preset", ["field", "fleet"])
def test_the_age_of_incorrect_information_counts_frames_over_the_tolerance(play, preset):
    frames = np.zeros((2, load_scenario(preset).num_ues))
    for envs, info in play(preset, worlds=2, frames=30, error_tolerance=0.05):
        state = simulator_of(envs).state
        errors = state.ue_errors / (state.areas if preset == "field" else 1 / frames.shape[1])
        frames = (frames + 1) * (errors > 0.05)
        assert info["aoii_frames"] == pytest.approx(frames.mean(axis=1))
    assert info["aoii_frames"].any()


def test_without_any_tolerance_a_drifting_twin_is_wrong_since_each_delivery(play):
    for _, info in play("twin", worlds=2, frames=20, error_tolerance=0):
        assert info["aoii_frames"] == pytest.approx(info["age_frames"])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"scenario": "twin", "deadline_frames": 3}, "deadline_frames cannot apply.*twin"),
        ({"scenario": "fleet", "deadline_frames": "none"}, "deadline_frames cannot apply"),
        ({"deadline_frames": 2, "queue_size": 0}, "queue_size must be between 1 and"),
        ({"deadline_frames": 0}, "deadline_frames must be between 1 and"),
        ({"value_range": [0.9, 0.1]}, r"value_range is \[0.9, 0.1\]"),
        ({"scenario": "alarms", "ue_classes.routine.value_range": [1, 0]}, "routine: value_range"),
        ({"queue_size": 4}, "queue_size would have no effect"),
        ({"storm_share": 0.2}, "storm_share would have no effect"),
        ({"storm_probability": 0.2}, "storm_probability would have no effect"),
        ({"scenario": "field", "arrival_probability": 0.5}, "arrival_probability.*load_levels"),
        ({"voi_model": "age", "value_range": [0.5, 1]}, "value_range would have no effect"),
        ({"arrival_probability": 0.5, "models": {"traffic": numbered}}, "would override"),
        ({"size_model": "fixed", "models": {"traffic": numbered}}, "must equal mean_size_bytes"),
    ],
)
def test_what_cannot_work_is_refused_by_name(fields, message):
    with pytest.raises(GoiaError, match=message):
        GoiaVectorEnv(1, **fields).reset(seed=0)
