"""The multi-agent interface: GoiaAdmission-v0 with an agent for each UE. It needs PettingZoo."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from goia_env._envs.members import LocalView, check_reward, ue_rewards
from goia_env._envs.settings import FixedSettings
from goia_env._envs.single import GoiaEnv, Observation
from goia_env._envs.tasks import ADMISSION
from goia_env._pictures.screen import RENDER_METADATA
from goia_env._scenario.presets import ScenarioLike
from goia_env._support.errors import GoiaError, ModelError, suggest

Observations = dict[str, Observation]
Infos = dict[str, dict[str, Any]]
_VIEWS = ("row", "local")


class _SplitRewardEnv(GoiaEnv):
    _splits_reward = True


class GoiaParallelEnv(FixedSettings, ParallelEnv):  # type: ignore[misc]
    """A PettingZoo environment in which each UE is an agent that decides whether to push.

    `goia_env.parallel_env` makes it, and describes the arguments.
    """

    metadata: dict[str, Any] = RENDER_METADATA | {"name": "goia_v0", "is_parallelizable": True}

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        *,
        view: str = "row",
        reward: str = "team",
        **keywords: Any,
    ) -> None:
        if view not in _VIEWS:
            raise GoiaError(f"Unknown view {view!r}. {suggest(str(view), _VIEWS)}")
        keywords.setdefault("env_id", ADMISSION)
        self._env = (GoiaEnv if reward == "team" else _SplitRewardEnv)(scenario, **keywords)
        if self._env.env_id != ADMISSION:
            raise GoiaError(f"parallel_env always plays {ADMISSION}. Drop env_id.")
        self._simulator, self._task = self._env._simulator, self._env._task
        self._layout = self._task.layout(self.scenario)
        if self.models.observation is not None:
            raise ModelError(
                "parallel_env cannot split a replaced observation among the UEs. Drop the "
                "observation model, and wrap the parallel environment."
            )
        check_reward(reward, self.models.reward is not None)
        self._reward = reward
        self._local_view = LocalView(self._simulator) if view == "local" else None
        self.render_mode = self._env.render_mode
        self.possible_agents = [f"ue_{ue}" for ue in range(self.scenario.num_ues)]
        self.agents: list[str] = []
        self.state_space = self._env.observation_space
        assert isinstance(self.state_space, spaces.Box)
        # A space for each agent, so that each can be seeded by itself.
        low, high = self._layout.ues(np.stack([self.state_space.low, self.state_space.high]))[:, 0]
        if self._local_view:
            low, high = self._local_view.space.low, self._local_view.space.high
        self.observation_spaces = {
            agent: spaces.Box(low, high, dtype=np.float32) for agent in self.possible_agents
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
        """Start an episode, and return the observations and the infos, each by agent.

        A `seed` starts the first episode of that seed. Without one, the last seed's next episode
        starts.
        """
        self._state, info = self._env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._rows(self._state), self._infos(info)

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one frame, in which the UEs whose action is 1 push.

        Returns the observations, rewards, terminations, truncations and infos, each by agent.
        """
        if not self.agents:
            raise ResetNeeded("No episode is under way. Call reset().")
        self._state, _, terminated, truncated, info = self._env.step(self._in_order(actions))
        rewards = ue_rewards(self._simulator, self._reward)[0].tolist()
        if truncated:
            self.agents = []
        return (
            self._rows(self._state),
            dict(zip(self.possible_agents, rewards, strict=True)),
            dict.fromkeys(self.possible_agents, terminated),
            dict.fromkeys(self.possible_agents, truncated),
            self._infos(info),
        )

    def state(self) -> Observation:
        """Return the whole observation of GoiaAdmission-v0, for a centralised critic."""
        if self._state is None:
            raise ResetNeeded("Call reset() before state().")
        return self._state.copy()

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _rows(self, observation: Observation) -> Observations:
        rows = (
            self._local_view(observation[None])[0]
            if self._local_view
            else self._layout.ues(observation)
        )
        # Copies: a view would keep the other UEs' rows within reach.
        return {agent: row.copy() for agent, row in zip(self.possible_agents, rows, strict=True)}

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
