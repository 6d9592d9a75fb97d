"""Each example learns. With 400 UEs, an untrained policy earns 2 to 5, and the best θ 7.9."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from goia_lab import benchmark, evaluate

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    "name",
    [
        "sb3_ppo",
        "pytorch_reinforce",
        *(
            pytest.param(name, marks=pytest.mark.integration)
            for name in ("torchrl_ppo", "tianshou_ppo", "rllib_ppo")
        ),
    ],
)
def test_the_example_learns(name, python, tmp_path):
    printed = python((EXAMPLES / f"{name}.py").read_text(encoding="utf-8"), cwd=tmp_path)
    before, after = map(float, re.findall(r"training: ([\d.]+)", printed))
    assert before < 6
    assert after > 7.3


@pytest.mark.integration
def test_the_pettingzoo_agents_learn_to_beat_every_common_threshold(python, tmp_path):
    printed = python((EXAMPLES / "pettingzoo_reinforce.py").read_text("utf-8"), cwd=tmp_path)
    before, after = map(float, re.findall(r"training: ([\d.]+)", printed))
    assert before < 6
    assert after > 6.4  # the best constant θ earns 6.14, and `density` 6.76


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "length"),
    [("sb3_independent_ppo", "--steps=1600000"), ("pytorch_mappo", "--rollouts=100")],
)
def test_the_fleet_learns_most_of_what_the_rule_gains(name, length, tmp_path):
    command = [sys.executable, EXAMPLES / f"{name}.py", "GoiaFleet-v0", length, "--episodes=50"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", check=True)
    assert float(re.search(r"(-?[\d.]+) \+/-", done.stdout)[1]) > 0.7


def trained_by_the_zoo(env_id, folder):
    command = [sys.executable, "-m", "rl_zoo3.train", "--algo", "ppo", "--env", env_id]
    command += ["--gym-packages", "goia_env", "--conf-file", EXAMPLES / "rl_zoo3.yml"]
    offline = os.environ | {"HF_HUB_OFFLINE": "1", "HF_HUB_DISABLE_TELEMETRY": "1"}
    subprocess.run([*command, "--seed", "0"], cwd=folder, env=offline, check=True)
    return folder / f"logs/ppo/{env_id}_1/{env_id}.zip"


@pytest.mark.integration
def test_the_zoo_learns_with_our_configuration(tmp_path):
    model = trained_by_the_zoo("GoiaThreshold-v0", tmp_path)
    assert evaluate(model, {"num_ues": 400}, 50)[0].voi > 7.3


@pytest.mark.integration
def test_the_zoo_learns_a_task_from_its_id_alone(tmp_path):
    model = trained_by_the_zoo("GoiaBursty-v0", tmp_path)
    assert benchmark({"GoiaBursty-v0": model}, 200)[0]["score"] > 0.5
