"""A Gymnasium vector environment whose members are UEs, for learning one policy that all share."""

import reprlib
import traceback
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space
from gymnasium.wrappers.vector import HumanRendering, RecordVideo

from goia_env._compiled.jit import Bools, Floats
from goia_env._envs.members import LocalView, check_reward, ue_rewards
from goia_env._envs.settings import FixedSettings, Reseeds
from goia_env._envs.tasks import ADMISSION, SCHEDULE, task_and_scenario
from goia_env._envs.vector import GoiaVectorEnv, Info, Observations, refuse_too_many
from goia_env._frame.plan import Kind, Plan
from goia_env._models.interface import as_models
from goia_env._scenario.presets import ScenarioLike
from goia_env._support.errors import GoiaError
from goia_env._support.seeds import whole_number
from goia_env._support.tensors import unwrap_tensor


class _Worlds(GoiaVectorEnv):
    """A vector environment of per-UE actions whose `step` returns a reward per UE, (N, U)."""

    def __init__(self, num_worlds: int, scenario: ScenarioLike, reward: str, **keywords: Any):
        self._reward, self._splits_reward = reward, reward != "team"
        super().__init__(num_worlds, scenario, **keywords)

    def _refuse_too_many(self, plan: Plan) -> None:
        # For each member: its view and the two bounds of its space, with copies while they are
        # made, and every number of `info` with its mask. The last step's are still in use.
        view = 4 * (plan.layout.network_size + len(plan.features))
        info = 9 * (len(plan.of_kind(Kind.COUNT, Kind.AMOUNT)) + 4)
        each = plan.bytes_per_world() + plan.scenario.num_ues * (6 * view + 2 * info)
        refuse_too_many("num_worlds", self.num_envs, each, plan)

    def _rewards(self) -> Floats:
        return ue_rewards(self._simulator, self._reward)

    def _numbers(self) -> Info:
        return self._simulator.info() | {"team_reward": self._simulator.rewards()}


