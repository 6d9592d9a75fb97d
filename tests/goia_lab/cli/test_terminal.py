"""The command under any standard output, and with any characters in its paths."""

import io
import os
import shlex
import shutil
import subprocess
import sys
import types
from pathlib import Path

import pytest

import goia_env
from goia_env._internal import PRESETS, quoted
from goia_lab import evaluate
from goia_lab._cli import main

RUN = Path(__file__).parents[2] / "agents/run_v1"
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
def test_a_full_standard_output_is_named(tmp_path, monkeypatch, capsys):
    with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert main([*SWEEP, "--out", str(tmp_path)]) == 2
    assert (tmp_path / "sweep.csv").exists()
    assert "error: standard output: No space left" in capsys.readouterr().err


@pytest.mark.slow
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


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize("name", ["θ's-run", "run-\udcff", "a\nb"])
def test_a_hint_can_be_pasted_whatever_the_terminal_lacks(monkeypatch, name):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    command = f"printf %s {quoted(name)}".encode("ascii")
    assert subprocess.check_output(["bash", "-c", command]) == os.fsencode(name)


def test_a_hint_on_windows(monkeypatch):
    monkeypatch.setattr("goia_env._support.text.sys", types.SimpleNamespace(platform="win32"))
    assert [*map(quoted, [r"C:\runs\a-1", "R&D", "a b"])] == [r"C:\runs\a-1", '"R&D"', '"a b"']


@pytest.mark.slow
@pytest.mark.filterwarnings("always")
def test_a_warning_is_one_line_and_comes_once(tmp_path, capfd):
    (tmp_path / "m.py").write_text(
        "import warnings\n"
        "def reward(world):\n"
        "    warnings.warn('Mind\\n this.' if len(world) == 1 else 'From a worker.')\n"
        "    warnings.warn('Mind this.')\n"
        "    return world.last.delivered_voi\n"
        "M = {'reward': reward}"
    )
    flags = f"--over num_ues=2,3 --workers 2 --models {tmp_path}/m.py:M --out {tmp_path}"
    assert main([*SWEEP, *flags.split()]) == 0
    errors = capfd.readouterr().err
    assert errors.count("Mind") == errors.count("goia: note: Mind this.\n") == 1
    assert errors.count("worker.") == errors.count("goia: note: From a worker.\n") > 0


@pytest.mark.parametrize("columns", [40, 80, 120])
def test_a_table_fits_the_terminal_and_loses_no_word(goia, monkeypatch, columns):
    command = "evaluate", "goia", "goca", f"{'a long label ' * 9}=viba", "--episodes", 3, "--audit"
    whole = goia(*command).stdout
    monkeypatch.setenv("COLUMNS", str(columns))
    fitted = goia(*command).stdout
    assert max(map(len, fitted.splitlines())) <= columns
    assert max(map(len, whole.splitlines())) <= 100
    assert set(fitted.split()) >= set(whole.split())
