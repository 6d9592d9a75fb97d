"""Fifty agents learn when to push, through PettingZoo: REINFORCE with one shared network.

Each UE sees only its own row, and all get the same reward. They end above the best common
threshold, 6.14, because a UE that needs many REs learns to hold back.
"""

from typing import Any

import numpy as np
import torch

import goia_env

EPISODES = 300


class Policy(torch.nn.Module):
    def __init__(self, row_size: int) -> None:
        super().__init__()
        self.logit = torch.nn.Linear(row_size, 1)

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        """The log-odds of pushing. Logarithms let a linear rule weigh value against cost."""
        return self.logit(torch.log(rows + 0.02) + 1).squeeze(-1)


@torch.no_grad()
def play(env: Any, policy: Policy, seed: int, *, explore: bool) -> list[torch.Tensor]:
    """One episode's rows (frames, UEs, entries), actions (frames, UEs) and rewards (frames,)."""
    observations, _ = env.reset(seed=seed)
    frames = []
    while env.agents:
        agents = env.agents
        rows = torch.as_tensor(np.array([observations[agent] for agent in agents]))
        chances = policy(rows).sigmoid()
        pushes = chances.bernoulli() if explore else chances.round()
        actions = dict(zip(agents, pushes.int().tolist(), strict=True))
        observations, rewards, *_ = env.step(actions)
        frames.append((rows, pushes, torch.tensor(rewards[agents[0]])))
    return [torch.stack(each) for each in zip(*frames, strict=True)]


def score(env: Any, policy: Policy) -> float:
    first = goia_env.base_seed("evaluation", 0)
    rewards = [play(env, policy, first + episode, explore=False)[2] for episode in range(30)]
    return torch.cat(rewards).mean().item()


def main() -> None:
    torch.manual_seed(0)
    env = goia_env.parallel_env("paper")
    policy = Policy(env.observation_space("ue_0").shape[0])
    optimizer = torch.optim.Adam(policy.parameters(), lr=0.1)
    print(f"VoI per frame before training: {score(env, policy):.2f}")

    for episode in range(EPISODES):
        seed = goia_env.base_seed("training", 0) + episode
        rows, pushes, rewards = play(env, policy, seed, explore=True)
        # An action earns its reward in the same frame, so the reward serves as the return.
        advantages = (rewards - rewards.mean())[:, None]
        log_chances = torch.distributions.Bernoulli(logits=policy(rows)).log_prob(pushes)
        optimizer.zero_grad()
        (-log_chances * advantages).mean().backward()
        optimizer.step()

    print(f"VoI per frame after training: {score(env, policy):.2f}")


if __name__ == "__main__":
    main()
