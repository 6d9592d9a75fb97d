"""`PerUe`, which lets every UE of a world play a policy that was trained for a single UE."""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import ArrayLike, NDArray

from goia_env import GoiaError, ue_batch
from goia_env._internal import ADMISSION, LocalView, simulator_of, unwrap_tensor
from goia_lab._policies.spaces import require_same_spaces


def acts_for_one_ue(policy: Any) -> bool:
    """Return whether a policy's action space is `Discrete(2)`: one UE's choice whether to push."""
    actions = getattr(policy, "action_space", None)
    return isinstance(actions, Discrete) and int(actions.n) == 2


class PerUe:
    """Makes a policy that was trained on `goia_env.ue_batch` a policy for GoiaAdmission-v0.

    `evaluate`, `sweep`, `benchmark` and `Seeds` take the result.

    Args:
        policy: anything with the `predict` of a Stable-Baselines3 model, which maps the
            observations of M single UEs, (M, features), to their actions (M,): 1 to push, else 0.

    Attributes:
        policy: that policy.
        name: the label in tables.
    """

    env_id = ADMISSION

    def __init__(self, policy: Any) -> None:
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
        self.policy, self.name = policy, f"PerUe({getattr(policy, 'name', type(policy).__name__)})"
        self._view: LocalView | None = None

    def __repr__(self) -> str:
        return self.name

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_view": None}  # a copy is not attached

    def attach(self, env: Any) -> None:
        """Read an environment's observation layout, which `predict` needs to split it by UE.

        Args:
            env: an environment or a native batch of GoiaAdmission-v0.

        Raises:
            GoiaError: if its UEs see other features than the policy was trained on.
        """
        if env.unwrapped.env_id != ADMISSION:
            raise GoiaError(f"PerUe plays {ADMISSION}, not {env.unwrapped.env_id}.")
        simulator = simulator_of(env)
        ues = ue_batch(1, simulator.scenario, reward="team", models=simulator.models)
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
            Who pushes, (U,) or (N, U), and the policy's next state.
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
                "Return 0 or 1 for each."
            )
        return actions.reshape(*worlds.shape[:-1], ues), state
