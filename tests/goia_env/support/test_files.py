import errno
import shutil
import signal
import subprocess
import sys

import pytest

from goia_env import GoiaError
from goia_env._support.files import HeldFolder, is_empty, write_text


def test_a_full_disk_names_the_file_and_keeps_it(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_text(file := tmp_path / "kept.csv", "whole")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"No space.*kept\.csv"):
        write_text(file, "new")
    assert (file.read_text(), list(tmp_path.iterdir())) == ("whole", [file])


def test_a_link_stays_a_link(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    write_text(tmp_path / "link", "new")
    assert (tmp_path / "real").read_text() == "new"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_sigterm_leaves_no_partial_file(tmp_path):
    code = (
        "import pathlib, sys, time; from goia_env._support.files import atomic_path\n"
        "with atomic_path(pathlib.Path(sys.argv[1])) as outer, atomic_path(outer) as inner:\n"
        "    outer.touch(); inner.touch(); print(flush=True)\n"
        # Python would not handle a signal that came just before a blocking read.
        "    for _ in range(3000): time.sleep(0.01)"
    )
    command = [sys.executable, "-c", code, tmp_path / "map.png"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        assert len(list(tmp_path.iterdir())) == 2
        writer.terminate()
        assert writer.wait() == 128 + signal.SIGTERM
    assert not list(tmp_path.iterdir())


def test_a_living_holder_blocks_and_a_dead_one_does_not(tmp_path):
    code = (
        "import pathlib, sys; from goia_env._support.files import HeldFolder\n"
        "with HeldFolder(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    command = [sys.executable, "-c", code, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(GoiaError, match="in use by another"), HeldFolder(tmp_path):
            pass
        holder.kill()
    (tmp_path / ".partial-0.zip").write_text("half")
    assert is_empty(tmp_path)
    with HeldFolder(tmp_path):
        assert not (tmp_path / ".partial-0.zip").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork")
def test_a_worker_that_outlives_the_holder_blocks_nobody(tmp_path):
    code = (
        "import os, pathlib, sys; from goia_env._support.files import HeldFolder\n"
        "with HeldFolder(pathlib.Path(sys.argv[1])):\n"
        "    os.fork() or print(flush=True) or sys.stdin.read(); os._exit(0)"
    )
    command = [sys.executable, "-c", code, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        holder.wait()
        with HeldFolder(tmp_path) as held:
            assert held.path == tmp_path


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no flock")
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_that_refuses_locks_is_named(code, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, "No locks")

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.raises(GoiaError, match=r"refuses locks.*another disk"), HeldFolder(tmp_path):
        pass


def test_the_copy_of_a_held_folder_is_free(tmp_path):
    (tmp_path / "run").mkdir()
    with HeldFolder(tmp_path / "run"):
        shutil.copytree(tmp_path / "run", tmp_path / "copy")
        with HeldFolder(tmp_path / "copy") as held:
            assert held.path == tmp_path / "copy"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot move a folder in use")
@pytest.mark.parametrize("remove", [shutil.rmtree, lambda old: old.rename(old.with_name("new"))])
def test_a_folder_that_is_gone_is_made_and_held_again(tmp_path, remove):
    (old := tmp_path / "old").mkdir()
    with HeldFolder(old) as held:
        remove(old)
        assert held.path == old
        with pytest.raises(GoiaError, match="in use"), HeldFolder(old):
            pass
