"""The network's half of the frame: an agent's weights, direct grants and spare REs."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from goia_env import GoiaError, GoiaVectorEnv, Models, mac, observation_layout, phy, ue_batch
from goia_env._internal import simulator_of

SCHEDULE, THRESHOLD = "GoiaSchedule-v0", "GoiaThreshold-v0"
DIRECT = {"size_model": "fixed", "direct_grants": True}


def rows_of(envs, observations):
    layout = observation_layout(SCHEDULE, envs.scenario)
    return dict(zip(layout.ue_features, np.moveaxis(layout.ues(observations), -1, 0), strict=True))


def at_random(scenario="isac", worlds=4, frames=12, **keywords):
    """Yields the rows that the agent saw, its random actions, the outcome and `info`."""
    envs = GoiaVectorEnv(worlds, scenario, env_id=SCHEDULE, record=True, **keywords)
    observations, _ = envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(frames):
        rows, actions = rows_of(envs, observations), envs.action_space.sample()
        observations, _, _, _, info = envs.step(actions)
        assert observations in envs.observation_space
        yield rows, actions, envs.last_outcome, info


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"voi_aware": False, "scheduler": "greedy"},
        {"scenario": "alarms", "polled_res": 10},
        {"scenario": "factory"},
        {"scenario": "field", "scheduler": "twin"},
    ],
    ids=str,
)
def test_passing_v_through_gives_the_papers_schedule(fields):
    shared = fields | {"audit": True, "record": True, "frames_per_episode": 15}
    paper = GoiaVectorEnv(3, **shared)
    agents = GoiaVectorEnv(3, env_id=SCHEDULE, push_threshold=0.0625, **shared)
    (_, info), (observations, own_info) = paper.reset(seed=1), agents.reset(seed=1)
    assert data_equivalence(info, own_info, exact=True)
    for _ in range(35):
        history, *expected = paper.step(np.full((3, 1), -0.875))
        observations, *played = agents.step(rows_of(agents, observations)["voi"])
        assert data_equivalence(played, expected, exact=True)
        assert data_equivalence(tuple(agents.last_outcome), tuple(paper.last_outcome), exact=True)
        assert np.array_equal(observations[:, :24], history)


def test_a_row_shows_this_frames_push_and_the_knapsack_takes_the_weights():
    for rows, actions, outcome, _ in at_random(scheduler="exact", push_threshold=0.3):
        assert np.array_equal(rows["heard_now"], outcome.heard)
        assert rows["voi"] == pytest.approx(outcome.values * outcome.heard)
        assert rows["demand"] == pytest.approx(np.minimum(outcome.demand_res / 125, 2))
        for world, weights in enumerate(actions):
            ues = np.flatnonzero(outcome.heard[world] & (weights > 0))
            best = mac.exact_schedule(weights[ues], outcome.demand_res[world, ues], 125)
            assert np.array_equal(np.flatnonzero(outcome.scheduled[world]), ues[best])


def hidden_from_the_network(other):
    """Models under which the UEs below θ have other values and, after frame 0, other gains."""
    frames = []

    def traffic(world):
        values = world.uniform("value", 50)
        values[:, 25:] = 0.6 * world.uniform("other" if other else "same", 25)
        values[:, :25] = 0.71 + 0.29 * values[:, :25]
        frames.append(world.frame[0])
        return values * (world.frame[:, None] > 0), np.full_like(values, 1024)

    def path_gain(positions_m, scenario):
        gains = phy.free_space_gains(positions_m, scenario)
        if other and frames and positions_m.shape[-2:] == (50, 2):
            gains[..., 25:, :] *= 0.01
        return gains

    return Models(traffic=traffic, path_gain=path_gain)


@pytest.mark.parametrize("env_id", [SCHEDULE, THRESHOLD])
@pytest.mark.parametrize("preset", ["paper", "isac"])
def test_an_unheard_ues_value_and_channel_change_no_observation_and_no_schedule(env_id, preset):
    played = []
    for other in (False, True):
        models = hidden_from_the_network(other)
        fields = DIRECT | {"num_slots": 40, "pull_slots": 30}
        envs = GoiaVectorEnv(4, preset, env_id=env_id, models=models, record=True, **fields)
        envs.reset(seed=0)
        actions = np.full(envs.action_space.shape, 0.4)
        observations = envs.step(actions)[0]  # a frame in which nobody has anything to send
        envs.step(actions)
        played.append((observations, envs.last_outcome))
    (seen, one), (seen_too, other) = played
    assert np.array_equal(seen, seen_too)
    assert np.array_equal(one.allocation, other.allocation)
    assert one.scheduled[:, 25:].any()
    # Their grants were sized for the old channel.
    assert other.delivered[:, 25:].sum() < 0.2 * one.delivered[:, 25:].sum()
    assert not np.array_equal(one.values, other.values)


def test_the_twins_scheduler_reads_no_unheard_value():
    env = gym.make(THRESHOLD, scenario="field", scheduler="twin", **DIRECT).unwrapped
    env.reset(seed=0)
    for _ in range(30):
        env.step([-0.8])
    other = copy.deepcopy(env)
    values = simulator_of(other).state.values
    values[values < 0.1] *= 0.3
    env.step([-0.8])
    other.step([-0.8])
    assert (env.last_outcome.scheduled & ~env.last_outcome.heard).any()
    assert np.array_equal(env.last_outcome.allocation, other.last_outcome.allocation)


@pytest.mark.parametrize(
    "fields",
    [
        {"push_slots": 0},
        {"push": "capture", "direct_grants": True, "spare_res": "shared"},
        {"scenario": "factory", "direct_grants": True},
        {"scenario": "hall", "push_slots": 0},
        {
            "push_slots": 0,
            "ue_classes": {"a": {"count": 20, "tx_power_dbm": 3}, "b": {"count": 30}},
        },
    ],
    ids=str,
)
def test_a_grant_without_a_reading_is_wasted_and_costs_no_energy(fields):
    wasted, delivered, missed = 0, 0, 0
    keywords = {"size_model": "fixed", "arrival_probability": 0.5, "audit": True} | fields
    for _, actions, outcome, info in at_random(**keywords):
        direct, idle = outcome.scheduled & ~outcome.heard, outcome.values == 0
        held = (outcome.allocation[..., None] == np.arange(idle.shape[1])).sum(axis=1)
        assert not (outcome.scheduled & (actions <= 0)).any()
        assert not (outcome.delivered & idle).any()
        assert np.array_equal(info["directly_scheduled"], direct.sum(axis=1))
        assert np.array_equal(info["wasted_grants"], (direct & idle).sum(axis=1))
        assert np.array_equal(info["wasted_res"], (held * idle).sum(axis=1))
        assert np.array_equal(info["used_res"], held.sum(axis=1))
        assert info["voi"] == pytest.approx(outcome.delivered_voi)
        if "push_slots" in fields:
            powers = np.where(np.arange(50) < 20, 10**0.3, 1) if "ue_classes" in fields else 1
            ratios = info["energy_uj"] / (held * ~idle * powers).sum(axis=1)
            assert ratios == pytest.approx(ratios[0])
        wasted, delivered = wasted + (direct & idle).sum(), delivered + (direct & ~idle).sum()
        missed += (direct & ~idle & ~outcome.delivered).sum()
    assert wasted > 20
    assert delivered > 20
    assert (missed > 0.1 * delivered) == (fields.get("scenario") == "factory")  # which fades


def test_an_unheard_demand_is_that_of_the_last_measurement():
    known = was_measured = None
    for rows, _, outcome, _ in at_random(load_levels=[0.5], **DIRECT):
        if known is not None:
            stale = ~outcome.heard & ~was_measured
            assert np.array_equal(rows["demand"][stale], known[stale])
            assert not np.array_equal(rows["demand"][~stale], known[~stale])
        assert (rows["demand"] > 0).all()
        known = rows["demand"]
        was_measured = outcome.scheduled & ~outcome.heard & (outcome.values > 0)


def test_the_papers_knapsack_gives_the_unheard_only_what_the_requests_leave(play):
    fields = {"theta": 0.9, "worlds": 8, "frames": 20, "record": True, "size_model": "fixed"}
    fields |= {"scheduler": "exact", "delivery": "verified"}
    for (plain, _), (direct, _) in zip(play(**fields), play(**fields | DIRECT), strict=True):
        before, after = plain.last_outcome, direct.last_outcome
        assert np.array_equal(after.scheduled & after.heard, before.scheduled)
        assert after.scheduled.sum() > before.scheduled.sum()


def test_own_models_can_size_and_choose_direct_grants():
    def demand(world, needs):
        assert (needs.gain_estimates.sum(axis=2) > 0).all()
        assert (needs.sizes_bytes == 1024).all()
        assert not needs.values[~needs.heard].any()
        return needs.com_res * 0 + 25

    def scheduler(world, requests):
        assert not requests.values[~requests.heard].any()
        chosen = ~requests.heard
        return chosen & ((chosen * requests.demand_res).cumsum(axis=1) <= requests.capacity)

    envs = GoiaVectorEnv(3, models=Models(demand=demand, scheduler=scheduler), **DIRECT)
    envs.reset(seed=0)
    for _ in range(3):
        info = envs.step(np.zeros((3, 1)))[4]
        assert (info["directly_scheduled"] == 5).all()


def test_models_see_the_last_finished_frame_although_the_next_push_has_begun():
    seen = []
    models = Models(observation=lambda world, rows: seen.append(world.info["attempts"][0]) or rows)
    env = gym.make(SCHEDULE, models=models)
    env.reset(seed=0)
    attempts = [env.step(np.ones(50))[4]["attempts"] for _ in range(5)]
    assert seen[-6:] == [0, *attempts]


@pytest.mark.parametrize("by_weight", [False, True])
def test_spare_res_are_shared_equally_or_by_the_agents_weights(by_weight):
    fields = {"record": True, "spare_res": "shared", "env_id": SCHEDULE if by_weight else THRESHOLD}
    envs = GoiaVectorEnv(16, "isac", num_ues=12, **fields)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = envs.action_space.sample()
    envs.step(actions)
    outcome = envs.last_outcome
    held = (outcome.allocation[..., None] == np.arange(12)).sum(axis=1)
    demands, claims = (
        outcome.scheduled * each for each in (outcome.demand_res, actions**by_weight)
    )
    busy = outcome.scheduled.any(axis=1)
    assert (held.sum(axis=1) == 125 * busy).all()
    shares = (
        (125 - demands.sum(axis=1, keepdims=True)) * claims / (claims.sum(axis=1)[:, None] + 1e-9)
    )
    assert np.abs(held - demands - shares).max() < 1


def test_spare_res_improve_the_fixes(means):
    fields = {"theta": 0.9, "worlds": 16, "frames": 20, "audit": True}
    idle, shared = (means("isac", spare_res=each, **fields) for each in ("idle", "shared"))
    assert shared["scheduled"] == idle["scheduled"]
    assert shared["squared_error_m2"] < 0.5 * idle["squared_error_m2"]


def test_the_members_of_a_batch_of_ues_give_weights():
    members, worlds = ue_batch(2, "GoiaPull-v0", reward="own"), gym.make_vec("GoiaPull-v0", 2)
    assert members.single_action_space == gym.spaces.Box(-1, 1, (1,))
    members.reset(seed=3)
    worlds.reset(seed=3)
    for _ in range(5):
        actions = members.action_space.sample()
        observations, parts, *_ = members.step(actions)
        assert observations in members.observation_space
        rewards = worlds.step(actions.reshape(2, 50))[1]
        assert parts.reshape(2, 50).sum(axis=1) == pytest.approx(rewards)


@pytest.mark.parametrize("fields", [{"scenario": "pull"}, {"push": "irsa"}], ids=str)
def test_the_picture_shows_the_frame_that_was_played(fields):
    env = gym.make(SCHEDULE, render_mode="rgb_array", **fields).unwrapped
    env.reset(seed=0)
    empty = env.render()
    env.step(np.ones(50))
    assert not np.array_equal(env.render(), empty)
    assert (
        f"{env.last_outcome.delivered.sum()} delivered" in env._screen._renderer._counts.get_text()
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"direct_grants": True}, "direct_grants needs size_model='fixed'"),
        ({"push_slots": 0}, "push_slots=0 means direct_grants, which needs size_model='fixed'"),
        ({"scenario": "alarms", "direct_grants": True}, "size_model='fixed' for every UE"),
        ({"scenario": "pull"}, "push_slots=0 nobody pushes, so a push policy"),
        ({"scenario": "pull", "env_id": "GoiaAdmission-v0"}, "push_slots=0"),
        ({"scenario": "GoiaPull-v0", "push": "irsa"}, "push would have no effect"),
        ({"scenario": "GoiaPull-v0", "polled_res": 1}, "polled_res is 1"),
        ({"env_id": SCHEDULE, "models": {"scheduler": max}}, "the agent schedules"),
    ],
)
def test_what_cannot_work_is_refused_by_name(keywords, message):
    with pytest.raises(GoiaError, match=message):
        GoiaVectorEnv(1, **keywords)
