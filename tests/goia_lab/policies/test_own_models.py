"""Policies that carry labels and models of their own, and the notes that keep them honest."""

import csv
import io
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from baselines import GOIA
from goia_env import GoiaError, Models, TraceTraffic
from goia_lab import Sweep, evaluate, frame_rows, sweep, ue_rows

SMALL = {"episodes": 3, "frames_per_episode": 4}
FLAGS = "--episodes", 3, "--set", "frames_per_episode=4"
RUN = Path(__file__).parents[2] / "agents/run_v1"
FILE = """
from goia_env import Models

def margin(world, needs):
    return needs.com_res + 9

MODELS = Models(demand=margin)
"""


def margin(world, needs):
    return needs.com_res + 9


def heard(world):
    return world.last.heard.sum(axis=-1)


MINE = Models(demand=margin, metrics={"listened": heard})
BOTH = {"built-in": "goia", "mine": ("goia", MINE)}


@pytest.fixture(autouse=True)
def _in_a_folder_with_models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    Path("mine.py").write_text(FILE)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_each_policy_is_tuned_and_played_as_if_alone_with_its_models():
    best, settings = "goia:theta=best", {"episodes": 3, "num_ues": 20}
    plain, mine = evaluate([best, (best, Models(demand=margin))], **settings)
    alone = evaluate(best, models=Models(demand=margin), **settings)[0]
    assert plain.voi == evaluate(best, delivery="verified", **settings)[0].voi
    assert plain.voi != mine.voi == alone.voi
    assert plain.parameters != mine.parameters == alone.parameters
    assert mine.voi_difference == pytest.approx(np.mean(mine.episode_voi - plain.episode_voi))
    assert mine.policy == "goia:theta=best@margin"


def test_every_format_says_which_models_played_and_leaves_others_metrics_undefined():
    results = evaluate(BOTH, **SMALL)
    plain, mine = json.loads(results.to_json())["results"]
    assert (plain["models"], plain["listened"]) == ({}, None)
    assert mine["models"] == MINE.names()
    plain, mine = csv.DictReader(io.StringIO(results.to_csv()))
    assert (plain["models"], plain["listened"]) == ("", "")
    assert mine["models"] == "demand=margin metrics.listened=heard"
    assert "listened" in str(results).partition("Scenario")[0]
    assert "mine plays with demand=margin" in str(results)
    assert np.isnan(results.episode_rows()[0]["listened"])
    frames = frame_rows(BOTH, **SMALL)
    assert frames[0]["listened"] is None
    assert np.mean([row["listened"] for row in frames[12:]]) == results["mine"].listened


def test_the_rows_of_ues_have_the_demand_that_was_played():
    for row in (row for row in ue_rows(BOTH, **SMALL) if row["heard"]):
        built_in = max(row["com_res"], row["loc_res"])
        assert row["demand_res"] == (row["com_res"] + 9 if row["policy"] == "mine" else built_in)


def test_own_models_add_to_the_common_ones_but_never_replace_them():
    common = Models(reward=heard, metrics={"other": heard})
    (result,) = evaluate(("goia", MINE), models=common, **SMALL)
    assert result.reward == result.other == result.listened
    with pytest.raises(GoiaError, match="mine gets two models for demand"):
        evaluate(BOTH, models={"demand": margin}, **SMALL)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_sweep_gives_each_policy_its_models(workers):
    results = sweep(BOTH, {"num_ues": [20, 60]}, workers=workers, out="out", **SMALL)
    for row in results:
        alone = evaluate(BOTH, num_ues=row["num_ues"], **SMALL)[row["policy"]]
        assert (row["voi"], row["listened"]) == (alone.voi, alone.listened)
    assert Sweep.load("out") == results
    assert len(list(Path("out/points").iterdir())) == 2  # those of the built-in rule


def test_saved_points_are_told_apart_by_each_policys_trace():
    def run(*levels):
        traces = [{"traffic": TraceTraffic([[level] * 2], 800)} for level in levels]
        policies = {str(place): ("goia", trace) for place, trace in enumerate(traces)}
        rows = sweep(policies, {"theta": [0]}, num_ues=2, out="out", workers=1, **SMALL)
        return [row["voi"] for row in rows]

    low, high = run(0.25, 0.5)
    assert run(0.5, 0.25) == [high, low] == [2 * low, low] != [0, 0]


