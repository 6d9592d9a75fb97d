"""Scores Stable-Baselines3's PPO and A2C on both tracks of the benchmark, within its budgets.

python benchmarks/stock.py runs/stock    # the table of docs/benchmark.md

Each finished training is kept in the folder, so a second start goes on where the first stopped.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

import torch
from stable_baselines3 import A2C, PPO

from agents import GoiaUeVecEnv, GoiaVecEnv
from goia_env import load_scenario
from goia_lab import TRAINING_PROTOCOLS, Seeds, benchmark

MEMBERS, THETA_WORLDS = 800, 16  # the UEs that are played at once; the worlds, for one θ
COLUMNS = [(name, track) for track in ("team", "priced") for name in ("PPO", "A2C")]


def train(task: str, algorithm: str, track: str, seed: int, frames: int) -> A2C | PPO:
    """Train with the library's defaults, except for the size of PPO's updates.

    Its own rollout of 2,048 steps would take most of a budget, or more.
    """
    ues = load_scenario(task).num_ues if "priced" in TRAINING_PROTOCOLS[task].tracks else 1
    if ues == 1:
        envs = GoiaVecEnv(THETA_WORLDS, task, threads=1)
    else:
        envs = GoiaUeVecEnv(MEMBERS // ues, task, reward=track, threads=1)
    if algorithm == "A2C":
        return A2C("MlpPolicy", envs, device="cpu", seed=seed).learn(frames * ues)
    sizes: dict[str, Any] = {"n_steps": 20, "batch_size": 5 * envs.num_envs, "n_epochs": 2}
    return PPO("MlpPolicy", envs, device="cpu", seed=seed, **sizes).learn(frames * ues)


def train_missing(folder: Path, seeds: int) -> None:
    for seed in range(seeds):
        for task, protocol in TRAINING_PROTOCOLS.items():
            for algorithm, track in COLUMNS:
                file = model_file(folder, task, algorithm, track, seed)
                if track in protocol.tracks and not file.exists():
                    started = time.process_time()
                    model = train(task, algorithm, track, seed, protocol.frames)
                    model.save(unfinished := file.with_suffix(".part"))
                    unfinished.replace(file)
                    print(file.stem, f"{time.process_time() - started:.0f} s", file=sys.stderr)


def model_file(folder: Path, task: str, algorithm: str, track: str, seed: int) -> Path:
    return folder / f"{task}-{TRAINING_PROTOCOLS[task].frames}-{algorithm}-{track}-{seed}.zip"


def column(folder: Path, algorithm: str, track: str, seeds: int, episodes: int) -> dict[str, str]:
    """Return the cell of each task on a track, and of their total."""
    runs = {
        task: Seeds([model_file(folder, task, algorithm, track, seed) for seed in range(seeds)])
        for task, protocol in TRAINING_PROTOCOLS.items()
        if track in protocol.tracks
    }
    scores = benchmark(runs, episodes, threads=1)
    (folder / f"{algorithm}-{track}.json").write_text(scores.to_json(), encoding="utf-8")
    rows: list[dict[str, Any]] = [*scores]
    rows += [total | {"task": "total"} for total in scores.totals.values()]
    cells = {}
    for row in rows:
        score, low, high = (row[f"score{end}"] for end in ("", "_ci95_low", "_ci95_high"))
        reach = "" if low is None else f"±{max(score - low, high - score):.2f}"
        cells[row["task"]] = "" if score is None else f"{score:.2f}{reach}".replace("-", "−")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--episodes", type=int, default=100)
    given = parser.parse_args()
    torch.set_num_threads(1)  # more are slower for so small a network
    given.folder.mkdir(parents=True, exist_ok=True)
    train_missing(given.folder, given.seeds)
    columns = [column(given.folder, *each, given.seeds, given.episodes) for each in COLUMNS]
    print("| task |", " | ".join(f"{name}, `{track}`" for name, track in COLUMNS), "|")
    print("|---" * (1 + len(COLUMNS)) + "|")
    for task in [*TRAINING_PROTOCOLS, "total"]:
        cells = (each.get(task, "") for each in columns)
        print("|", task if task == "total" else f"`{task}`", "|", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
