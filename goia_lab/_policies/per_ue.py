"""`PerUe`, which lets every UE of a world play a policy that was trained for a single UE."""

from typing import Any, cast

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import ArrayLike, NDArray

from goia_env import GoiaError, ue_batch
from goia_env._internal import (
    ADMISSION,
    SCHEDULE,
    LocalView,
    simulator_of,
    task_and_scenario,
    unwrap_tensor,
)
from goia_lab._policies.spaces import require_same_spaces


def acts_for_one_ue(policy: Any) -> bool:
    """Return whether a policy has the spaces of a `ue_batch`: one UE's push, or its weight."""
    actions, seen = (getattr(policy, name, None) for name in ("action_space", "observation_space"))
    if isinstance(actions, Box) and actions.shape == (1,) and isinstance(seen, Box):
        # One θ has the same space, but only a UE's view starts with a share that was rescaled.
        first = seen.low.flat[0]
        return bool(first < 0 and first == cast(Box, ue_batch(1).single_observation_space).low[0])
    return isinstance(actions, Discrete) and int(actions.n) == 2


class PerUe:
    """Makes a policy that was trained on `goia_env.ue_batch` a policy for whole worlds.

    `evaluate`, `sweep`, `benchmark` and `Seeds` take the result.

    Args:
        policy: anything with the `predict` of a Stable-Baselines3 model, which maps the
            observations of M single UEs, (M, features), to their actions (M,): 1 to push, else 0.
            On GoiaSchedule-v0 they are weights, (M, 1).
        env_id: GoiaAdmission-v0 or GoiaSchedule-v0. By default it is the latter if the policy's
            `action_space` is a `Box`.

    Attributes:
        policy: that policy.
        env_id: that id.
        name: the label in tables.
    """

    def __init__(self, policy: Any, env_id: str | None = None) -> None:
        if not callable(getattr(policy, "predict", None)):
            raise GoiaError(
                f"PerUe needs an object with a method predict, not this {type(policy).__name__}. "
                "A model's .zip file needs no PerUe."
            )
        if hasattr(policy, "env_id"):
            raise GoiaError(
                f"This {type(policy).__name__} has an env_id, so it plays whole worlds. Give it "
                "without PerUe."
            )
        weighs = isinstance(getattr(policy, "action_space", None), Box)
        self.env_id = task_and_scenario(env_id, None, SCHEDULE if weighs else ADMISSION)[0].env_id
        self.policy, self.name = policy, f"PerUe({getattr(policy, 'name', type(policy).__name__)})"
        self._view: LocalView | None = None

    def __repr__(self) -> str:
        return self.name

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_view": None}  # a copy is not attached

    def attach(self, env: Any) -> None:
        """Read an environment's observation layout, which `predict` needs to split it by UE.

        Args:
            env: an environment or a native batch of its id.

        Raises:
            GoiaError: if its UEs see other features than the policy was trained on.
        """
        if env.unwrapped.env_id != self.env_id:
            raise GoiaError(f"PerUe plays {self.env_id}, not {env.unwrapped.env_id}.")
        simulator = simulator_of(env)
        ues = ue_batch(
            1, simulator.scenario, env_id=self.env_id, reward="team", models=simulator.models
        )
        require_same_spaces(self.name, self.policy, ues)
        self._view = LocalView(simulator)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Any]:
        """Split the observation by UE, and ask the wrapped single-UE policy for each action.

        Args:
            observation: a world's raw observation (D,), or a batch (N, D).
            state: the policy's recurrent state, which is passed on.
            episode_start: whether each world's episode has just begun.
            deterministic: passed on to the policy.

        Returns:
            Who pushes, or the weights, (U,) or (N, U), and the policy's next state.
        """
        if self._view is None:
            raise GoiaError("PerUe must know its environment. Call policy.attach(env) first.")
        worlds = np.asarray(unwrap_tensor(observation), np.float32)
        seen = self._view(np.atleast_2d(worlds))
        ues = seen.shape[1]
        starts = None if episode_start is None else np.repeat(episode_start, ues)
        actions, state = self.policy.predict(
            seen.reshape(-1, seen.shape[2]),
            state=state,
            episode_start=starts,
            deterministic=deterministic,
        )
        actions = np.asarray(unwrap_tensor(actions))
        if actions.size != len(seen) * ues:
            raise GoiaError(
                f"The policy in PerUe returned shape {actions.shape} for {len(seen) * ues} UEs. "
                "Return one action for each."
            )
        return actions.reshape(*worlds.shape[:-1], ues), state
