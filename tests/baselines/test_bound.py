import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import norm

from baselines import make_baseline, twin_error_bound
from goia_env import GoiaError, load_scenario, phy
from goia_lab import evaluate

# Two UEs with steps of size 1 share one pull RE, and each needs exactly that one.
TINY = {
    "preset": "twin",
    "num_ues": 2,
    "num_rbs": 1,
    "pull_slots": 1,
    "mean_size_bytes": 1,
    "drift_step_min": 1,
    "localization": "none",
    "frames_per_episode": 2,
}
STEPS = norm.ppf((np.arange(400) + 0.5) / 400)  # equally likely


def value(error):
    return 1 - np.exp(-(error**2) / 2)


def best_possible():
    """In each frame, serve whichever UE is better to serve, knowing both errors."""
    fresh = value(STEPS)
    last_frame = np.array([np.minimum.outer(value(e + STEPS), fresh).mean() for e in STEPS])
    waiting = value(STEPS) + last_frame  # the cost of the UE that the first frame leaves out
    return np.minimum.outer(waiting, waiting).mean() / 4


def best_on_average():
    """The same when the RE must suffice only on average, over all pairs of error thresholds."""
    limits = np.append(np.unique(abs(STEPS))[::4], np.inf)
    least = np.inf
    for first, second in itertools.product(limits[10:40], limits[10:40]):
        kept = np.where(abs(STEPS) > first, 0, STEPS)
        errors = np.add.outer(kept[::2], STEPS)
        if np.mean(abs(STEPS) > first) + np.mean(abs(errors) > second) <= 1:
            least = min(
                least, value(kept).mean() + np.mean(value(errors) * (abs(errors) <= second))
            )
    return least / 2


def test_the_bound_solves_the_relaxed_problem_and_lies_below_the_true_optimum():
    bound = twin_error_bound(TINY)
    assert bound == pytest.approx(best_on_average(), rel=0.02)
    assert bound < best_possible()


def test_the_bound_is_met_where_nothing_is_relaxed():
    """A lone UE never collides, so it only waits for an observation that fits the frame."""
    lone = TINY | {"num_ues": 1, "frames_per_episode": 30, "drift_step_min": 0.1}
    lone |= {"load_levels": [0.1, 0.6], "max_speed_kmh": 0}
    (result,) = evaluate(["goia:theta=0"], lone, 4000)
    assert twin_error_bound(lone) == pytest.approx(result.twin_error, rel=0.03)


@pytest.mark.parametrize(
    "fields",
    [
        {"rate_model": "nr"},
        {"placement": "clustered", "clustered_share": 1, "ap_positions_m": [[0, 0]], "num_aps": 1},
        {"site": "hall", "tx_power_dbm": -25},
        {"ue_classes": {"weak": {"count": 1, "tx_power_dbm": -9, "mean_size_bytes": 40}}},
    ],
    ids=lambda fields: next(iter(fields)),
)
def test_the_bound_follows_the_link_of_a_lone_ue(fields):
    """It delivers whenever its data fits the one RE, which the option makes more or less likely."""
    plain = load_scenario(TINY, num_ues=1, mean_size_bytes=80, frames_per_episode=1, push="oracle")
    lone = plain.replace(max_speed_kmh=0, **fields)
    env = gym.make_vec("GoiaThreshold-v0", 20_000, scenario=lone, record=True)
    env.reset(seed=0)
    env.step(np.full((20_000, 1), -1.0))
    frame = env.last_outcome
    (own,) = [each.scenario for each in lone.classes()] or [lone]
    needs = phy.communication_res(
        frame.sizes_bytes[:, 0], phy.path_gains(frame.positions_m[:, 0], own), own
    )
    least = np.mean(needs > 1) * value(STEPS).mean()
    assert 0.94 * least < twin_error_bound(lone) < 1.01 * least


@pytest.mark.parametrize(
    "fields", [{}, {"localization": "none", "push": "oracle", "scheduler": "exact"}], ids=str
)
def test_no_policy_passes_the_bound(fields):
    scenario = load_scenario("twin", frames_per_episode=40, **fields)
    policies = [make_baseline(name) for name in ("goia:theta=0.08", "poia:theta=0", "index")]
    errors = [result.twin_error for result in evaluate(policies, scenario, 64)]
    assert 0.6 * min(errors) < twin_error_bound(scenario) < min(errors)


def test_the_bound_holds_where_only_the_smallest_errors_remain():
    """Of 150 UEs that need one RE each, the 25 with the smallest errors wait."""
    fields = {"num_ues": 150, "push_slots": 6, "pull_slots": 5, "mean_size_bytes": 8}
    fields |= {"drift_step_min": 0.3, "drift_step_max": 0.3, "frames_per_episode": 20}
    scenario = load_scenario("twin", push="oracle", localization="none", **fields)
    (result,) = evaluate(["goia:theta=0"], scenario, 50)
    assert 0.85 * result.twin_error < twin_error_bound(scenario) < result.twin_error


def small_scenario(seed):
    """With no collisions and no positions, so that the rules come close to the bound."""
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    step = 10 ** random.uniform(-2, 0.7)
    slow = {"count": one_of(1, 8), "tx_power_dbm": -12, "max_speed_kmh": 0}
    ues = one_of(
        {"num_ues": one_of(1, 3, 12, 40), "tx_power_dbm": one_of(0, -10)},
        {"ue_classes": {"slow": slow, "small": {"count": 4, "mean_size_bytes": 20}}},
    )
    places = one_of({}, {"site": "hall"}) | one_of({}, {"placement": "clustered"})
    return load_scenario(
        "twin",
        **ues | places,
        rate_model=one_of("bound", "nr"),
        push="oracle",
        localization="none",
        num_rbs=one_of(5, 10),
        push_slots=8,
        pull_slots=one_of(1, 2),
        mean_size_bytes=one_of(1, 8, 100, 400),
        drift_step_min=step,
        drift_step_max=step * one_of(1, 1.5, 30),
        load_levels=one_of([1], [1], [0.3], [0.1, 0.9]),
        frames_per_episode=one_of(1, 3, 15),
        max_speed_kmh=one_of(0, 20, 2000),
    )


@pytest.mark.parametrize("seed", range(12))
def test_no_rule_passes_the_bound_in_a_small_scenario(seed):
    scenario = small_scenario(seed)
    rules = ["goia:theta=0", "goia:theta=0.1", "density:slope=0.001", "index:base=0,slope=0.001"]
    bound = twin_error_bound(scenario)
    for result in evaluate(rules, scenario, 300):
        low, high = result.twin_error_ci95 or [result.twin_error] * 2  # none if skewed
        assert bound <= high + (high - low) / 2 + 1e-12  # four standard errors


@pytest.mark.parametrize(
    ("preset", "remedy"), [("isac", "drift"), ("field", "drift"), ("drift", "verified")]
)
def test_a_scenario_that_the_bound_does_not_cover_is_refused(preset, remedy):
    with pytest.raises(GoiaError, match=f"Set .*{remedy}"):
        twin_error_bound(preset)
