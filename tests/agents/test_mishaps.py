"""A run loses no work to a second writer, a full disk, an open file or a renamed folder."""

import errno
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.summary.writer.record_writer import RecordWriter

import agents
from agents._algorithms import MODEL_CLASSES
from agents._progress import read_log
from goia_env import GoiaError


@pytest.fixture
def midway(monkeypatch):
    """Has an action done once, during the first update."""

    def arrange(action):
        update, pending = MODEL_CLASSES["ppo"].train, [action]

        def disturbed(model):
            while pending:
                pending.pop()()
            update(model)

        monkeypatch.setattr(MODEL_CLASSES["ppo"], "train", disturbed)

    return arrange


def steps_in(folder):
    return [row.steps for row in read_log(folder).log]


def refuse_to_replace(monkeypatch, name, number):
    replace = Path.replace

    def refusing(source, target):
        if target.name == name:
            raise OSError(number, "Refused", str(source))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)


def test_a_second_resume_is_refused_while_the_first_trains(train_small, tmp_path, midway):
    train_small(tmp_path)

    def second():
        with pytest.raises(GoiaError, match="in use by another goia command"):
            agents.resume(tmp_path, steps=240)

    midway(second)
    assert agents.resume(tmp_path, steps=400, progress=False)._recipe.steps == 400
    assert steps_in(tmp_path) == [0, 160, 400]


@pytest.mark.slow
def test_a_killed_holder_blocks_nobody(train_small, tmp_path):
    train_small(tmp_path)
    code = (
        "import pathlib; from goia_env._internal import HeldFolder\n"
        "with HeldFolder(pathlib.Path()): print(); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", code], cwd=tmp_path, **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(GoiaError, match="in use"):
            agents.resume(tmp_path, steps=240)
        holder.kill()
    agents.resume(tmp_path, steps=240, progress=False)
    assert steps_in(tmp_path) == [0, 160, 240]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot rename a folder in use")
def test_a_renamed_folder_is_written_again_under_its_old_name(train_small, tmp_path, midway):
    old, new = tmp_path / "old", tmp_path / "new"
    midway(lambda: old.rename(new))
    assert train_small(old).name == str(old)
    assert (steps_in(old), steps_in(new)) == ([0, 160], [0])
    events = EventAccumulator(str(old / "tensorboard")).Reload()
    assert [event.step for event in events.Scalars("checkpoint/voi")] == [160]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot delete a folder in use")
def test_a_deleted_folder_is_written_again(train_small, tmp_path, midway):
    midway(lambda: shutil.rmtree(tmp_path / "run"))
    train_small(tmp_path / "run")
    agents.resume(tmp_path / "run", steps=240, progress=False)
    assert steps_in(tmp_path / "run") == [0, 160, 240]


@pytest.mark.parametrize("name", ["log.csv", "learning_curve.png"])
def test_a_file_that_is_open_on_windows_does_not_end_the_run(
    train_small, tmp_path, monkeypatch, name
):
    train_small(tmp_path)
    with monkeypatch.context() as patch:
        refuse_to_replace(patch, name, errno.EACCES)
        with pytest.warns(UserWarning, match=f"Could not write .*{name}.*Close any program"):
            agents.resume(tmp_path, steps=320, progress=False)
    agents.resume(tmp_path, progress=False)
    assert (tmp_path / "log.csv").read_text().splitlines()[-1].startswith("320,")


@pytest.mark.parametrize("name", ["checkpoint.zip", "run.json"])
def test_a_full_disk_is_named_and_the_last_whole_state_stays(
    train_small, tmp_path, monkeypatch, goia, name
):
    train_small(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.glob("*.zip")}
    with monkeypatch.context() as patch:
        refuse_to_replace(patch, name, errno.ENOSPC)
        done = goia("train", "--resume", tmp_path, "--steps", 320, "--episodes", 0)
    assert done.returncode == 2
    assert f"goia: error: {tmp_path / name}: " in done.stderr.splitlines()[-1]
    assert {file: file.read_bytes() for file in tmp_path.glob("*.zip")} == before
    agents.resume(tmp_path, steps=320, progress=False)
    assert steps_in(tmp_path) == [0, 160, 320]


def test_tensorboard_events_that_cannot_be_written_do_not_end_the_run(
    train_small, tmp_path, midway
):
    def block():
        shutil.rmtree(tmp_path / "tensorboard")
        (tmp_path / "tensorboard").touch()

    midway(block)
    with pytest.warns(UserWarning, match=r"Could not write .*tensorboard"):
        train_small(tmp_path)
    assert steps_in(tmp_path) == [0, 160]


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_full_disk_under_tensorboard_gives_a_warning_and_no_traceback(
    train_small, tmp_path, midway, monkeypatch
):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    midway(lambda: monkeypatch.setattr(RecordWriter, "write", full))
    with pytest.warns(UserWarning, match=r"Could not write .*tensorboard.*: No space"):
        train_small(tmp_path)
    assert steps_in(tmp_path) == [0, 160]
