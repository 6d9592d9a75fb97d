"""The command under any standard output, and with any characters in its paths."""

import io
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import goia_env
from goia_env._internal import PRESETS
from goia_lab import evaluate
from goia_lab._cli import main

RUN = Path(__file__).parents[1] / "agents/run_v1"
SWEEP = ["sweep", "goia", "--over", "theta=0.5", "--episodes", "2"]


def test_version_and_help(goia):
    assert goia("--version").stdout == f"goia-env {goia_env.__version__}\n"
    assert ", ".join(PRESETS) in " ".join(goia("evaluate", "--help").stdout.split())
    assert "{" not in goia("train", "--help").stdout + goia("plot", "--help").stdout


@pytest.mark.parametrize(("encoding", "name"), [("cp1252", "θ-run"), ("utf-8", "run-\udcff")])
def test_a_name_that_the_encoding_lacks(tmp_path, monkeypatch, encoding, name):
    (tmp_path / name).symlink_to(RUN)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["evaluate", name, "--episodes", "2"]) == 0
    assert b"VoI per frame" in sys.stdout.buffer.getvalue()


def test_closed_streams_do_not_stop_a_sweep(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        patch.setattr(sys, "stderr", None)
        assert main([*SWEEP, "--out", str(tmp_path)]) == 0
    assert (tmp_path / "sweep.csv").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_full_streams(tmp_path, monkeypatch, capsys):
    for stream, status in ("stderr", 0), ("stdout", 2):
        with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
            patch.setattr(sys, stream, full)
            assert main([*SWEEP, "--out", str(tmp_path)]) == status
    assert "error: standard output: No space left" in capsys.readouterr().err


def test_a_reader_that_has_left_gets_no_traceback():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "goia_lab", "--help"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert done.stderr == b""


@pytest.mark.parametrize("folder", ["my sweep's $HOME", "-x"])
def test_a_hint_can_be_pasted(goia, tmp_path, monkeypatch, folder):
    monkeypatch.chdir(tmp_path)
    hint = goia(*SWEEP, f"--out={folder}").stdout.splitlines()[-1].partition(": goia ")[2]
    assert goia(*shlex.split(hint)).returncode == 0
    assert (tmp_path / folder / "voi.pdf").exists()


def test_wide_characters_and_control_codes_keep_the_columns_straight():
    head, *rows = str(evaluate({"方針方針": "goia", "\x1b\nab": "goia"}, episodes=1)).splitlines()
    assert rows[0].startswith("方針方針  ")
    assert rows[1].startswith(r"\x1b\nab  ")
    assert head.index("VoI") == 10


def test_models_given_twice_are_refused(goia):
    assert "twice" in goia("evaluate", "goia", "--models", "a:M", "--models", "b:M").stderr
