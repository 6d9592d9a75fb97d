"""The rows of frames and UEs."""

import numpy as np
import pandas as pd
import pytest

from baselines import make_baseline
from goia_env import base_seed, observation_layout
from goia_lab import evaluate, frame_rows, sweep, ue_rows

SMALL = {"episodes": 3, "frames_per_episode": 4}


def test_rows_of_episodes_frames_and_ues_add_up_to_the_evaluation():
    policies = ["goia", "viba"]
    results = evaluate(policies, **SMALL)
    tables = results.episode_rows(), frame_rows(policies, **SMALL), ue_rows(policies, **SMALL)
    assert [len(rows) for rows in tables] == [6, 24, 1200]
    for rows, frames in zip(map(pd.DataFrame, tables), (1, 4, 4), strict=True):
        voi = rows.voi if "voi" in rows else rows.value * rows.delivered
        totals = voi[rows.policy == "viba"].groupby(rows.episode).sum()
        assert [*totals / frames] == pytest.approx(results["viba"].episode_voi)


@pytest.mark.parametrize(("unit", "lines"), [("episode", 2), ("frame", 200), ("ue", 10_000)])
def test_rows_from_the_command_line(goia, unit, lines):
    done = goia("evaluate", "goia", "--csv-per", unit, "--episodes", 2, "--audit")
    assert done.stdout.count("\n") == lines + 1


@pytest.mark.parametrize("name", ["adaptive", "density"])
def test_rows_show_what_the_policy_saw_and_chose_in_a_plain_loop(name):
    policy = make_baseline(name)
    env, layout = policy.make_env(frames_per_episode=4), observation_layout(policy.env_id)
    frames, ues = (pd.DataFrame(rows(name, frames_per_episode=4)) for rows in (frame_rows, ue_rows))
    observation, _ = env.reset(seed=base_seed("evaluation", 0))
    for frame in range(4):
        action, own = policy.predict(observation)[0], ues[ues.frame == frame]
        assert np.array_equal(own.action, np.broadcast_to(action, 50))
        seen = frames.loc[frame, [f"obs_{each}" for each in layout.network_features]]
        assert np.array_equal(seen, layout.network(observation)[0])
        for place, feature in enumerate(layout.ue_features):
            assert np.array_equal(own[f"obs_{feature}"], layout.ues(observation)[:, place])
        observation = env.step(action)[0]
        assert frames.theta[frame] == pytest.approx(layout.network(observation)[0, 3])
        assert np.array_equal(own.attempted, own.value > own.theta)


def test_the_load_is_that_of_the_rows_own_frame():
    fields = {"load_switch_probability": 1, "episodes": 2, "frames_per_episode": 6}
    rows = pd.DataFrame(ue_rows("goia", "bursty", **fields))
    by_frame = rows.assign(active=rows.value > 0).groupby(["episode", "frame"])[["active", "load"]]
    active, load = by_frame.mean().to_numpy().T
    assert active == pytest.approx(load, abs=0.08)
    assert [row["load"] for row in frame_rows("goia", "bursty", **fields)] == pytest.approx(load)


def test_each_ues_misses_add_up_to_the_audits():
    settings = SMALL | {"audit": True, "tx_power_dbm": -4}
    ues, frames = (pd.DataFrame(rows("goia", **settings)) for rows in (ue_rows, frame_rows))
    for kind in ("peb", "rate"):
        by_frame = ues.groupby(["episode", "frame"])[f"{kind}_miss"].sum()
        assert [*by_frame] == [*frames[f"{kind}_misses"]]
        assert by_frame.any()
    assert "peb_miss" not in ue_rows("goia", **SMALL)[0]


def test_a_ues_row_holds_its_fix():
    rows = ue_rows("goia", "isac", frames_per_episode=2)
    errors = np.array([row["fix_x_m"] - row["x_m"] for row in rows])
    assert [*np.isfinite(errors)] == [row["scheduled"] for row in rows]
    assert np.nanmedian(abs(errors)) < 1


def test_a_metric_keeps_a_name_that_the_rows_also_use():
    models = {"metrics": {"load": lambda world: np.full(len(world), 7.0)}}
    assert frame_rows("goia", models=models, frames_per_episode=1)[0]["load"] == 7


def test_the_twins_distance_reaches_every_output(tmp_path):
    small = {"num_ues": 10, "frames_per_episode": 5}
    results = evaluate("lookahead", "fleet", 3, **small)
    distances = [row["twin_distance_m"] for row in frame_rows("lookahead", "fleet", 3, **small)]
    assert results[0].twin_distance_m == pytest.approx(np.mean(distances))
    assert "twin distance (m)" in str(results)
    assert repr(results[0].twin_distance_m) in results.to_csv()
    swept = sweep("lookahead", {"ahead": [0]}, "fleet", 3, out=tmp_path, workers=1, **small)
    assert "twin distance (m)" in str(swept)
    assert repr(swept[0]["twin_distance_m"]) in (tmp_path / "sweep.csv").read_text("utf-8")


def test_rows_tell_who_was_polled():
    small = {"num_ues": 5, "frames_per_episode": 2, "polled_res": 2}
    polled = [row["polled"] for row in ue_rows("goia", **small)]
    assert np.flatnonzero(polled).tolist() == [0, 1, 5 + 2, 5 + 3]  # the oldest first
    assert [row["polled"] for row in frame_rows("goia", **small)] == [2, 2]
    assert "polled" not in frame_rows("goia", frames_per_episode=1)[0]
