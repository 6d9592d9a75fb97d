"""How `make` looks after its virtual environment."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")


def make_venv(venv, python):
    arguments = [f"VENV={venv}", f"PYTHON={python}", f"{venv}/pyvenv.cfg"]
    return subprocess.run(["make", "-C", ROOT, *arguments], capture_output=True, text=True)


def script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def test_an_old_python_is_named_before_anything_is_made(tmp_path):
    old = script(tmp_path / "old", '[ "$1" = --version ] && echo Python 3.10.13')
    done = make_venv(tmp_path / "venv", old)
    assert done.returncode != 0
    assert f"needs Python 3.11 or later, but {old} is Python 3.10.13" in done.stderr
    assert not (tmp_path / "venv").exists()


@pytest.mark.slow
def test_a_half_made_environment_starts_afresh_and_a_whole_one_is_kept(tmp_path):
    venv = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    (venv / ".installed").touch()
    assert make_venv(venv, sys.executable).returncode == 0
    assert (venv / "bin/pip").exists()
    assert not (venv / ".installed").exists()
    (venv / ".installed").touch()
    assert make_venv(venv, "no-such-python").returncode == 0
    assert (venv / ".installed").exists()


def test_a_folder_of_other_files_is_never_cleared(tmp_path):
    (tmp_path / "thesis.tex").touch()
    assert "not a virtual environment's" in make_venv(tmp_path, sys.executable).stderr
    assert (tmp_path / "thesis.tex").exists()
