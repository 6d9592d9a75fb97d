"""A whole training loop in PyTorch on the native batch: REINFORCE for 400 UEs."""

from typing import Any

import gymnasium as gym
import torch
from gymnasium.vector import AutoresetMode

import goia_env
from goia_lab import evaluate

SCENARIO = {"num_ues": 400}


class Policy(torch.nn.Module):
    def __init__(self, observation_size: int) -> None:
        super().__init__()
        self.mean = torch.nn.Sequential(
            torch.nn.Linear(observation_size, 32), torch.nn.Tanh(), torch.nn.Linear(32, 1)
        )
        self.log_std = torch.nn.Parameter(torch.tensor(-1.5))

    def forward(self, observations: Any) -> torch.distributions.Normal:
        mean = self.mean(torch.as_tensor(observations)).tanh()
        return torch.distributions.Normal(mean, self.log_std.exp())

    def predict(self, observations: Any, **_: Any) -> tuple[Any, None]:
        """All that `evaluate` needs."""
        return self(observations).mean.detach().numpy(), None


def main() -> None:
    torch.manual_seed(0)
    # With same-step autoreset every step plays a frame. With the default, the step after a
    # truncation only resets, and its reward of 0 must be kept out of the loss.
    envs = gym.make_vec("GoiaThreshold-v0", 256, autoreset_mode=AutoresetMode.SAME_STEP, **SCENARIO)
    observations, _ = envs.reset(seed=goia_env.base_seed("training", 0))
    policy = Policy(observations.shape[1])
    optimizer = torch.optim.Adam(policy.parameters(), lr=0.01)
    print(f"VoI per frame before training: {evaluate(policy, SCENARIO, 50)[0].voi:.2f}")

    for _ in range(300):
        distribution = policy(observations)
        actions = distribution.sample()
        observations, rewards, *_ = envs.step(actions.numpy())
        # An action earns its reward in the same frame, so the reward serves as the return.
        advantages = torch.as_tensor(rewards - rewards.mean(), dtype=torch.float32)
        loss = -(distribution.log_prob(actions).squeeze(1) * advantages).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()

    print(f"VoI per frame after training: {evaluate(policy, SCENARIO, 50)[0].voi:.2f}")


if __name__ == "__main__":
    main()