class UeBatch(FixedSettings, Reseeds, VectorEnv[Observations, Any, Any]):
    """A vector environment with a sub-environment for each UE of N simulated networks (worlds).

    Sub-environment w · U + u is UE u of world w. `goia_env.ue_batch` makes it.

    Attributes:
        num_worlds: the number of worlds, N.
    """

    _shown_worlds = slice(None)

    def __init__(
        self,
        num_worlds: int,
        scenario: ScenarioLike | None,
        *,
        reward: str | None = None,
        **keywords: Any,
    ) -> None:
        task, played = task_and_scenario(keywords.pop("env_id", None), scenario, ADMISSION)
        if task.env_id not in (ADMISSION, SCHEDULE):
            raise GoiaError(
                f"The members of a ue_batch play {ADMISSION} or {SCHEDULE}, not {task.env_id}."
            )
        has_reward_model = as_models(keywords.get("models")).reward is not None
        if reward is None:
            reward = "team" if has_reward_model else "priced"
        check_reward(reward, has_reward_model)
        self.num_worlds = whole_number("num_worlds", num_worlds, 1)
        worlds = self._worlds = _Worlds(
            self.num_worlds, played, reward, env_id=task.env_id, **keywords
        )
        self._simulator, self._task = worlds._simulator, worlds._task
        self._view, self._ues = LocalView(self._simulator), self.scenario.num_ues
        self.metadata, self.render_mode = worlds.metadata, worlds.render_mode
        self.num_envs = self.num_worlds * self._ues
        self.single_observation_space = self._view.space
        self.single_action_space = (
            spaces.Discrete(2) if task.env_id == ADMISSION else task.action_space(1)
        )
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, Info]:
        """Start an episode in all N simulated networks (worlds), or in those that a mask marks.

        A member is one UE of one world, so there are N · U.

        Args:
            seed: one number, or a seed for each world. Of a seed for each member, each world takes
                its first member's.
            options: may hold "reset_mask", which must mark all of a world's members or none.

        Returns:
            The members' observations, (N · U, F), and their `info`.
        """
        listed = np.array(seed, dtype=object)  # which keeps seeds of any size exact
        if listed.shape == (self.num_envs,):
            seed = listed[:: self._ues].tolist()
        if options and "reset_mask" in options:
            options = options | {"reset_mask": self._worlds_in(options["reset_mask"])}
        observations, info = self._worlds.reset(seed=seed, options=options)
        self._np_random, self._np_random_seed = (
            self._worlds._np_random,
            self._worlds._np_random_seed,
        )
        return self._observe(observations), self._for_members(info)

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, Info]:
        """Play one frame in all N simulated networks (worlds). A member is one UE of one world.

        Args:
            actions: 1 for each member that pushes and 0 for the others, (N · U,). On
                GoiaSchedule-v0, each member's weight, (N · U, 1).

        Returns:
            Gymnasium's observations, rewards, terminations, truncations and `info`. A member's
            `info` is its world's.
        """
        actions = np.asarray(unwrap_tensor(actions))
        if actions.shape != (shape := self.action_space.shape):
            raise GoiaError(f"Give one action for each member, shape {shape}, not {actions.shape}.")
        played = self._worlds.step(actions.reshape(self.num_worlds, self._ues))
        observations, rewards, terminated, truncated, info = played
        ends = terminated.repeat(self._ues), truncated.repeat(self._ues)
        return self._observe(observations), rewards.ravel(), *ends, self._for_members(info)

    def state(self) -> Observations:
        """Return the observations of all UEs together, for a centralised critic.

        Returns:
            Each world's whole, raw observation, (N, D).
        """
        self._simulator.require_reset()
        return self._simulator.observations()

    def render(self) -> Any:
        """Draw the last frame.

        Returns:
            An RGB array for each world, or None once the first world is shown in a window.
        """
        # These wrappers tile one picture for each member, and assert that without a word.
        callers = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(None))
        if any(isinstance(each, HumanRendering | RecordVideo) for each in callers):
            raise GoiaError(
                "A ue_batch draws each world, but this wrapper wants a picture of each UE. Use "
                "render_mode='human', or collect the pictures from render()."
            )
        return self._worlds.render()

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_worlds"):
            self._worlds.close()

    def _observe(self, observations: Observations) -> Observations:
        seen = self._view(observations)
        return seen.reshape(-1, seen.shape[2])

    def _worlds_in(self, members: Any) -> Bools:
        """Turn a reset mask over all UEs, (N · U,), into one over their N simulated networks, (N,).

        Raise `GoiaError` unless it marks all or none of each network's UEs.
        """
        mask = np.asarray(members)
        if mask.shape == (self.num_envs,):
            worlds: Bools = mask[:: self._ues]
            if np.array_equal(worlds.repeat(self._ues), mask):
                return worlds
        raise GoiaError(
            f"reset_mask must have shape ({self.num_envs},), and mark all {self._ues} members of a "
            f"world or none of them, unlike {reprlib.repr(members)}."
        )

    def _for_members(self, info: Info) -> Info:
        """Return `info` with each of its arrays over N networks repeated for their UEs, (N · U,).

        Under "final_obs", each UE gets its own observation in place of the whole network's.
        """
        spread: Info = {
            key: self._for_members(value) if key == "final_info" else value.repeat(self._ues)
            for key, value in info.items()
        }
        if "final_obs" in info:
            last = self._observe(np.stack(list(info["final_obs"][info["_final_obs"]])))
            for member, seen in zip(np.flatnonzero(spread["_final_obs"]), last, strict=True):
                spread["final_obs"][member] = seen
        return spread


def ue_batch(
    num_worlds: int,
    scenario: ScenarioLike | None = None,
    *,
    reward: str | None = None,
    **keywords: Any,
) -> UeBatch:
    """Make a Gymnasium vector environment with a sub-environment (member) for each UE.

    A world is one simulated network, and member w · U + u is UE u of world w. Any library that
    trains on a vector environment then learns one policy for all UEs. A member sees the broadcast
    feedback on past frames and its own features, rescaled to about unit size, and acts 1 to push.
    With `env_id="GoiaSchedule-v0"` it sees what the network knows of it, and gives its weight.

    Args:
        num_worlds: the number of worlds, N.
        scenario: a preset's name, a task's id, a file, a mapping or a `Scenario`; by default
            `paper`.
        reward: "priced" gives each UE its part of the reward, less what its push cost the others.
            It is the default, except with a reward model. "team" gives every UE the world's reward,
            which `info["team_reward"]` always has. "own" gives each its part, and makes it selfish.
        **keywords: the other arguments of `GoiaVectorEnv`, and scenario fields.

    Returns:
        The environment, with N · U members.
    """
    return UeBatch(num_worlds, scenario, reward=reward, **keywords)
