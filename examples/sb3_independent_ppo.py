"""Independent PPO with unmodified Stable-Baselines3: all UEs learn one policy that each could run.

python examples/sb3_independent_ppo.py GoiaFleet-v0 --seeds 3
"""

import argparse

import torch
from stable_baselines3 import PPO

from agents import GoiaUeVecEnv
from goia_env import load_scenario
from goia_lab import PerUe, Seeds, benchmark


def train(task: str, reward: str, members: int, steps: int, seed: int) -> PPO:
    worlds = max(members // load_scenario(task).num_ues, 1)
    model = PPO(
        "MlpPolicy",
        GoiaUeVecEnv(worlds, task, reward=reward),
        learning_rate=lambda remaining: 3e-3 * remaining,
        n_steps=16,
        batch_size=3200,
        n_epochs=2,
        gamma=0.85,
        gae_lambda=0.6,
        policy_kwargs={"net_arch": [32, 32]},
        device="cpu",
        seed=seed,
    )
    return model.learn(steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    tasks = "GoiaTwin-v0", "GoiaField-v0", "GoiaFleet-v0", "GoiaAlarms-v0", "GoiaPull-v0"
    parser.add_argument("task", nargs="?", choices=tasks, default="GoiaFleet-v0")
    parser.add_argument("--reward", choices=("team", "own", "priced"), default="priced")
    parser.add_argument("--members", type=int, default=800, help="UEs that are played at once")
    parser.add_argument("--steps", type=int, default=10_000_000, help="of single UEs")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--episodes", type=int, default=1000)
    given = parser.parse_args()
    torch.set_num_threads(1)  # more are slower for so small a network
    models = [
        train(given.task, given.reward, given.members, given.steps, seed)
        for seed in range(given.seeds)
    ]
    print(benchmark({given.task: Seeds([PerUe(model) for model in models])}, given.episodes))


if __name__ == "__main__":
    main()
