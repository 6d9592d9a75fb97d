"""Exporting an agent as an ONNX graph, or as a file of Stable-Baselines3."""

import contextlib
import importlib.util
import logging
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy

from agents._agent import Agent, load_agent
from agents._algorithms import model_from_weights
from agents._checkpoint import model_file_bytes
from agents._files import RECIPE_FILE, RUN_FILES
from agents._scaling import with_rows
from goia_env import GoiaError, GoiaVectorEnv
from goia_env._internal import given_path, simulator_of, write_bytes


def export(
    agent: Agent | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    num_ues: int | None = None,
) -> Path:
    """Write an agent in a form that other programs play.

    Args:
        agent: an `Agent`, a run's folder or "pretrained:NAME".
        path: a file that ends in `.onnx`, for a graph from raw float32 `observations` (N, D) to
            the deterministic `actions`; or in `.zip`, for Stable-Baselines3's `load`.
        num_ues: the UEs that a local or shared agent is to play, if not those that it trained
            with. With 1, a local agent's file is what one sensor would run.

    Returns:
        The path of the file.

    Raises:
        GoiaError: if the path names no format, or the agent cannot play `num_ues` UEs.
    """
    if not isinstance(path, str | os.PathLike):
        raise GoiaError(f"export takes the agent and then a file's path, not {path!r}.")
    file = given_path(path)
    if (suffix := file.suffix.lower()) not in (".onnx", ".zip"):
        raise GoiaError(f"Cannot tell a format from {file}. Name a file like agent.onnx or .zip.")
    if file.name in RUN_FILES and (file.parent / RECIPE_FILE).exists():
        raise GoiaError(f"{file} belongs to the run in that folder. Choose another name.")
    agent = agent if isinstance(agent, Agent) else load_agent(agent)
    sized = agent if num_ues is None else agent._for_ues(num_ues)
    content = _onnx_bytes(sized) if suffix == ".onnx" else _model_bytes(agent, sized)
    file.parent.mkdir(parents=True, exist_ok=True)
    write_bytes(file, content)
    return file


def _model_bytes(agent: Agent, sized: Agent) -> bytes:
    """Return the bytes of a Stable-Baselines3 model.zip that holds the weights of `sized`.

    `sized` is `agent` itself, or a copy of it for another number of UEs.
    """
    if "observation" in agent._recipe.models:  # the space that a model gets if it declares none
        high: Any = np.full(agent._recipe.observation_size, np.finfo(np.float32).max)
        low = -high
    else:
        env = GoiaVectorEnv(1, agent.scenario, env_id=agent.env_id)
        space = simulator_of(env).observation_space
        low, high = space.low, space.high
    if sized is not agent and (layout := agent._layout) is not None:
        low, high = (with_rows(each, layout, sized.scenario.num_ues) for each in (low, high))
    model = model_from_weights(
        sized._recipe, sized._weights, spaces.Box(low, high, dtype=np.float32)
    )
    model.num_timesteps = agent._steps_done
    return model_file_bytes(model)


class _Actions(torch.nn.Module):
    """A policy's deterministic `predict` as a torch module, which the ONNX exporter can trace."""

    def __init__(self, policy: BasePolicy) -> None:
        super().__init__()
        self.policy = policy

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        actions = self.policy._predict(observations, deterministic=True)
        if isinstance(self.policy.action_space, spaces.Box):
            return actions.clamp(-1, 1)
        return actions.to(getattr(torch, str(self.policy.action_space.dtype)))


def _onnx_bytes(agent: Agent) -> bytes:
    if not all(map(importlib.util.find_spec, ("onnx", "onnxscript"))):
        raise GoiaError("ONNX needs the extra `onnx`. Run: pip install onnx onnxscript")
    example = torch.zeros(2, agent._recipe.observation_size)
    with _quiet_exporter():
        program: Any = torch.onnx.export(
            _Actions(agent._policy).eval(),
            (example,),
            input_names=["observations"],
            output_names=["actions"],
            dynamic_shapes=({0: torch.export.Dim("N")},),
            dynamo=True,
            verbose=False,
        )
    model = program.model_proto
    for node in model.graph.node:
        del node.metadata_props[:]  # stack traces, with the paths of the user's machine
    return bytes(model.SerializeToString())


@contextlib.contextmanager
def _quiet_exporter() -> Iterator[None]:
    """Silence the ONNX exporter's warnings of its own deprecations and optional packages."""
    logger = logging.getLogger("torch.onnx")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