@pytest.mark.renders
def test_from_the_command_line_to_a_figure_with_its_notes(goia):
    policies = "built-in=goia", "mine=goia@mine.py:MODELS", "goia@mine.py:MODELS"
    done = goia("sweep", *policies, "--over", "theta=0.3,0.5", "--workers", 1, *FLAGS)
    assert "Delivery is verified" in done.stdout
    results = Sweep.load("runs/sweep")
    assert legend(results.figure("voi")) == ["built-in", "mine", "GOIA, demand = margin"]
    voi = [row["voi"] for row in results]
    assert voi[:2] != voi[2:4] == voi[4:]
    done = goia("plot", "runs/sweep", "--out", "x.tex")
    assert "Delivery is verified" in done.stdout
    assert "% Delivery is verified" in Path("x.tex").read_text()
    assert "{tabular}{llr}" in Path("x.tex").read_text()  # VoI alone
    assert goia("plot", "runs/sweep", "--figure", "voi").returncode == 0


def test_default_titles_name_the_models_that_change_the_scheme():
    models = Models(demand=margin, reward=heard)
    assert "GOIA, demand = margin &" in evaluate("goia", models=models, **SMALL).to_latex()
    policies = [GOIA(), (GOIA(), {"reward": heard})]
    results = sweep(policies, {"theta": [0.5]}, models=MINE, workers=1, **SMALL)
    titles = ["GOIA, demand = margin", "GOIA, reward = heard, demand = margin"]
    assert legend(results.figure("voi")) == titles
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert results.figure("voi", ax=right) is figure
    assert not left.lines
    assert [line.get_ydata()[0] for line in right.lines] == [row["voi"] for row in results]


@pytest.mark.parametrize("name", ["lr=goia", "goia@mine.py:MODELS", "runs/a=b@c"])
def test_a_folder_keeps_its_meaning_whatever_its_name(name):
    shutil.copytree(RUN, name)
    texts = [name, f"x={name}", f"{name}@mine.py:MODELS"]
    results = evaluate(texts, episodes=2)
    assert [each.policy for each in results] == [name, "x", texts[2]]
    assert [each.models for each in results] == [{}, {}, {"demand": "margin"}]
    assert results[0].voi == results[1].voi == evaluate(RUN, episodes=2, delivery="verified")[0].voi


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evaluate goia --models mine.py:MODELS --models mine.py:MODELS", "goia@FILE.py:NAME"),
        ("evaluate goia --models mine.py:MODELS mine.py:B", "mine.py has no 'B'"),
        ("evaluate --models mine.py:MODELS mine.py:MODELS", "goia@FILE.py:NAME"),
        ("evaluate goia@mine.py:Model", "Did you mean 'MODELS'"),
        ("evaluate goia@mine.py", "Write FILE.py:NAME"),
        ("evaluate goia theta=0.5", "theta=0.5 is read as LABEL=POLICY"),
        ("sweep a=goia:theta=0.5@mine.py:MODELS --over theta=0,1", "theta is swept"),
    ],
)
def test_a_wrong_guess_is_shown_the_way(goia, command, message):
    done = goia(*command.split())
    assert done.returncode == 2
    assert message in done.stderr


class Wild:
    def __init__(self, env_id, first, later):
        self.env_id, self.actions = env_id, (later, first)

    def predict(self, observation, episode_start, **_):
        shape = (len(observation), 1)[: 1 + ("Discrete" not in self.env_id)]
        return np.full(shape, self.actions[bool(episode_start[0])]), None


def test_clipped_actions_get_a_note_with_their_share():
    wild = Wild("GoiaThreshold-v0", 35, 1)
    others = Wild("GoiaThresholdDiscrete-v0", 51, 35), Wild("GoiaThreshold-v0", -1, 1)
    box, discrete, tame = evaluate([wild, *others], **SMALL)
    assert box.note.startswith("Wild: 25% of its actions")
    assert discrete.note.startswith("Wild (2): 25% of its actions")
    assert "clipped" not in tame.note
    note, *_ = sweep(wild, {"frames_per_episode": [2, 4]}, episodes=2, workers=1).notes
    assert note.startswith("Wild: up to 50% of its actions")


def test_render_saves_the_last_frame_as_a_still(goia):
    for policy, out in [("goia", "a.png"), ("goia@mine.py:MODELS", "b.png"), ("goia", "a.pdf")]:
        assert f"frame 2 of {policy}" in goia("render", policy, "--frames", 2, "--out", out).stdout
    with Image.open("a.png") as plain, Image.open("b.png") as mine:
        assert plain.tobytes() != mine.tobytes()
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
