"""What a UE that acts by itself sees and earns: the same in `ue_batch` and in `parallel_env`."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from goia_env._compiled.jit import Floats
from goia_env._engine.simulator import Simulator
from goia_env._frame.layout import AGE_SCALE_FRAMES, ObservationLayout
from goia_env._frame.scales import observation_scales, rescale
from goia_env._support.errors import GoiaError, ModelError, suggest

REWARDS = ("team", "own", "priced")
# A twin goes on paying for a lost delivery until the UE gets through, about this many frames.
FRAMES_LOST = 2.0


class LocalView:
    """Turns an environment's whole observation into one for each UE, rescaled to about unit size.

    A UE sees the feedback on past frames that is broadcast to all, and then its own features.

    Attributes:
        space: the space of one UE's observation.
    """

    def __init__(self, simulator: Simulator) -> None:
        scenario, whole = simulator.scenario, simulator.observation_space
        layout = self._layout = getattr(simulator.models.observation, "layout", simulator.layout)
        is_layout = isinstance(layout, ObservationLayout) and layout.ue_features
        if not is_layout or whole.shape != (layout.size(scenario.num_ues),):
            raise ModelError(
                "The observation model's output cannot be split among the UEs. Keep the built-in "
                "layout, or name a row's features in the model's attribute layout."
            )
        self._scales = observation_scales(layout, scenario.num_ues)
        with np.errstate(over="ignore"):
            low, high = self(np.stack([whole.low, whole.high])).swapaxes(1, 2)
        # One step wider, in case the logarithm rounds otherwise for a neighbouring number.
        self.space = Box(low.min(axis=1) - 1e-5, high.max(axis=1) + 1e-5, dtype=np.float32)

    def __call__(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        """Turn N environments' observations, (N, D), into each UE's own F features, (N, U, F)."""
        scaled = rescale(observations, self._scales)
        history, rows = scaled[:, self._layout.broadcast_entries], self._layout.ues(scaled)
        seen = np.empty((*rows.shape[:2], history.shape[1] + rows.shape[2]), np.float32)
        seen[..., : history.shape[1]], seen[..., history.shape[1] :] = history[:, None], rows
        return seen


def check_reward(reward: str, has_reward_model: bool) -> None:
    """Raise unless `reward` is "team", "own" or "priced", and on "priced" with a reward model."""
    if not isinstance(reward, str) or reward not in REWARDS:
        raise GoiaError(f"Unknown reward {reward!r}. {suggest(str(reward), REWARDS)}")
    if reward == "priced" and has_reward_model:
        raise ModelError(
            "reward='priced' cannot price a reward model's units. Have the model return each UE's "
            "part, (N, U), with your own prices, and use reward='own'."
        )


def ue_rewards(simulator: Simulator, reward: str) -> Floats:
    """Return each UE's reward for the last frame in each of N environments, (N, U).

    "team" gives every UE the whole reward, "own" gives each its part, and "priced" gives each its
    part less what its push cost the others.
    """
    state, scenario = simulator.state, simulator.scenario
    if reward == "team":
        return np.repeat(simulator.rewards()[:, None], scenario.num_ues, axis=1)
    if reward == "own":
        return np.array(state.ue_rewards)
    # An error or an age is a mean over the UEs, so its parts shrink as they grow in number.
    return priced_parts(simulator) * (1 if scenario.objective == "voi" else scenario.num_ues)


def priced_parts(simulator: Simulator) -> Floats:
    """Return each UE's part of the last reward, less what its push cost the others, (N, U)."""
    state, scenario = simulator.state, simulator.scenario
    reward_per_voi: Any = 1 if scenario.objective == "voi" else FRAMES_LOST / scenario.num_ues
    if scenario.objective == "age":  # a V of n / (n + 10) stands for n frames
        reward_per_voi *= state.aoi_frames[:, None] + AGE_SCALE_FRAMES
    return np.asarray(state.ue_rewards - reward_per_voi * state.ue_costs)
