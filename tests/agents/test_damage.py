"""Whichever one file of a run is damaged, each command gives the result of the whole run."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from agents._progress import read_log

DAMAGES = {
    "missing": Path.unlink,
    "empty": lambda file: file.write_bytes(b""),
    "halved": lambda file: file.write_bytes(file.read_bytes()[: file.stat().st_size // 2]),
}
READ = ("run.json", "weights.npz", "model.zip", "checkpoint.zip", "log.csv")
UNREAD = "learning_curve.png evaluation.json tensorboard/*"
EVALUATE = ("evaluate", "run", "--episodes", 3, "--json")
RENDER = ("render", "run", "--frames", 2)
RESUME = ("train", "--resume", "run", "--steps", 240, "--episodes", 0)


@pytest.fixture(scope="module")
def whole(train_small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    train_small(folder / "run")
    (folder / "run" / "evaluation.json").write_text("{}\n")
    return folder / "run", {}


@pytest.fixture
def outcomes(goia, monkeypatch, tmp_path):
    """What the three commands give on a copy of a run, after `damage` to its `files`."""
    monkeypatch.chdir(tmp_path)
    # Drawing takes most of a command's time, and reads no file of the run.
    drawn = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    monkeypatch.setattr(
        "goia_env.GoiaVectorEnv.render",
        lambda env: (
            drawn.append(env.last_outcome.attempted.tolist()) or [np.zeros((2, 2, 3), "u1")]
        ),
    )

    def play(source, files="", damage=None):
        shutil.rmtree("run", ignore_errors=True)
        run = shutil.copytree(source, Path("run"))
        for pattern in files.split():
            (file,) = run.glob(pattern)
            damage(file)
        drawn.clear()
        done = [goia(*command) for command in (EVALUATE, RENDER, RESUME)]
        if any(each.returncode for each in done):
            return [each.stderr for each in done]
        with np.load(run / "weights.npz") as weights:
            return {
                "printed": [each.stdout for each in done],
                "drawn": list(drawn),
                "log": [row[:4] for row in read_log(run).log],
                "weights": {key: each.tolist() for key, each in weights.items()},
                "files": sorted(each.name for each in run.iterdir()),
            }

    return play


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("files", [*READ, UNREAD])
def test_the_other_files_make_up_for_it(whole, outcomes, files, damage):
    run, expected = whole
    if not expected:
        expected |= outcomes(run)
    assert outcomes(run, files, DAMAGES[damage]) == expected


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("name", ["run.json", "weights.npz"])
def test_without_the_checkpoints_copy_one_line_names_the_file(whole, outcomes, name, damage):
    evaluated, rendered, resumed = outcomes(whole[0], f"{name} checkpoint.zip", DAMAGES[damage])
    assert [each.count("\n") for each in (evaluated, rendered, resumed)] == [1, 1, 1]
    assert name in evaluated
    assert name in rendered
    assert (name if name == "run.json" else "checkpoint.zip") in resumed


def test_a_run_whose_progress_is_lost_does_not_pass_for_finished(whole, goia, tmp_path):
    run = shutil.copytree(whole[0], tmp_path / "run")
    for name in ("checkpoint.zip", "log.csv"):
        DAMAGES["halved"](run / name)
    assert "its progress is unknown" in goia("evaluate", run, "--episodes", 1).stdout
