import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence

from goia_env import ModelError, Models, TraceTraffic, mac, phy


def rollout(envs, steps=12):
    results = [envs.reset(seed=[5, 6, 7] if hasattr(envs, "num_envs") else 5)]
    envs.action_space.seed(0)
    results += [envs.step(envs.action_space.sample()) for _ in range(steps)]
    return results


def same_scheduler(world, requests):
    chosen = np.zeros_like(requests.heard)
    for row, heard in enumerate(requests.heard):
        values, demands = requests.values[row, heard], requests.demand_res[row, heard]
        chosen[row, heard] = mac.heuristic_schedule(values, demands, requests.capacity)
    return chosen


@pytest.mark.parametrize(
    "models",
    [
        {"path_gain": phy.free_space_gains},
        {"scheduler": same_scheduler},
        {"observation": lambda world, builtin: builtin},
        {"reward": lambda world: (world.last.values * world.last.scheduled).cumsum(axis=1)[:, -1]},
    ],
    ids=lambda models: next(iter(models)),
)
@pytest.mark.parametrize("voi_aware", [True, False])
def test_a_copy_of_a_built_in_stage_changes_nothing(models, voi_aware):
    settings = {"frames_per_episode": 5, "audit": True, "voi_aware": voi_aware}
    settings["delivery"] = "assumed"
    builtin, replaced = (
        rollout(gym.make_vec("GoiaAdmission-v0", 3, models=each, **settings))
        for each in (None, models)
    )
    assert data_equivalence(builtin, replaced, exact=True)


def wander(world):
    velocity = world.memory("velocity", world.scenario.num_ues, 2)
    velocity += world.normal("push", world.scenario.num_ues, 2)
    return np.clip(world.positions_m + velocity, -100, 100)


def backlog(world):
    waiting = world.memory("waiting", world.scenario.num_ues)
    waiting[world.last.scheduled] = 0
    waiting += world.uniform("arrivals", world.scenario.num_ues)
    return 1 - np.exp(-waiting), 500 * waiting


STATEFUL = Models(
    mobility=wander,
    traffic=backlog,
    path_gain=lambda positions, scenario: 2 * phy.free_space_gains(positions, scenario),
    scheduler=same_scheduler,
    reward=lambda world: world.last.delivered_voi - world.frame,
    observation=lambda world, builtin: np.c_[world.values, world.positions_m[..., 0]],
)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_stateful_models_act_alike_alone_and_in_a_staggered_batch(mode):
    settings = {"models": STATEFUL, "frames_per_episode": 4, "num_ues": 20}
    native = gym.make_vec("GoiaThreshold-v0", 3, autoreset_mode=mode, **settings)
    singles = gym.make_vec("GoiaThreshold-v0", 3, "sync", {"autoreset_mode": mode}, **settings)
    results = []
    for envs in (native, singles):
        steps = rollout(envs, 2)
        steps.append(envs.reset(options={"reset_mask": np.array([False, True, False])}))
        steps += [envs.step(np.zeros((3, 1), np.float32)) for _ in range(10)]
        results.append(steps)
    assert data_equivalence(*results, exact=True)
    twin = copy.deepcopy(native)
    assert data_equivalence(twin.step(np.zeros((3, 1))), native.step(np.zeros((3, 1))), exact=True)


def test_replaced_stages_reach_the_frame():
    env = gym.make("GoiaThreshold-v0", models=STATEFUL, tx_power_dbm=60).unwrapped
    observation, _ = env.reset(seed=0)
    env.step(np.float32([-1]))
    observation, reward, _, _, info = env.step(np.float32([0]))
    _, reward, _, _, info = env.step(np.float32([0]))
    outcome = env.last_outcome
    np.testing.assert_allclose(
        observation, [*outcome.values, *outcome.positions_m[:, 0]], rtol=1e-6
    )
    np.testing.assert_allclose(outcome.values, 1 - np.exp(-outcome.sizes_bytes / 500))
    true_gains = 2 * phy.free_space_gains(outcome.positions_m[outcome.heard], env.scenario)
    np.testing.assert_allclose(outcome.gain_estimates[outcome.heard], true_gains, rtol=1e-3)
    assert reward == pytest.approx(info["voi"] - 2)


@pytest.mark.parametrize("random_start", [False, True])
def test_a_trace_is_replayed_in_order_and_wraps(random_start):
    values = np.arange(1, 8)[:, None] / 10 * np.ones(3)
    trace = TraceTraffic(values, [10, 20, 30], random_start=random_start, held_out=0)
    envs = gym.make_vec("GoiaThreshold-v0", 60, num_ues=3, models={"traffic": trace})
    envs.reset(seed=0)
    rows = []
    for _ in range(10):
        envs.step(np.zeros((60, 1)))
        rows.append(np.rint(envs.last_outcome.values[:, 0] * 10) - 1)
    assert np.all(np.diff(rows, axis=0) % 7 == 1)
    assert set(rows[0]) == (set(range(7)) if random_start else {0})
    assert np.all(envs.last_outcome.sizes_bytes == [10, 20, 30])


class Bounded:
    observation_space = gym.spaces.Box(0, 1, (1,))

    def __call__(self, world, builtin):
        return world.frame[:, None] * 2


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ({"mobility": lambda world: world.positions_m[0]}, r"shape \(50, 2\).*\(1, 50, 2\)"),
        ({"mobility": lambda world: world.positions_m * np.nan}, "NaN"),
        ({"mobility": lambda world: world.positions_m + 300}, "outside the area"),
        ({"traffic": lambda world: world.values}, "pair"),
        ({"traffic": lambda world: (world.values + 2, world.values + 1)}, r"outside \[0, 1\]"),
        ({"traffic": lambda world: (world.values + 1, world.values)}, "size"),
        ({"traffic": TraceTraffic(np.ones((5, 3)), 100)}, "Set num_ues=3"),
        ({"path_gain": lambda x, scenario: -80 + 0 * phy.free_space_gains(x, scenario)}, "dB"),
        ({"path_gain": lambda x, scenario: x}, "shape"),
        ({"scheduler": lambda world, requests: requests.heard}, "has 125"),
        ({"scheduler": lambda world, requests: ~requests.heard}, "not heard"),
        ({"scheduler": lambda world, requests: requests.values}, "true or false"),
        ({"reward": lambda world: None}, "real numbers"),
        ({"reward": lambda world: np.full(len(world), np.inf)}, "infinity"),
        ({"observation": lambda world, builtin: builtin[0]}, r"\(N, D\)"),
        ({"observation": Bounded()}, "outside its observation_space"),
        ({"observation": Bounded}, "is a class"),
        ({"reward": 3}, "callable"),
        ({"trafic": backlog}, "Did you mean 'traffic'"),
    ],
)
def test_a_faulty_model_gets_a_clear_error(models, message):
    with pytest.raises(ModelError, match=message):
        rollout(gym.make("GoiaThreshold-v0", models=models))


def test_a_model_may_not_silence_a_scenario_field():
    with pytest.raises(ModelError, match="load_levels"):
        gym.make("GoiaThreshold-v0", scenario="bursty", models={"traffic": backlog})


def test_a_frame_that_failed_halfway_needs_a_reset():
    env = gym.make("GoiaThreshold-v0", models={"observation": Bounded()}).unwrapped
    env.reset(seed=0)
    with pytest.raises(ModelError):
        env.step(np.zeros(1))
    with pytest.raises(ResetNeeded):
        env.step(np.zeros(1))
