# RL Baselines3 Zoo learns the threshold for 400 UEs:
#
#   python -m rl_zoo3.train --algo ppo --env GoiaThreshold-v0 --gym-packages goia_env \
#       --conf-file examples/rl_zoo3.yml
#   goia evaluate goia:theta=best logs/ppo/GoiaThreshold-v0_1/GoiaThreshold-v0.zip --set num_ues=400
GoiaThreshold-v0:
  env_kwargs:  # `scenario`, and any of its fields
    num_ues: 400
  policy: MlpPolicy
  policy_kwargs: dict(log_std_init=-1)
  n_timesteps: 20000
  n_envs: 16
  n_steps: 64
  batch_size: 256
  n_epochs: 5
  learning_rate: lin_0.004
  gamma: 0.1  # an action earns its reward in the same frame
