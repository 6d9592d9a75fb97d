"""RLlib: PPO learns the threshold for 400 UEs. Needs `pip install "ray[rllib]"`.

It drives RLlib's environment runner and learner in this process, and never starts Ray.
"""

import os

# Read as Ray is imported: a call that needs a cluster then fails, rather than starting one.
os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"

from typing import Any

import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core import DEFAULT_MODULE_ID, Columns
from ray.rllib.core.rl_module import RLModule
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
from ray.rllib.utils.metrics import NUM_ENV_STEPS_SAMPLED_LIFETIME

from goia_env import GoiaEnv
from goia_lab import evaluate

SCENARIO = {"num_ues": 400}
FRAMES_PER_UPDATE = 800


class Greedy:
    """The module's mean action, behind the `predict` that `evaluate` needs."""

    def __init__(self, module: RLModule) -> None:
        self.module = module

    def predict(self, observations: Any, **_: Any) -> tuple[Any, None]:
        output = self.module.forward_inference({Columns.OBS: torch.as_tensor(observations)})
        mean, _log_std = output[Columns.ACTION_DIST_INPUTS].chunk(2, dim=-1)
        return mean.detach().numpy(), None


def main() -> None:
    config = (
        PPOConfig()
        .environment(GoiaEnv, env_config={"env_id": "GoiaThreshold-v0", **SCENARIO})
        .env_runners(num_env_runners=0, num_envs_per_env_runner=16)
        .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[32]))
        # An action earns its reward in the same frame, so a small gamma only removes noise.
        .training(gamma=0.1, lr=0.003, use_kl_loss=False, vf_clip_param=100)
        .debugging(seed=0)
    )
    runner = SingleAgentEnvRunner(config=config)
    learner = config.build_learner(spaces=runner.get_spaces())
    trained = learner.module[DEFAULT_MODULE_ID]
    print(f"VoI per frame before training: {evaluate(Greedy(trained), SCENARIO, 50)[0].voi:.2f}")

    for update in range(1, 13):
        runner.module.set_state(trained.get_state(inference_only=True))
        learner.update(
            episodes=runner.sample(num_timesteps=FRAMES_PER_UPDATE),
            timesteps={NUM_ENV_STEPS_SAMPLED_LIFETIME: update * FRAMES_PER_UPDATE},
            num_epochs=4,
            minibatch_size=200,
            shuffle_batch_per_epoch=True,
        )
    runner.stop()

    print(f"VoI per frame after training: {evaluate(Greedy(trained), SCENARIO, 50)[0].voi:.2f}")


if __name__ == "__main__":
    main()
