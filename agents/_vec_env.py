"""A native batch behind Stable-Baselines3's `VecEnv` interface."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from goia_env import GoiaError, GoiaVectorEnv, Outcome, base_seed
from goia_env._internal import FIELDS, ScenarioLike, Simulator, member_seeds, simulator_of


class GoiaVecEnv(VecEnv):
    """A `GoiaVectorEnv` that Stable-Baselines3 can train on.

    `seed(s)`, which a model calls with its own seed, gives environment `i` the seed
    `base_seed(purpose, s) + i`. So no two seeds, and no two purposes, share a world.

    Args:
        num_envs: the size of the batch.
        scenario: a preset's name, a task's id, a file, a mapping or a `Scenario`; by default
            `paper`.
        env_id: as for `GoiaVectorEnv`; by default the task's, or else GoiaThreshold-v0.
        purpose: "training", "checkpoint", "tuning" or "evaluation".
        frame_info: put each frame's counts in `infos`. Without them a step is faster, and `infos`
            holds only what Stable-Baselines3 reads.
        **keywords: the other arguments of `GoiaVectorEnv`, and scenario fields.

    Attributes:
        batch: the `GoiaVectorEnv` inside.
    """

    _batch_class = GoiaVectorEnv
    _order: Any = slice(None)  # each environment's place among the members of `batch`
    _always_in_infos: tuple[str, ...] = ()

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike | None = None,
        *,
        env_id: str | None = None,
        purpose: str = "training",
        frame_info: bool = True,
        **keywords: Any,
    ) -> None:
        make_batch = partial(self._batch_class, num_envs, scenario, env_id=env_id, **keywords)
        self._adopt(make_batch, purpose, frame_info)

    def _adopt(self, make_batch: partial[Any], purpose: str, frame_info: bool) -> None:
        """Create `self.batch` with `make_batch`, and give this `VecEnv` its size and spaces."""
        base_seed(purpose, 0)
        if "autoreset_mode" in make_batch.keywords:
            raise GoiaError("A VecEnv always resets in the same step. Drop autoreset_mode.")
        self.batch: GoiaVectorEnv = make_batch(autoreset_mode=AutoresetMode.DISABLED)
        self._num_worlds = len(self._simulator.everyone)  # environment i plays in world i mod this
        self._purpose, self._frame_info = purpose, frame_info
        self._envs = [_Member(self.batch, i % self._num_worlds) for i in range(self.batch.num_envs)]
        self._actions: Any = None
        super().__init__(
            self.batch.num_envs, self.batch.single_observation_space, self.batch.single_action_space
        )

    def __setattr__(self, name: str, value: Any) -> None:
        if name in FIELDS or name == "scenario":
            raise _fixed(name)
        super().__setattr__(name, value)

    @property
    def env_id(self) -> str:
        """The Gymnasium id, such as "GoiaThreshold-v0", whose actions and observations this has."""
        return self.batch.env_id

    @property
    def _simulator(self) -> Simulator:
        return simulator_of(self.batch)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the seeds that the environments use at the next `reset`.

        Args:
            seed: by default one is drawn from NumPy's global generator, as in Stable-Baselines3.

        Returns:
            Each environment's seed.
        """
        if seed is None:
            seed = int(np.random.randint(2**32, dtype=np.uint32))  # noqa: NPY002
        worlds = self._world_seeds(base_seed(self._purpose, seed))
        self._seeds = [worlds[member % self._num_worlds] for member in range(self.num_envs)]
        return self._seeds

    def _world_seeds(self, first: int) -> list[int]:
        return member_seeds(first, self._num_worlds)

    def reset(self) -> VecEnvObs:
        """Start a new episode in every environment.

        Returns:
            The observations, (N, D).
        """
        options = {name: value for each in self._options for name, value in each.items()}
        if "reset_mask" in options:
            raise GoiaError("A VecEnv resets all its members together. Drop reset_mask.")
        observations = self._restart(seed=self._seeds[: self._num_worlds], options=options)
        self._reset_seeds()
        self._reset_options()
        return observations

    def _restart(self, **keywords: Any) -> np.ndarray:
        observations, columns = self.batch.reset(**keywords)
        self.reset_infos = self._infos(columns)
        return np.asarray(observations[self._order])

    def _infos(self, columns: dict[str, Any]) -> list[dict[str, Any]]:
        """Turn the batch's info, an array for each key, into a dict for each environment."""
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, column in columns.items():
            if key in self._always_in_infos or (self._frame_info and not key.startswith("_")):
                for info, value in zip(infos, column[self._order].tolist(), strict=True):
                    info[key] = value
        return infos

    def _play(self, actions: Any) -> tuple[Any, ...]:
        return self.batch.step(actions)

    def step_async(self, actions: np.ndarray) -> None:
        """Store the actions that `step_wait` will play.

        Args:
            actions: one action for each environment.
        """
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play one frame in every environment, and reset them all if the episode ends.

        Returns:
            The observations, the rewards, whether each episode ended, and each environment's info.
        """
        observations, rewards, _, truncated, columns = self._play(self._actions)
        observations, rewards = observations[self._order], rewards[self._order]
        infos = self._infos(columns)
        ended = bool(truncated[0])  # the members start together, so they end together
        for info in infos:
            info["TimeLimit.truncated"] = ended
        if ended:
            for info, last in zip(infos, observations, strict=True):
                info["terminal_observation"] = last
            observations = self._restart()
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        """Close any window that rendering opened."""
        self.batch.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        """Draw the last frame of each world.

        Returns:
            An RGB array for each world, or None for each unless `render_mode` is "rgb_array".
        """
        return self.batch.render() or [None] * self._num_worlds

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute of some environments.

        Args:
            attr_name: the attribute's name.
            indices: the environments, by default all.

        Returns:
            Its value in each of them.
        """
        return [getattr(self._envs[each], attr_name) for each in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of your own on some environments.

        Args:
            attr_name: the attribute's name.
            value: its value.
            indices: the environments, by default all.

        Raises:
            GoiaError: for an attribute of the simulator, since those are fixed.
        """
        for each in self._get_indices(indices):
            setattr(self._envs[each], attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of some of the environments.

        Args:
            method_name: the method's name. `step` and `reset` cannot be called this way.
            *args: its positional arguments.
            indices: the environments, by default all.
            **kwargs: its keyword arguments.

        Returns:
            Its result for each of them.
        """
        if method_name == "render":  # which draws all the worlds at once
            pictures = self.get_images()
            return [pictures[each % self._num_worlds] for each in self._get_indices(indices)]
        if method_name in ("reset", "step"):
            raise GoiaError(
                f"The members move together. Call env.{method_name}() or env.batch.{method_name}()."
            )
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Tell whether some environments have a Gymnasium wrapper, which they never do.

        Args:
            wrapper_class: the wrapper's class.
            indices: the environments, by default all.

        Returns:
            False for each of them.
        """
        return [False for _ in self._get_indices(indices)]


class _Member:
    """One environment of a `GoiaVecEnv`. It reads its world's attributes from the batch."""

    get_wrapper_attr = gym.Env.get_wrapper_attr
    has_wrapper_attr = gym.Env.has_wrapper_attr
    set_wrapper_attr = gym.Env.set_wrapper_attr

    def __init__(self, batch: GoiaVectorEnv, world: int) -> None:
        vars(self).update(_batch=batch, _world=world)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # pickle asks before there is a batch
            raise AttributeError(name)
        if name == "np_random_seed":  # the batch has only its first member's
            return int(simulator_of(self._batch).state.seed[self._world])
        is_space = name in ("observation_space", "action_space")
        value = getattr(self._batch, f"single_{name}" if is_space else name)
        if isinstance(value, Outcome):
            return _of_member(value, self._world)
        return value[self._world] if isinstance(value, np.ndarray) else value

    def __setattr__(self, name: str, value: Any) -> None:
        if name in (*FIELDS, "models", "audit", *dir(self._batch)):
            raise _fixed(name)
        super().__setattr__(name, value)


def _fixed(name: str) -> GoiaError:
    return GoiaError(f"Cannot set {name}: a batch is fixed once made. Make a new one.")


def _of_member(outcome: Outcome, member: int) -> Outcome:
    """Return row `member` of every array in a batch's `Outcome`, including its extra attributes."""
    own = Outcome._make(array[member] for array in outcome)
    vars(own).update({name: array[member] for name, array in vars(outcome).items()})
    return own
