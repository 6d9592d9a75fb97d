"""The install without torch, and the facts that stand in more than one file."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

import goia_env

ROOT = Path(__file__).parents[1]
LEFT_OUT = ["PIL", "matplotlib", "stable_baselines3", "tensorboard", "torch", "tqdm"]


def test_the_simulators_requirements_are_those_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    _, *light = (ROOT / "requirements-simulator.txt").read_text(encoding="utf-8").splitlines()
    assert set(light) < set(project["dependencies"])


def test_the_oldest_versions_are_the_floors_and_bring_no_torch():
    command = [sys.executable, ROOT / "scripts/requirements.py", "oldest"]
    pins = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert all("==" in pin for pin in pins)
    assert not [pin for pin in pins if "torch" in pin or "baselines3" in pin or "sb3" in pin]
    _, *light = (ROOT / "requirements-simulator.txt").read_text(encoding="utf-8").splitlines()
    assert {line.split(",")[0].replace(">=", "==") for line in light} < set(pins)


@pytest.mark.slow
def test_baselines_are_evaluated_without_the_rest_and_training_says_what_it_lacks(python, tmp_path):
    code = f"""
import sys
sys.modules.update(dict.fromkeys({LEFT_OUT}))
sys.stderr = sys.stdout
from goia_lab._cli import main
print([main(["evaluate", "goia", "--episodes", "2"]), main(["train"])])
"""
    *_, complaint, statuses = python(code, cwd=tmp_path).splitlines()
    assert statuses == "[0, 2]"
    assert "pip install ." in complaint


def test_the_citation_names_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == goia_env.__version__
