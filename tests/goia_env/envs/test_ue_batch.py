import copy
import pickle
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.wrappers import vector as wrappers

from goia_env import GoiaError, Models, observation_layout, ue_batch
from goia_env._envs.members import FRAMES_LOST
from goia_env._frame.scales import HISTORY_SCALES, ROW_SCALES

ADMISSION = "GoiaAdmission-v0"
WORLDS, UES = 3, 6
SMALL = {"num_ues": UES, "frames_per_episode": 4}


def local_views(observations, scenario="paper"):
    """Each member's observation by the documented formula, one entry at a time."""
    layout = observation_layout(ADMISSION, scenario)

    def scaled(x, scale):
        return (np.sign(x) * np.log1p(abs(x) / scale.knee) - scale.centre) / scale.spread

    views = []
    for world in np.asarray(observations, np.float64):
        history = [
            scaled(x, HISTORY_SCALES[name])
            for frame in layout.network(world)
            for name, x in zip(layout.network_features, frame, strict=True)
            if name != "theta"
        ]
        for row in layout.ues(world):
            own = zip(layout.ue_features, row, strict=True)
            views.append(history + [scaled(x, ROW_SCALES[name]) for name, x in own])
    return np.array(views)


def assert_info_is_the_worlds(own, worlds):
    assert own.keys() - {"team_reward", "_team_reward"} == worlds.keys()
    for key, column in worlds.items():
        if key == "final_info":
            assert_info_is_the_worlds(own[key], column)
        elif key == "final_obs":
            for last, members in zip(column, own[key].reshape(WORLDS, UES), strict=True):
                if last is None:
                    assert all(each is None for each in members)
                else:
                    np.testing.assert_allclose([*members], local_views([last]), atol=1e-5)
        else:
            np.testing.assert_array_equal(own[key], column.repeat(UES))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_it_equals_the_native_batch(mode):
    env = ue_batch(WORLDS, autoreset_mode=mode, reward="team", **SMALL)
    native = gym.make_vec(ADMISSION, WORLDS, autoreset_mode=mode, **SMALL)
    assert env.metadata["autoreset_mode"].value == mode

    def compare(own, worlds):
        np.testing.assert_allclose(own[0], local_views(worlds[0]), atol=1e-5)
        np.testing.assert_array_equal(env.state(), worlds[0])
        assert own[0] in env.observation_space
        for members, by_world in zip(own[1:-1], worlds[1:-1], strict=True):
            np.testing.assert_array_equal(members, by_world.repeat(UES))
        assert_info_is_the_worlds(own[-1], worlds[-1])

    def reset(mask):
        own = env.reset(options={"reset_mask": mask.repeat(UES)})
        compare(own, native.reset(options={"reset_mask": mask}))

    compare(env.reset(seed=5), native.reset(seed=5))
    ends = 0
    for frame, actions in enumerate(np.random.default_rng(0).integers(2, size=(13, WORLDS, UES))):
        compare(env.step(actions.ravel()), played := native.step(actions))
        ends += played[3].sum()
        if mode == "Disabled" and played[3].any():
            reset(played[3])
        if frame == 1:  # so that the worlds end at different times
            reset(np.array([False, True, False]))
    assert ends >= 2 * WORLDS


def test_a_world_takes_its_own_seed_or_its_first_members():
    env, seeds = ue_batch(WORLDS, **SMALL), [2**63 + 1, 4, 9]
    expected = gym.make_vec(ADMISSION, WORLDS, **SMALL).reset(seed=seeds)[0]
    for given in seeds, [seed for seed in seeds for _ in range(UES)]:
        env.reset(seed=given)
        np.testing.assert_array_equal(env.state(), expected)


def by_value(world):
    return world.last.values * world.last.delivered - 0.1 * world.last.attempted


