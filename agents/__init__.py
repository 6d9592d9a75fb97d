"""Training with Stable-Baselines3, and trained agents."""

from agents._agent import Agent, load_agent
from agents._export import export
from agents._train import resume, train
from agents._ue_vec_env import GoiaUeVecEnv
from agents._vec_env import GoiaVecEnv

__all__ = ["Agent", "GoiaUeVecEnv", "GoiaVecEnv", "export", "load_agent", "resume", "train"]
