"""Seeded trajectories. If one changes, the dynamics have changed and need a new id.

Run this file as a script to add missing trajectories; it never rewrites one. Those with a position
fix are of the single-precision solver that sets a weak AP aside. It corrects a wrong result, and
otherwise differs in rounding, so the ids stay.
"""

import json
from collections import defaultdict
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import goia_env

PINNED = Path(__file__).with_name("pinned.json")
SCENARIOS = {
    "paper": {},
    "bursty": {"scenario": "bursty"},
    "drift": {"scenario": "drift"},
    "waveform": {
        "phy": "waveform",
        "localization": "wideband",
        "scheduler": "exact",
        "delivery": "assumed",
    },
    "oracle": {"push": "oracle", "num_ues": 150, "voi_aware": False, "scheduler": "greedy"},
    "isac": {"scenario": "isac", "push": "capture"},
    "twin": {"scenario": "twin"},
    "factory": {"scenario": "factory"},
    "hall": {"scenario": "hall"},
    "field": {"scenario": "field"},
    "fleet": {"scenario": "fleet", "num_ues": 60},
    "polling": {"scenario": "field", "polled_res": 25, "polling": "gain", "scheduler": "twin"},
    "alarms": {"scenario": "alarms"},
    "direct": {
        "scenario": "twin",
        "size_model": "fixed",
        "direct_grants": True,
        "spare_res": "shared",
    },
    "classes": {
        "scenario": "isac",
        "rate_model": "nr",
        "ue_classes": {
            "robots": {"count": 10, "peb_target_m": 0.3, "mean_size_bytes": 128},
            "meters": {"count": 40, "peb_target_m": "none", "tx_power_dbm": 6, "max_speed_kmh": 0},
        },
    },
}
CASES = [f"{env_id} {name}" for env_id in goia_env.ENV_IDS for name in SCENARIOS]
SCENARIOS["pull"] = {"scenario": "pull"}
CASES.append("GoiaSchedule-v0 pull")


def trajectory(case):
    """For two episodes, time-weighted sums of the reward, each `info` key and the observation."""
    env_id, name = case.split()
    env = gym.make(env_id, frames_per_episode=40, audit=True, **SCENARIOS[name])
    shape, sums = env.action_space.shape, defaultdict(lambda: [0.0, 0.0])
    for episode, seed in enumerate((2026, None)):
        env.reset(seed=seed)
        for frame in range(1, 41):
            # Arithmetic in place of a generator, whose stream could change with NumPy.
            steps = (17 * frame + 23 * np.arange(np.prod(shape, dtype=int))).reshape(shape) % 51
            actions = {"Discrete": steps, "MultiBinary": steps < 15, "Box": steps / 25 - 1}
            observation, reward, _, _, info = env.step(actions[type(env.action_space).__name__])
            weighted = observation @ np.linspace(1, 2, len(observation))
            for name, value in {"reward": reward, "observation": weighted, **info}.items():
                sums[name][episode] += frame * value
    return sums


@pytest.mark.parametrize("case", CASES)
def test_dynamics_are_unchanged(case):
    played = trajectory(case)
    for name, pinned in json.loads(PINNED.read_text())[case].items():
        assert played[name] == pytest.approx(pinned, rel=1e-8), name


if __name__ == "__main__":
    known = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    lines = [f'"{case}": {json.dumps(known.get(case) or trajectory(case))}' for case in CASES]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
