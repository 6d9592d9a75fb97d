# RL Baselines3 Zoo learns a task of the benchmark from its id alone:
#
#   python -m rl_zoo3.train --algo ppo --env GoiaBursty-v0 --gym-packages goia_env \
#       --conf-file examples/rl_zoo3.yml
#   goia benchmark GoiaBursty-v0=logs/ppo/GoiaBursty-v0_1/GoiaBursty-v0.zip
GoiaBursty-v0: &one_threshold
  policy: MlpPolicy
  policy_kwargs: dict(log_std_init=-1)
  n_timesteps: 60000
  n_envs: 16
  n_steps: 64
  batch_size: 256
  n_epochs: 5
  learning_rate: lin_0.004
  gamma: 0.1  # an action earns its reward in the same frame

# For any other scenario, take an id that names only the action.
GoiaThreshold-v0:
  <<: *one_threshold
  n_timesteps: 20000
  env_kwargs:  # `scenario`, and any of its fields
    num_ues: 400
