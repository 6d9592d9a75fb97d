"""A user's reward and metrics get a paired difference, as the VoI does."""

import json

import numpy as np
import pytest
from scipy import stats

from goia_env import Models
from goia_lab import Seeds, evaluate

SMALL = {"episodes": 8, "frames_per_episode": 4}
POLICIES = ["goia:theta=0.5", "goia:theta=0.8"]


def heard(world):
    return world.last.heard.sum(axis=-1)


def voi(world):
    return world.last.delivered_voi


def pushed(world):
    return world.last.attempted.sum(axis=-1)


@pytest.mark.parametrize("name", ["reward", "listened"])
def test_the_difference_is_that_of_a_paired_t_test_in_every_format(name):
    results = evaluate(POLICIES, models=Models(reward=pushed, metrics={"listened": heard}), **SMALL)
    first, second = (each.episode_values[name] for each in results)
    column, mean = f"{name}_difference", np.mean(second - first)
    low, high = stats.ttest_rel(second, first).confidence_interval()
    assert getattr(results[1], column) == pytest.approx(mean)
    assert getattr(results[1], f"{column}_ci95") == pytest.approx((low, high))
    assert results.rows[1][f"{column}_ci95_low"] == pytest.approx(low)
    assert json.loads(results.to_json())["results"][1][column] == pytest.approx(mean)
    assert f"{mean:+.3f} +/- {high - mean:.3f}" in str(results)
    assert str(results).count("vs first") == 3
    assert f"{name} vs " in results.to_latex(column).replace(" per frame", "")


def test_seeds_count_as_they_do_for_the_voi():
    models = Models(metrics={"same": voi})
    _, group = evaluate(["goia", Seeds(POLICIES)], models=models, **SMALL)
    assert group.same_difference_ci95 == pytest.approx(group.voi_difference_ci95)


def test_what_the_first_policy_lacks_is_not_compared():
    results = evaluate(["goia", ("goia", Models(reward=pushed, metrics={"own": heard}))], **SMALL)
    assert results[1].reward_difference is results[1].own_difference is None
    assert str(results).count("vs first") == 1


def test_a_metric_with_the_name_of_a_difference_keeps_its_own_value():
    results = evaluate(POLICIES, models=Models(metrics={"x": heard, "x_difference": voi}), **SMALL)
    assert [each.x_difference for each in results] == pytest.approx([each.voi for each in results])
