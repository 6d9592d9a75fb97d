"""What was typed in the wrong place, or means something else here, is told where it belongs."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from baselines import GOIA
from goia_env import GoiaError
from goia_lab import evaluate, frame_rows, sweep, ue_rows

RUN = Path(__file__).parents[2] / "agents/run_v1"
SMALL = {"episodes": 2, "frames_per_episode": 2}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hints")
    shutil.copytree(RUN, folder / "runs/mine")
    shutil.make_archive(folder / "packed", "zip", RUN)
    np.savez(folder / "site.npz", a=1)
    with zipfile.ZipFile(folder / "odd.zip", "w") as archive:
        archive.writestr("data", "[1")
    for name in ("mine.toml", "agent.onnx"):
        (folder / name).touch()
    return folder


@pytest.mark.parametrize(
    ("command", "hint"),
    [
        ("evaluate goia num_ues=100", "write --set num_ues=100"),
        ("evaluate goia --episodes 5 num_ues=100", "write --set num_ues=100"),
        ("evaluate goia --num_ues 100", "write --set num_ues=VALUE"),
        ("evaluate goia --num-ues=100", "write --set num_ues=100"),
        ("evaluate goia --scenaro bursty", "Did you mean '--scenario'"),
        ("evaluate goia -scenario bursty", "Did you mean '--scenario'"),
        ("evaluate goia --n-eval-episodes 3", "Did you mean '--episodes'"),
        ("evaluate goia scenario=bursty", "write --scenario bursty"),
        ("evaluate goia theta=0.5", "goia:theta=0.5"),
        ("evaluate goia --theta=0.5", "goia:theta=0.5"),
        ("evaluate goia --out table.csv", "has no option --out"),
        ("evaluate goia --episodes many", "such as 1000 or 1e4"),
        ("evaluate goia --csv out.csv", "'out.csv' is neither a baseline"),
        ("evaluate goia --set seed=5", "Write --seed 5"),
        ("evaluate goia --scenario runs/mine", "runs/mine"),
        ("evaluate goia --scenario runs/mine/run.json", "run.json"),
        ("evaluate goia --scenario site.npz", "site.npz"),
        ("plot runs/mine --figure voi", "its learning curve"),
        ("plot runs/mine --out a.tex", "ends in .pdf"),
        ("plot runs/sweep voi.pdf", "voi.pdf is one argument too many"),
        ("evaluate goia,goca", "Did you mean 'go"),
        ("evaluate runs/mein", "no file or folder runs/mein"),
        ("evaluate runs/mine/weights.npz", "or a run's folder"),
        ("evaluate packed.zip", "Unpack an archive"),
        ("evaluate odd.zip", "odd.zip holds no Stable-Baselines3 model"),
        ("evaluate goia mine.toml", "--scenario"),
        ("evaluate agent.onnx", "FILE.py:NAME"),
        (f"evaluate {'x' * 300}", "neither a baseline"),
        (f"evaluate runs/{'x' * 300}", "no file or folder"),
        ("evalute goia", "Did you mean 'evaluate'"),
        ("sweep goia --ovr theta=0,1", "required: --over"),
        ("sweep goia", "--over"),
        ("scenario bursty", "write --scenario bursty"),
        ("train num_ues=100", "write --set num_ues=100"),
        ("train steps=100", "Did you mean '--steps'"),
        ("export goia:theta=0.5 --out a.onnx", "goia:theta=0.5"),
        ("train --episodes 1e99", "--episodes must be a whole number from 0"),
        ("evaluate --figures voi goia", "Name at least one policy"),
        ("render goia goca", "goca is one argument too many"),
    ],
    ids=lambda text: text[:40],
)
def test_one_line_says_what_was_meant(goia, folder, monkeypatch, command, hint):
    monkeypatch.chdir(folder)
    done = goia(*command.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert hint in done.stderr


def test_what_has_one_meaning_is_taken(goia):
    usual = goia("evaluate", "goia", "viba", "--episodes", 10, "--figures", "voi", "fairness")
    other = goia("evaluate", "goia", "--episodes", "1e1", "viba", "--figures", "voi,fairness")
    assert usual.stdout == other.stdout != ""


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (lambda: evaluate("goia", theta=0.5), "goia:theta=0.5"),
        (lambda: evaluate("goia", num_episodes=5), "Did you mean 'episodes'"),
        (lambda: sweep("goia", {"theta": [0]}, n_workers=2), "Did you mean 'workers'"),
        (lambda: evaluate({"mine": ["goia", "goca", "viba"]}), "Seeds"),
    ],
)
def test_the_same_in_python(call, hint):
    with pytest.raises(GoiaError, match=hint):
        call()


@pytest.mark.parametrize("container", [np.array, pd.Series, pd.Index, iter, set, dict.fromkeys])
def test_policies_metrics_and_values_come_in_any_container(container):
    def held(*entries):
        made = container(list(entries))
        return made.keys() if isinstance(made, dict) else made

    results = sweep(held("goia", "viba"), {"num_ues": held(5, 6)}, workers=1, **SMALL)
    usual = sweep(["goia", "viba"], {"num_ues": [5, 6]}, workers=1, **SMALL)
    assert results == usual
    assert results.to_latex(held("voi")) == usual.to_latex("voi")
    assert results[np.int64(1)] == usual[1]


def test_a_series_labels_its_policies_and_duplicates_get_a_number():
    assert evaluate(pd.Series({"mine": GOIA()}), **SMALL)[0].policy == "mine"
    assert {row["policy"] for row in frame_rows(["goia", "goia"], **SMALL)} == {"goia", "goia (2)"}


@pytest.mark.parametrize("rows", [frame_rows, ue_rows])
def test_the_rows_take_every_argument_of_evaluate(rows):
    assert rows("goia", "paper", 1, 0, models=None, audit=True, threads=1, frames_per_episode=1)
