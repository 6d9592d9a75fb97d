"""Tianshou: PPO learns the threshold for 400 UEs. Needs `pip install tianshou`."""

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic

from goia_lab import evaluate

SCENARIO = {"num_ues": 400}
NUM_ENVS, FRAMES_PER_UPDATE = 16, 800


class Greedy:
    """The actor's mean action, behind the `predict` that `evaluate` needs."""

    def __init__(self, actor: ContinuousActorProbabilistic) -> None:
        self.actor = actor

    def predict(self, observations: Any, **_: Any) -> tuple[Any, None]:
        (mean, _std), _state = self.actor(observations)
        return mean.detach().numpy(), None


def make_env() -> gym.Env[Any, Any]:
    return gym.make("goia_env:GoiaThreshold-v0", **SCENARIO)


def gaussian(mean_and_std: tuple[torch.Tensor, torch.Tensor]) -> torch.distributions.Distribution:
    return torch.distributions.Independent(torch.distributions.Normal(*mean_and_std), 1)


def main() -> None:
    torch.manual_seed(0)
    np.random.seed(0)  # noqa: NPY002 (Tianshou shuffles with the global generator)
    env = make_env()
    body = {"state_shape": env.observation_space.shape, "hidden_sizes": [32]}
    actor = ContinuousActorProbabilistic(preprocess_net=Net(**body), action_shape=1)
    torch.nn.init.constant_(actor.sigma_param, -1)
    algorithm = PPO(
        policy=ProbabilisticActorPolicy(
            actor=actor, dist_fn=gaussian, action_space=env.action_space, action_scaling=False
        ),
        critic=ContinuousCritic(preprocess_net=Net(**body)),
        optim=AdamOptimizerFactory(lr=0.01),
        gamma=0.1,  # an action earns its reward in the same frame
        ent_coef=0,
    )
    envs = DummyVectorEnv([make_env] * NUM_ENVS)
    envs.seed(0)
    print(f"VoI per frame before training: {evaluate(Greedy(actor), SCENARIO, 50)[0].voi:.2f}")

    buffer = VectorReplayBuffer(FRAMES_PER_UPDATE, NUM_ENVS)
    algorithm.run_training(
        OnPolicyTrainerParams(
            training_collector=Collector(algorithm, envs, buffer),
            max_epochs=1,
            epoch_num_steps=16_000,
            collection_step_num_env_steps=FRAMES_PER_UPDATE,
            update_step_num_repetitions=4,
            batch_size=200,
            show_progress=False,
            verbose=False,
        )
    )

    print(f"VoI per frame after training: {evaluate(Greedy(actor), SCENARIO, 50)[0].voi:.2f}")


if __name__ == "__main__":
    main()