@pytest.mark.parametrize(
    ("scenario", "keywords"),
    [
        ("paper", {}),
        ("twin", {"load_levels": (0.5,)}),
        ("field", {}),
        ("fleet", {}),
        ("paper", {"models": Models(reward=by_value)}),
    ],
    ids=["voi", "drift", "field", "fleet", "model"],
)
def test_own_parts_add_up_to_the_teams_reward_and_views_stay_in_their_space(scenario, keywords):
    keywords = keywords | {"num_ues": 40, "frames_per_episode": 30, "record": True}
    own, team = (ue_batch(2, scenario, reward=each, **keywords) for each in ("own", "team"))
    own.reset(seed=1), team.reset(seed=1)
    draws, differ = np.random.default_rng(0), False
    for frame in range(34):  # through an autoreset, which earns nothing
        actions = draws.random(80) < frame / 30
        seen, parts = own.step(actions)[:2]
        shared = team.step(actions)[1].reshape(2, 40)
        parts = parts.reshape(2, 40)
        np.testing.assert_allclose(parts.sum(axis=1), shared[:, 0], atol=1e-9)
        assert seen in own.observation_space
        assert frame != 30 or not parts.any()
        differ |= np.ptp(parts, axis=1).all()
        if scenario == "paper" and frame != 30:
            last = own.last_outcome
            pushes = 0.1 * last.attempted if "models" in keywords else 0
            np.testing.assert_allclose(parts, last.values * last.delivered - pushes, atol=1e-12)
    assert differ
    np.testing.assert_allclose(seen, local_views(own.state(), own.scenario), atol=1e-5)


def costs_of(last, scenario):
    """What each UE's push cost the others, from the record of a frame, (N, U)."""
    held = last.demand_res * last.scheduled
    voi, used = (last.values * last.delivered).sum(axis=1), held.sum(axis=1)
    refused = last.heard & ~last.scheduled & (last.demand_res <= scenario.num_pull_res)
    densities = np.where(refused, last.values / np.maximum(last.demand_res, 1), 0)
    re_price = np.minimum(densities.max(axis=1), voi / np.maximum(used, 1))
    contended = scenario.push_slots * scenario.num_rbs - scenario.polled_res
    surplus = last.values * last.delivered - re_price[:, None] * held
    push_price = np.maximum((surplus * ~last.polled).sum(axis=1), 0) / contended
    return push_price[:, None] * (last.attempted & ~last.polled) + re_price[:, None] * held


@pytest.mark.parametrize(("scenario", "polled_res"), [("paper", 0), ("paper", 20), ("twin", 0)])
def test_a_priced_reward_is_the_own_part_less_what_the_push_cost(scenario, polled_res):
    keywords = {"polled_res": polled_res, "frames_per_episode": 12, "record": True}
    priced, own = (ue_batch(4, scenario, reward=each, **keywords) for each in ("priced", "own"))
    priced.reset(seed=2), own.reset(seed=2)
    for actions in np.random.default_rng(0).integers(2, size=(12, 200)):
        rewards, parts = priced.step(actions)[1], own.step(actions)[1]
        costs = costs_of(priced.last_outcome, priced.scenario).ravel()
        expected = parts - costs if scenario == "paper" else 50 * parts - FRAMES_LOST * costs
        np.testing.assert_allclose(rewards, expected, atol=1e-9)
    assert len(np.unique(costs)) > 8  # so pull REs had a price too
    assert not priced.step(actions)[1].any()


def test_no_member_sees_another_ues_row_or_the_share_that_stayed_silent():
    layout = observation_layout(ADMISSION)

    def tampered(world, builtin):
        changed = builtin.copy()
        layout.ues(changed)[:, 2] = layout.network(changed)[..., 3] = 0.123
        return changed

    assert layout.network_features[3] == "theta"
    plain = ue_batch(WORLDS, **SMALL)
    other = ue_batch(WORLDS, models=Models(observation=tampered), **SMALL)
    plain.reset(seed=0), other.reset(seed=0)
    for actions in np.random.default_rng(0).integers(2, size=(4, WORLDS * UES)):
        changed = (plain.step(actions)[0] != other.step(actions)[0]).any(axis=1)
        assert changed.tolist() == [ue == 2 for ue in range(UES)] * WORLDS
    assert (layout.network(other.state())[..., 3] == np.float32(0.123)).all()


