"""Plain Stable-Baselines3: PPO learns the threshold for 400 UEs."""

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from goia_lab import evaluate

SCENARIO = {"num_ues": 400}


def main() -> None:
    envs = make_vec_env("goia_env:GoiaThreshold-v0", n_envs=16, env_kwargs=SCENARIO)
    # An action earns its reward in the same frame, so a small gamma only removes noise.
    model = PPO(
        "MlpPolicy",
        envs,
        gamma=0.1,
        n_steps=64,
        batch_size=256,
        n_epochs=5,
        learning_rate=3e-3,
        policy_kwargs={"log_std_init": -1},
        device="cpu",
        seed=0,
    )
    print(f"VoI per frame before training: {evaluate(model, SCENARIO, 50)[0].voi:.2f}")
    model.learn(16_000)
    print(f"VoI per frame after training: {evaluate(model, SCENARIO, 50)[0].voi:.2f}")


if __name__ == "__main__":
    main()
