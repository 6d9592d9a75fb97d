"""Each example learns. With 400 UEs, an untrained policy earns 2 to 5, and the best θ 7.9."""

import re
from pathlib import Path

import pytest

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
