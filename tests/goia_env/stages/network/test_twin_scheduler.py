"""The rules that read a field's twin, and what a model's `world` shows of the network."""

import inspect
import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest

from goia_env import FieldRecording, GoiaVectorEnv, ModelError, Models
from goia_env._engine.table import make_plan
from goia_env._frame.actions import ONE_THRESHOLD
from goia_env._frame.kernels import uses
from goia_env._frame.plan import Kind
from goia_env._internal import simulator_of

EXAMPLE = runpy.run_path(Path(__file__).parents[4] / "examples" / "twin_models.py")
BUILT_IN = {"polled_res": 25, "polling": "gain", "scheduler": "twin"}


def a_recording():
    random = np.random.default_rng(0)
    readings = random.normal(size=(120, 4)).cumsum(axis=0) @ random.normal(size=(4, 50))
    readings += random.normal(size=readings.shape)
    return FieldRecording(readings, random.uniform(-90, 90, (50, 2)), held_out=0)


@pytest.mark.parametrize("recorded", [False, True])
def test_short_models_that_read_the_twin_make_the_built_in_choices(play, recorded):
    field = {"field": a_recording()} if recorded else {}
    rules = {"polling": EXAMPLE["poll_by_gain"], "scheduler": EXAMPLE["schedule_by_gain"]}
    assert all(len(inspect.getsourcelines(rule)[0]) <= 15 for rule in rules.values())
    common = {"scenario": "field", "theta": 0.01, "worlds": 4, "frames": 25, "record": True}
    built_in = play(models=field, **BUILT_IN, **common)
    own = play(models=field | rules, polled_res=25, **common)
    for (first, _), (second, _) in zip(built_in, own, strict=True):
        assert np.array_equal(first.last_outcome.polled, second.last_outcome.polled)
        assert np.array_equal(first.last_outcome.scheduled, second.last_outcome.scheduled)
    assert first.last_outcome.scheduled.any()


def expected_errors(covariance, areas, heard, gaps, subsets, noise=0.1):
    """The twin's expected error after each subset's readings, given the sizes of all heard gaps."""
    among = covariance[np.ix_(heard, heard)] + noise**2 * np.eye(len(heard))
    signed = gaps * np.array(list(itertools.product([-1, 1], repeat=len(heard))))
    chances = np.exp(-np.einsum("su,uv,sv->s", signed, np.linalg.inv(among), signed) / 2)
    gain = covariance[:, heard] @ np.linalg.inv(among)
    truth, spread = signed @ gain.T, 1 + np.diag(covariance - gain @ covariance[heard])
    for subset in subsets:
        update = covariance[:, heard[subset]] @ np.linalg.inv(among[np.ix_(subset, subset)])
        left = truth - signed[:, subset] @ update.T
        errors = 1 - np.exp(-(left**2) / (2 * spread)) / np.sqrt(spread)
        yield chances @ errors @ areas / chances.sum()


@pytest.mark.parametrize("ues", [6, 8])
def test_the_scheduler_gains_nearly_what_the_best_subset_would(play, ues):
    twins = []
    models = {"observation": lambda world, builtin: twins.append(world.twin) or builtin}
    small = {"num_ues": ues, "polled_res": ues, "scheduler": "twin"}
    gains = []
    for frame, (envs, _) in enumerate(play("field", 0, 8, 30, models=models, **small)):
        twin, last = twins[-2], envs.last_outcome  # the newest twin is that of the next frame
        for world in range(8 if frame % 3 == 2 else 0):
            heard = np.flatnonzero(last.heard[world])
            gaps = np.sqrt(-2 * np.log1p(-last.values[world, heard]))
            masks = np.array(list(itertools.product([False, True], repeat=len(heard))))
            fitting = masks[masks @ last.demand_res[world, heard] <= envs.scenario.num_pull_res]
            subsets = map(np.flatnonzero, [last.scheduled[world, heard], *fitting])
            ours, none, *others = expected_errors(
                twin.covariance[world], twin.areas[world], heard, gaps, subsets
            )
            gains.append((none - ours, none - min([none, *others])))
    ours, best = np.mean(gains, axis=0)
    assert 0.95 * best <= ours <= best


def test_neither_the_scheduler_nor_a_poll_can_read_the_truth():
    envs = GoiaVectorEnv(1, "field", **BUILT_IN)
    plan = make_plan(envs.scenario, ONE_THRESHOLD, Models())
    step = plan.runs["finish"] + plan.runs["open"]
    rules = [k for k in step if k.__module__.endswith(("polling", "twin_scheduler"))]
    assert len(rules) == 3
    for rule in rules:
        assert not hasattr(rule, "sees_truth")
        for name in map(plan.resolve, uses(rule)):
            is_own = name not in plan.declared or plan.declared[name].kind is Kind.SCRATCH
            assert is_own or name in plan.known


def test_another_true_field_changes_no_schedule_or_poll_until_a_reading_arrives():
    played = []
    for shift in (0, 5):
        envs = GoiaVectorEnv(8, "field", record=True, **BUILT_IN)
        envs.reset(seed=0)
        for _ in range(5):
            envs.step(np.full((8, 1), -1))
        simulator_of(envs).state.field += shift  # the readings of the coming frame are taken
        envs.step(np.full((8, 1), -1))
        schedule = envs.last_outcome.scheduled
        envs.step(np.full((8, 1), -1))
        played.append((schedule, envs.last_outcome.polled, envs.last_outcome.values))
    (schedule, polls, values), (other_schedule, other_polls, other_values) = played
    assert np.array_equal(schedule, other_schedule)
    assert np.array_equal(polls, other_polls)
    assert not np.array_equal(values, other_values)


def test_a_model_sees_the_last_frames_info_and_fixes_even_in_the_middle_of_the_next(play):
    seen = {}

    def scheduler(world, requests):
        seen["scheduler"] = world.info, world.last_fixes_m
        return requests.heard & (requests.demand_res.cumsum(axis=1) <= requests.capacity)

    def reward(world):
        seen["world"] = world
        return -world.info["twin_error"] - 1e-5 * world.info["energy_uj"]

    before = None
    for envs, info in play("field", 0.01, 3, 4, models={"scheduler": scheduler, "reward": reward}):
        assert np.array_equal(info["reward"], -info["twin_error"] - 1e-5 * info["energy_uj"])
        if before:
            assert all(np.array_equal(before[0][k], v) for k, v in seen["scheduler"][0].items())
            assert np.array_equal(before[1], seen["scheduler"][1], equal_nan=True)
        before = info, envs.last_fixes_m
    assert np.isfinite(before[1]).any()
    with pytest.raises(ModelError, match="while the model runs"):
        _ = seen["world"].twin


def test_a_scenario_without_an_estimate_has_no_twin_to_show(play):
    with pytest.raises(ModelError, match="Set voi_model to 'field' or 'position'"):
        list(play(models={"reward": lambda world: world.twin.mean}))


def test_the_twin_that_a_mobility_model_sees_holds_nothing_of_an_earlier_episode():
    seen = []

    def stand_still(world):
        seen.append(world.twin)
        return world.positions_m

    envs = GoiaVectorEnv(2, "field", models={"mobility": stand_still})
    for seed in (0, 7, 0):
        envs.reset(seed=seed)
    np.testing.assert_equal(vars(seen[2]), vars(seen[0]))
