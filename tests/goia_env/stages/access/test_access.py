"""Capture and IRSA in whole frames."""

import numpy as np
import pytest

from goia_env import mac, phy
from goia_env._internal import simulator_of

LIVA = (0, 0.5, 0.28, 0, 0, 0, 0, 0.22)


@pytest.mark.parametrize(
    ("push", "theta", "voi", "success"),
    [("capture", 0.35, 7.23, 0.735), ("irsa", 0.4, 7.50, 0.967)],
)
def test_they_match_a_separate_prototype(means, push, theta, voi, success):
    totals = means(theta=theta, worlds=256, push=push, delivery="assumed")
    assert totals["voi"] == pytest.approx(voi, rel=0.015)
    assert totals["successes"] / totals["attempts"] == pytest.approx(success, rel=0.015)


def test_capture_follows_its_rule_and_leaves_the_others_as_noise(play):
    excess, interference = [], []
    for envs, info in play(theta=0.1, worlds=8, frames=30, record=True, push="capture"):
        last, scenario = envs.last_outcome, envs.scenario
        for world, (res, heard) in enumerate(zip(last.push_res, last.heard, strict=True)):
            gains = phy.path_gains(last.positions_m[world], scenario)
            sharing = (res[:, None] == res) & ~np.eye(50, dtype=bool)
            noise = sharing @ gains + 10**-9.5
            captured = np.any(gains >= 10**0.6 * noise, axis=1)
            assert np.array_equal(heard, (res >= 0) & (captured | ~sharing.any(axis=1)))
            assert np.array_equal(heard, mac.capture_push(res, gains, scenario))
            senders = np.bincount(res[res >= 0], minlength=50)
            assert info["observation"][world, 1] == pytest.approx(np.mean(senders == 1))
            drowned = heard[:, None] & (gains < noise / 4)
            excess += list((last.gain_estimates[world] - gains)[drowned])
            interference += list(noise[drowned])
    assert np.mean(np.divide(excess, interference)) == pytest.approx(1 / 7, rel=0.05)  # 1 / T


def test_irsa_sends_distinct_copies_by_their_chances_and_reports_the_decoded_one(play):
    counts = []
    for envs, info in play(theta=0.2, worlds=4, record=True, push="irsa"):
        last = envs.last_outcome
        for world, pushed in enumerate(last.attempted):
            copies = simulator_of(envs).state.copies[world, : pushed.sum()]
            res, heard = last.push_res[world, pushed], last.heard[world, pushed]
            assert np.array_equal(heard, mac.irsa_push(copies))
            assert np.all(
                np.where(heard, (copies == res[:, None]).any(axis=1), copies[:, 0] == res)
            )
            assert len(set(res[heard])) == heard.sum()
            senders = np.bincount(copies[copies >= 0], minlength=50)
            shares = np.bincount(np.minimum(senders, 2), minlength=3) / 50
            np.testing.assert_allclose(info["observation"][world, :3], shares, atol=1e-6)
            counts += list((copies >= 0).sum(axis=1))
    np.testing.assert_allclose(np.bincount(counts)[1:] / len(counts), LIVA, atol=0.012)


def test_one_copy_each_is_aloha(means):
    assert means(frames=10, push="irsa", replicas=[1], delivery="assumed") == means(frames=10)


def throughput(means, contenders, res, replicas, worlds):
    fields = {"num_ues": contenders, "num_rbs": res, "push_slots": 1, "localization": "none"}
    return (
        means(theta=0, worlds=worlds, frames=10, push="irsa", replicas=replicas, **fields)[
            "successes"
        ]
        / res
    )


@pytest.mark.parametrize(
    ("replicas", "contenders", "expected"), [(LIVA, 160, 0.763), ((0, 1), 130, 0.539)]
)
def test_throughput_with_200_res(means, replicas, contenders, expected):
    assert throughput(means, contenders, 200, replicas, 200) == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize("replicas", [LIVA, (0, 0, 1)])
def test_the_collapse_lies_at_the_threshold_of_density_evolution(means, replicas):
    # A copy stays unknown with chance q = Λ'(1 - exp(-G Λ'(1) q)) / Λ'(1), which must fall to 0.
    slope, loads = np.polynomial.Polynomial([0, *replicas]).deriv(), np.arange(0.5, 1, 0.001)
    unknown = np.ones_like(loads)
    for _ in range(3000):
        unknown = slope(1 - np.exp(-loads * slope(1) * unknown)) / slope(1)
    threshold = loads[unknown < 1e-4].max()
    assert threshold == pytest.approx(0.938 if replicas == LIVA else 0.818, abs=0.002)
    below, above = threshold - 0.03, threshold + 0.03
    assert throughput(means, round(5000 * below), 5000, replicas, 2) > 0.9 * below
    assert throughput(means, round(5000 * above), 5000, replicas, 2) < 0.6 * above