@pytest.mark.filterwarnings("error")
def test_gymnasiums_wrappers_for_statistics_and_normalisation_work():
    plain, env = ue_batch(WORLDS, reward="own", **SMALL), ue_batch(WORLDS, reward="own", **SMALL)
    env = wrappers.RecordEpisodeStatistics(env)
    env = wrappers.NormalizeReward(observing := wrappers.NormalizeObservation(env))
    seen, returns = [plain.reset(seed=0)[0]], 0
    env.reset(seed=0)
    for _ in range(4):
        raw, earned = plain.step(actions := np.ones(WORLDS * UES, int))[:2]
        observations, rewards, _, truncated, info = env.step(actions)
        seen, returns = [*seen, raw], returns + earned
    assert truncated.all()
    assert info["episode"]["l"].tolist() == [4] * WORLDS * UES
    np.testing.assert_allclose(info["episode"]["r"], returns)
    np.testing.assert_allclose(observing.obs_rms.mean, np.mean(seen, axis=(0, 1)), atol=1e-3)
    assert np.isfinite(observations).all()
    np.testing.assert_allclose(rewards * np.sqrt(env.return_rms.var + 1e-8), earned, atol=1e-6)


def test_a_copy_plays_on_alike_and_bad_calls_change_nothing():
    env, actions = ue_batch(WORLDS, "GoiaTwin-v0", **SMALL), np.ones(WORLDS * UES, int)
    with pytest.raises(ResetNeeded):
        env.state()
    env.reset(seed=0)
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    with pytest.raises(GoiaError, match=r"one action for each member, shape \(18,\)"):
        env.step(actions.reshape(WORLDS, UES))
    with pytest.raises(GoiaError, match="all 6 members of a world or none"):
        env.reset(options={"reset_mask": np.arange(18) < 7})
    np.testing.assert_equal([twin.step(actions) for twin in twins], [env.step(actions)] * 2)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reward": "selfish"}, "Unknown reward"),
        ({"env_id": "GoiaThreshold-v0"}, "not GoiaThreshold-v0"),
        ({"reward": "priced", "models": Models(reward=by_value)}, "with your own prices"),
    ],
)
def test_bad_settings_are_refused(keywords, message):
    with pytest.raises(GoiaError, match=message):
        ue_batch(2, **keywords)


def test_the_default_reward_is_priced_and_info_has_the_teams():
    played = []
    for keywords in ({}, {"reward": "priced"}, {"reward": "team"}):
        env = ue_batch(2, "twin", **keywords)
        env.reset(seed=0)
        played.append([env.step(np.arange(100) % 2) for _ in range(3)][-1])
    default, priced, team = played
    np.testing.assert_array_equal(default[1], priced[1])
    np.testing.assert_array_equal(default[4]["team_reward"], team[1])
    assert not np.array_equal(default[1], team[1])


def test_the_advice_on_size_counts_the_members_arrays():
    with pytest.raises(GoiaError, match="Use num_worlds of at most") as refusal:
        ue_batch(10**6, "fleet")
    bytes_allowed = 8 * 2**30 / int(str(refusal.value).split()[-1].rstrip("."))
    ue_batch(1, "fleet").reset(seed=0)  # so that compiling is not counted
    tracemalloc.start()
    env = ue_batch(200, "fleet")
    env.reset(seed=0)
    for _ in range(2):
        last = env.step(np.ones(env.num_envs))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(last[0]) == env.num_envs
    assert 0.5 < peak / 200 / bytes_allowed <= 1


def test_a_wrapper_that_wants_a_picture_of_each_ue_gets_a_message(tmp_path):
    env = gym.wrappers.vector.RecordVideo(ue_batch(2, render_mode="rgb_array", **SMALL), tmp_path)
    with pytest.raises(GoiaError, match="draws each world"):
        env.reset(seed=0)
