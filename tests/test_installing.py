"""The install without torch, and the facts that stand in more than one file."""

import tomllib
from pathlib import Path

import yaml

import goia_env

ROOT = Path(__file__).parents[1]
LEFT_OUT = ["PIL", "matplotlib", "stable_baselines3", "tensorboard", "torch", "tqdm"]


def test_the_simulators_requirements_are_those_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    _, *light = (ROOT / "requirements-simulator.txt").read_text(encoding="utf-8").splitlines()
    assert set(light) < set(project["dependencies"])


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
