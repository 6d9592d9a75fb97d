"""MAPPO in plain PyTorch: an actor that each UE runs by itself, and a critic that sees the world.

python examples/pytorch_mappo.py GoiaFleet-v0
"""

import argparse
from typing import Any

import torch
from torch import Tensor, nn

import goia_env
from goia_lab import PerUe, benchmark

MEMBERS, FRAMES = 800, 20  # of one rollout. Its frames divide an episode's 100.
EPOCHS, MINIBATCHES = 2, 5
GAMMA, LAMBDA, CLIP, LEARNING_RATE = 0.85, 0.6, 0.2, 3e-3


def mlp(inputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Linear(inputs, 32), nn.Tanh(), nn.Linear(32, 32), nn.Tanh(), nn.Linear(32, 1)
    )


class Actor(nn.Module):
    """Decides from one UE's observation whether it pushes."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.logit = mlp(features)

    def forward(self, seen: Tensor) -> torch.distributions.Bernoulli:
        return torch.distributions.Bernoulli(logits=self.logit(seen)[..., 0], validate_args=False)

    @torch.no_grad()
    def predict(self, observations: Any, **_: Any) -> tuple[Any, None]:
        """All that `PerUe` needs."""
        return (self(torch.as_tensor(observations)).logits > 0).numpy(), None


class Critic(nn.Module):
    """Values each UE (..., U) from its observation (..., U, F) and its world's state (..., D)."""

    def __init__(self, features: int, layout: goia_env.ObservationLayout) -> None:
        super().__init__()
        self.layout, self.value = layout, mlp(features + len(layout.ue_features))

    def forward(self, seen: Tensor, state: Tensor) -> Tensor:
        crowd = self.layout.ues(state).mean(dim=-2, keepdim=True)  # the UEs' order means nothing
        return self.value(torch.cat([seen, crowd.expand(*seen.shape[:-1], -1)], dim=-1))[..., 0]


def train(task: str, rollouts: int, seed: int = 0) -> Actor:
    torch.manual_seed(seed)
    ues = goia_env.load_scenario(task).num_ues
    worlds = max(MEMBERS // ues, 1)
    envs = goia_env.ue_batch(worlds, task, reward="priced", autoreset_mode="Disabled")
    observations, _ = envs.reset(seed=goia_env.base_seed("training", seed))
    features = observations.shape[1]
    layout = goia_env.observation_layout("GoiaAdmission-v0", task)
    actor, critic = Actor(features), Critic(features, layout)
    parameters = [*actor.parameters(), *critic.parameters()]
    optimizer = torch.optim.Adam(parameters, LEARNING_RATE)
    decay = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, rollouts)

    for _ in range(rollouts):
        # Play. There is one observation more than actions, for the critic to look ahead from.
        seen = torch.zeros(FRAMES + 1, worlds, ues, features)
        states = torch.zeros(FRAMES + 1, *envs.state().shape)
        actions, rewards = torch.zeros(2, FRAMES, worlds, ues)
        with torch.no_grad():
            for frame in range(FRAMES + 1):
                seen[frame] = torch.as_tensor(observations).view(worlds, ues, -1)
                states[frame] = torch.as_tensor(envs.state())
                if frame < FRAMES:
                    actions[frame] = actor(seen[frame]).sample()
                    observations, reward, _, truncated, _ = envs.step(actions[frame].flatten())
                    rewards[frame] = torch.as_tensor(reward).view(worlds, ues)
            old_log_probs, values = actor(seen[:-1]).log_prob(actions), critic(seen, states)
        if truncated.any():  # all worlds end together, and only after a whole rollout
            observations, _ = envs.reset()

        # Generalised advantages. A truncation is no real end, so the last value always counts.
        advantages = rewards + GAMMA * values[1:] - values[:-1]
        for frame in reversed(range(FRAMES - 1)):
            advantages[frame] += GAMMA * LAMBDA * advantages[frame + 1]
        returns = advantages + values[:-1]
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

        for _ in range(EPOCHS):
            for frames in torch.randperm(FRAMES).chunk(MINIBATCHES):
                ratios = (
                    actor(seen[frames]).log_prob(actions[frames]) - old_log_probs[frames]
                ).exp()
                clipped = ratios.clamp(1 - CLIP, 1 + CLIP)
                gain = torch.minimum(
                    ratios * advantages[frames], clipped * advantages[frames]
                ).mean()
                misfit = (critic(seen[frames], states[frames]) - returns[frames]).square().mean()
                optimizer.zero_grad()
                (misfit / 2 - gain).backward()
                nn.utils.clip_grad_norm_(parameters, 0.5)
                optimizer.step()
        decay.step()
    return actor


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    tasks = "GoiaTwin-v0", "GoiaField-v0", "GoiaFleet-v0", "GoiaAlarms-v0"  # the UEs decide
    parser.add_argument("task", nargs="?", choices=tasks, default="GoiaFleet-v0")
    parser.add_argument("--rollouts", type=int, default=300)
    parser.add_argument("--episodes", type=int, default=1000)
    given = parser.parse_args()
    torch.set_num_threads(1)  # more are slower for so small a network
    print(benchmark({given.task: PerUe(train(given.task, given.rollouts))}, given.episodes))


if __name__ == "__main__":
    main()
