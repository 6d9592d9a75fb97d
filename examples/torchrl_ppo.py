"""TorchRL: PPO learns the threshold for 400 UEs. Needs `pip install torchrl`."""

from typing import Any

import gymnasium as gym
import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper, SerialEnv
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from goia_lab import evaluate

SCENARIO = {"num_ues": 400}


class Greedy:
    """The actor's central action, behind the `predict` that `evaluate` needs."""

    def __init__(self, network: torch.nn.Module) -> None:
        self.network = network

    def predict(self, observations: Any, **_: Any) -> tuple[Any, None]:
        location, _scale = self.network(torch.as_tensor(observations))
        return location.tanh().detach().numpy(), None


def main() -> None:
    torch.manual_seed(0)
    envs = SerialEnv(8, lambda: GymWrapper(gym.make("goia_env:GoiaThreshold-v0", **SCENARIO)))
    envs.set_seed(0)
    size = envs.observation_spec["observation"].shape[-1]
    network = torch.nn.Sequential(
        MLP(size, 2, num_cells=[32]), NormalParamExtractor("biased_softplus_0.5")
    )
    actor = ProbabilisticActor(
        TensorDictModule(network, ["observation"], ["loc", "scale"]),
        in_keys=["loc", "scale"],
        distribution_class=TanhNormal,
        return_log_prob=True,
    )
    critic = ValueOperator(MLP(size, 1, num_cells=[32]))
    # An action earns its reward in the same frame, so a small gamma only removes noise.
    add_advantages = GAE(gamma=0.1, lmbda=0.95, value_network=critic, average_gae=True)
    objective = ClipPPOLoss(actor, critic, entropy_bonus=False)
    optimizer = torch.optim.Adam(objective.parameters(), lr=0.01)
    print(f"VoI per frame before training: {evaluate(Greedy(network), SCENARIO, 50)[0].voi:.2f}")

    collector = Collector(envs, actor, frames_per_batch=400, total_frames=8_000)
    for frames in collector:
        with torch.no_grad():
            add_advantages(frames)
        for _ in range(8):
            losses = objective(frames.reshape(-1))
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimizer.step()
    collector.shutdown()

    print(f"VoI per frame after training: {evaluate(Greedy(network), SCENARIO, 50)[0].voi:.2f}")


if __name__ == "__main__":
    main()
