"""The multi-agent face: GoiaAdmission-v0 with an agent for each UE. It needs PettingZoo."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from goia_env._envs.screen import RENDER_METADATA
from goia_env._envs.settings import FixedSettings
from goia_env._envs.single import GoiaEnv, Observation
from goia_env._envs.tasks import ADMISSION
from goia_env._scenario.presets import ScenarioLike
from goia_env._support.errors import GoiaError, ModelError

Observations = dict[str, Observation]
Infos = dict[str, dict[str, Any]]


class GoiaParallelEnv(FixedSettings, ParallelEnv):  # type: ignore[misc]
    """See `goia_env.parallel_env`."""

    metadata: dict[str, Any] = RENDER_METADATA | {"name": "goia_v0", "is_parallelizable": True}

    def __init__(self, scenario: ScenarioLike = "paper", **keywords: Any) -> None:
        keywords.setdefault("env_id", ADMISSION)
        self._env = GoiaEnv(scenario, **keywords)
        if self._env.env_id != ADMISSION:
            raise GoiaError(f"parallel_env always plays {ADMISSION}. Drop env_id.")
        self._simulator, self._task = self._env._simulator, self._env._task
        self._layout = self._task.layout(self.scenario)
        if self.models.observation is not None:
            raise ModelError(
                "parallel_env cannot split a replaced observation among the UEs. Drop the "
                "observation model, and wrap the parallel environment."
            )
        self.render_mode = self._env.render_mode
        self.possible_agents = [f"ue_{ue}" for ue in range(self.scenario.num_ues)]
        self.agents: list[str] = []
        self.state_space = self._env.observation_space
        assert isinstance(self.state_space, spaces.Box)
        # A space for each agent, so that each can be seeded by itself.
        lows, highs = self._rows(self.state_space.low), self._rows(self.state_space.high)
        self.observation_spaces = {
            agent: spaces.Box(lows[agent], highs[agent], dtype=np.float32) for agent in lows
        }
        self.action_spaces: dict[str, spaces.Space[Any]] = {
            agent: spaces.Discrete(2) for agent in self.possible_agents
        }
        self._state: Observation | None = None

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start episode 0 of the world `seed`, or, without a seed, this world's next episode."""
        self._state, info = self._env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._rows(self._state), self._infos(info)

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one frame, in which the UEs whose action is 1 push."""
        if not self.agents:
            raise ResetNeeded("No episode is under way. Call reset().")
        self._state, reward, terminated, truncated, info = self._env.step(self._in_order(actions))
        if truncated:
            self.agents = []
        return (
            self._rows(self._state),
            dict.fromkeys(self.possible_agents, reward),
            dict.fromkeys(self.possible_agents, terminated),
            dict.fromkeys(self.possible_agents, truncated),
            self._infos(info),
        )

    def state(self) -> Observation:
        """The whole observation of GoiaAdmission-v0, for a centralised critic."""
        if self._state is None:
            raise ResetNeeded("Call reset() before state().")
        return self._state.copy()

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _rows(self, observation: Observation) -> Observations:
        # Copies: a view would keep the other UEs' rows within reach.
        rows = zip(self.possible_agents, self._layout.ues(observation), strict=True)
        return {agent: row.copy() for agent, row in rows}

    def _infos(self, info: dict[str, Any]) -> Infos:
        return {agent: dict(info) for agent in self.possible_agents}

    def _in_order(self, actions: Mapping[str, Any]) -> list[Any]:
        expected = f"Give 0 or 1 for each of ue_0 to {self.possible_agents[-1]}"
        if not isinstance(actions, Mapping):
            raise GoiaError(f"The actions must be a dict, not {reprlib.repr(actions)}. {expected}.")
        for agent in actions:
            if agent not in self.action_spaces:
                raise GoiaError(f"There is no agent {reprlib.repr(agent)}. {expected}.")
        for agent in self.possible_agents:
            if agent not in actions:
                raise GoiaError(f"{agent} has no action. {expected}.")
            if (
                isinstance(actions[agent], list | tuple)
                or getattr(actions[agent], "shape", ()) != ()
            ):
                raise GoiaError(f"The action of {agent} is not a single number. {expected}.")
        return [actions[agent] for agent in self.possible_agents]
