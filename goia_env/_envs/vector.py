"""The native vector environment."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from goia_env._compiled.jit import Bools, Floats
from goia_env._engine.simulator import Simulator
from goia_env._engine.table import make_plan
from goia_env._envs.settings import FixedSettings, Reseeds
from goia_env._envs.single import warn_of_unknown_options
from goia_env._envs.tasks import task_and_scenario
from goia_env._frame.plan import MAX_BATCH_BYTES, Plan
from goia_env._models.interface import ModelsLike, as_models
from goia_env._pictures.screen import RENDER_METADATA, Screen
from goia_env._scenario.presets import ScenarioLike
from goia_env._support.errors import GoiaError
from goia_env._support.seeds import member_seeds, whole_number

Observations = NDArray[np.float32]
Info = dict[str, Any]


class GoiaVectorEnv(FixedSettings, Reseeds, VectorEnv[Observations, Any, Any]):
    """A batch of `GoiaEnv`, equal step for step to a `SyncVectorEnv` of them.

    Given a list of seeds, each sub-environment (member) is the single environment with its seed,
    bit for bit.

    Args:
        num_envs: the size of the batch.
        scenario: a preset's name, a task's id, a file, a mapping or a `Scenario`; by default
            `paper`.
        env_id: one of `ENV_IDS` or `TASK_IDS`; by default the task's, or else GoiaThreshold-v0.
        models: replacements for built-in stages.
        audit: add to `info` the misses of the rate and of the position bound, and the errors.
        autoreset_mode: an `AutoresetMode` or its value: "NextStep", "SameStep" or "Disabled".
        threads: the most threads to use; by default GOIA_NUM_THREADS, or else all cores. Small
            batches use one. No result depends on it.
        record: keep `last_outcome` and `last_fixes_m`, which costs some speed.
        render_mode: "rgb_array" draws every member, "human" shows the first.
        max_episode_steps: cuts episodes short, as Gymnasium's time limit does.
        **fields: scenario fields to override.
    """

    metadata: dict[str, Any] = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    _shown_worlds = slice(None)
    _splits_reward = False

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        *,
        env_id: str | None = None,
        models: ModelsLike = None,
        audit: bool = False,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        record: bool = False,
        max_episode_steps: int | None = None,
        **fields: Any,
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(repr(mode.value) for mode in AutoresetMode)
            raise GoiaError(f"autoreset_mode must be {modes}, not {autoreset_mode!r}.") from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self._task, played = task_and_scenario(env_id, scenario)
        self._screen = Screen(render_mode)
        self.render_mode = render_mode
        played = played.replace(**fields)
        if max_episode_steps not in (None, -1):  # Gymnasium's two ways to say "no limit"
            limit = whole_number("max_episode_steps", max_episode_steps, 1)
            played = played.replace(frames_per_episode=min(limit, played.frames_per_episode))
        plan = make_plan(
            played,
            self._task.action,
            as_models(models),
            audit=audit,
            record=record or render_mode is not None,
            splits_reward=self._splits_reward,
            max_worlds=self.num_envs,
        )
        self._refuse_too_many(plan)
        self._simulator = Simulator(plan, self.num_envs, threads)
        self.single_observation_space = self._simulator.observation_space
        self.single_action_space = self._task.action_space(self.scenario.num_ues)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._action_shape = self.action_space.shape or ()
        self._episode_rewards = np.zeros(self.num_envs)  # for the picture
        self._mask_keys = [f"_{key}" for key in self._numbers()]
        self._full_masks = np.ones((len(self._mask_keys), self.num_envs), np.bool_)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, Info]:
        """Start an episode in every sub-environment (member), or in those that a mask marks.

        Args:
            seed: a seed or None for each member. One number s gives member 0 the seed s, and the
                others seeds that no other number gives.
            options: its "reset_mask", a boolean for each member, marks those to reset.

        Returns:
            All members' observations, and `info`.
        """
        warn_of_unknown_options(options, known=("reset_mask",))
        seeds = self._member_seeds(seed)
        mask = self._reset_mask(options)
        if not mask.all():
            self._simulator.require_reset_outside(mask)
        if seeds is not None and seeds[0] is not None:
            super().reset(seed=seeds[0])
        self._restart(mask, seeds)
        return self._simulator.observations(), self._info(mask)

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, Info]:
        """Play one frame in every sub-environment (member).

        Those whose episode has ended are reset as `autoreset_mode` says.

        Args:
            actions: an element of `action_space`, with an action for each member.

        Returns:
            The observations, rewards, terminations (all False), truncations and `info`.
        """
        simulator = self._simulator
        simulator.require_reset()
        self._task.write_action(actions, self._action_shape, simulator.actions)
        ended = simulator.finished()
        if not simulator.any_finished():
            simulator.play(simulator.everyone)
        elif self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"The episode of member {ended.argmax()} has ended and autoreset is disabled. "
                "Call reset(options={'reset_mask': truncated})."
            )
        else:
            if not ended.all():
                simulator.play(np.flatnonzero(~ended))
            self._restart(ended)
        rewards, truncated = self._rewards(), simulator.finished()
        if self.render_mode is not None:
            self._episode_rewards += simulator.rewards()
        final: Info = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and simulator.any_finished():
            final = self._final_info(truncated)
            self._restart(truncated)
        if self.render_mode == "human":
            self.render()
        terminated = np.zeros(self.num_envs, np.bool_)
        return simulator.observations(), rewards, terminated, truncated, self._info() | final

    def render(self) -> Any:
        """Return an RGB array of each sub-environment's last frame.

        Under `render_mode="human"`, show the first one's in a window and return None.
        """
        if self.render_mode != "rgb_array":
            return self._screen.show(
                self.render_mode, self._simulator, 0, float(self._episode_rewards[0])
            )
        return tuple(
            self._screen.show(self.render_mode, self._simulator, member, reward)
            for member, reward in enumerate(self._episode_rewards.tolist())
        )

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window that `render_mode="human"` opened, if there is one.

        Args:
            **kwargs: ignored.
        """
        if hasattr(self, "_screen"):
            self._screen.close()

    def _refuse_too_many(self, plan: Plan) -> None:
        """Raise `GoiaError` if the batch's arrays would exceed the limit on memory."""
        refuse_too_many("num_envs", self.num_envs, plan.bytes_per_world(), plan)

    def _rewards(self) -> Floats:
        return self._simulator.rewards()

    def _numbers(self) -> Info:
        """Return a copy of the last frame's `info`, without the masks."""
        return self._simulator.info()

    def _restart(self, mask: Bools, seeds: list[int | None] | None = None) -> None:
        """Start an episode in each sub-environment i in `mask`, seeded by `seeds[i]` if given."""
        members = np.flatnonzero(mask)
        self._simulator.reset(members, seeds and [seeds[member] for member in members])
        self._episode_rewards[members] = 0

    def _member_seeds(self, seed: Any) -> list[int | None] | None:
        """Turn the `seed` of `reset` into a list with a seed or None for each sub-environment.

        None gives None in place of a list. Raise `GoiaError` on a wrong length, or on a seed that
        is not a whole number of at least 0.
        """
        if seed is None:
            return None
        if not isinstance(seed, Sequence) and np.ndim(seed) == 0:
            return [*member_seeds(seed, self.num_envs)]
        if len(seed) != self.num_envs:
            raise GoiaError(f"Give one seed for each of {self.num_envs} members, not {len(seed)}.")
        return [None if each is None else whole_number("seed", each, 0) for each in seed]

    def _reset_mask(self, options: dict[str, Any] | None) -> Bools:
        """Return `options["reset_mask"]`, the sub-environments to reset, or by default all True.

        Raise `GoiaError` unless it is boolean, of shape (`num_envs`,), with at least one True.
        """
        if not options or "reset_mask" not in options:
            return np.ones(self.num_envs, np.bool_)
        mask = np.asarray(options["reset_mask"])
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,) or not mask.any():
            raise GoiaError(
                f"reset_mask must be a boolean array of shape ({self.num_envs},) with at least "
                "one True."
            )
        return mask

    def _info(self, mask: Bools | None = None) -> Info:
        """Return the batch's `info`, with Gymnasium's validity mask `_key` beside each `key`.

        Sub-environments outside `mask` get zeros, and are marked as not valid.
        """
        info, masks = self._numbers(), self._full_masks.copy()
        if mask is not None:
            masks &= mask
            info = {key: column * mask for key, column in info.items()}
        info.update(zip(self._mask_keys, masks, strict=True))
        return info

    def _final_info(self, ended: Bools) -> Info:
        """Return "final_obs", "final_info" and their masks for the sub-environments in `ended`."""
        final_observations = np.full(self.num_envs, None, dtype=object)
        observations = self._simulator.observations()
        for member in np.flatnonzero(ended):
            final_observations[member] = observations[member]
        return {
            "final_obs": final_observations,
            "_final_obs": ended.copy(),
            "final_info": self._info(ended),
            "_final_info": ended.copy(),
        }


class SplitRewardBatch(GoiaVectorEnv):
    """A `GoiaVectorEnv` whose simulator splits the reward among the UEs, in `state.ue_rewards`."""

    _splits_reward = True


def refuse_too_many(name: str, worlds: int, bytes_each: int, plan: Plan) -> None:
    """Raise `GoiaError` about the argument `name` if `worlds` would exceed the limit on memory."""
    if bytes_each * worlds > MAX_BATCH_BYTES:
        raise GoiaError(
            f"{name}={worlds} with num_ues={plan.scenario.num_ues} needs "
            f"{bytes_each * worlds / 2**30:.1f} GiB, over the limit of {MAX_BATCH_BYTES >> 30} "
            f"GiB. Use {name} of at most {MAX_BATCH_BYTES // bytes_each}."
        )
