"""A folder's files are data. Only a file that the user names may run code."""

import base64
import io
import json
import pickle
import shutil
import zipfile
from pathlib import Path

import pytest
import torch

import agents
from goia_env import GoiaError
from goia_lab import evaluate

SAMPLE = Path(__file__).parent / "run_v1"


class Marker:
    """Creates the file "ran" when it is unpickled."""

    def __reduce__(self):
        return Path.touch, (Path("ran"),)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rewritten(content, change):
    """Return an archive in which `change(name, content)` replaces each member."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return result.getvalue()


def mark(file, attribute="lr_schedule"):
    """Put a `Marker` in place of an attribute of every model in the archive `file`."""

    def change(name, content):
        if name.endswith(".zip"):
            return rewritten(content, change)
        if name != "data":
            return content
        entry = {":serialized:": base64.b64encode(pickle.dumps(Marker())).decode()}
        return json.dumps(json.loads(content) | {attribute: entry})

    file.write_bytes(rewritten(file.read_bytes(), change))


@pytest.mark.parametrize("kept", ["run", "run in a folder", "model alone"])
def test_a_folder_plays_without_running_its_code_but_a_named_file_runs(kept):
    shutil.copytree(SAMPLE, "folder/seed-0" if kept == "run in a folder" else "folder")
    if kept == "model alone":
        for file in {*Path("folder").iterdir()} - {Path("folder/model.zip")}:
            file.unlink()
    stray = Path("folder/model.zip" if kept == "model alone" else "folder/stray.zip")
    shutil.copy(SAMPLE / "model.zip", stray)
    mark(stray)
    expected = evaluate(SAMPLE, episodes=2)
    assert evaluate("folder", expected.scenario, 2)[0].voi == expected[0].voi
    assert not Path("ran").exists()
    evaluate(stray, expected.scenario, 2)
    assert Path("ran").exists()


def test_a_model_that_needs_its_code_is_refused_in_a_folder():
    Path("folder").mkdir()
    mark(Path(shutil.copy(SAMPLE / "model.zip", "folder")), "policy_class")
    with pytest.raises(GoiaError, match="A folder's code never runs"):
        evaluate("folder")
    assert not Path("ran").exists()


@pytest.mark.filterwarnings("ignore:.*checkpoint.zip is missing")
@pytest.mark.parametrize("has_checkpoint", [True, False])
def test_resuming_runs_no_code(has_checkpoint):
    run = shutil.copytree(SAMPLE, Path("run"))
    if not has_checkpoint:
        (run / "checkpoint.zip").unlink()
    for file in run.glob("*.zip"):
        mark(file)
    assert agents.resume(run, steps=240, progress=False)._steps_done == 240
    assert not Path("ran").exists()


def test_a_replay_buffer_runs_no_code(train_small):
    train_small("run", "dqn")
    file, marker = Path("run/checkpoint.zip"), pickle.dumps(Marker())
    swapped = rewritten(file.read_bytes(), lambda name, old: marker if "replay" in name else old)
    file.write_bytes(swapped)
    with pytest.raises(GoiaError, match=r"checkpoint\.zip is cut off or damaged"):
        agents.resume("run", steps=240, progress=False)
    assert not Path("ran").exists()


def test_a_file_that_is_no_model_is_called_what_it_is(goia):
    torch.save(torch.nn.Linear(2, 1).state_dict(), "net.pt")
    shutil.copy("net.pt", "net.zip")
    shutil.make_archive("runs", "zip", SAMPLE)
    for file, message in (
        (SAMPLE / "checkpoint.zip", "is a run's checkpoint. Name its folder"),
        ("net.pt", "is a PyTorch file"),
        ("net.zip", "is a PyTorch file"),
        ("runs.zip", "Unpack an archive of runs"),
    ):
        done = goia("evaluate", file)
        assert (done.returncode, done.stderr.count("\n")) == (2, 1)
        assert message in done.stderr
