"""Checks that a policy was made for the spaces of the environment that it is to play."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from goia_env import GoiaError, observation_layout

WRAP_IT = "Pass an object whose predict() applies the same change, and then calls the model."


def require_same_spaces(label: str, policy: Any, env: Any) -> None:
    """Raise `GoiaError` if `policy` declares other spaces than a member of the batch `env`."""
    if getattr(getattr(policy, "get_vec_normalize_env", lambda: None)(), "norm_obs", False):
        raise GoiaError(f"{label} was trained on observations scaled by VecNormalize. {WRAP_IT}")
    own, needed = getattr(policy, "action_space", None), env.single_action_space
    if own not in (None, needed):
        cause = f"If a wrapper changed its actions: {WRAP_IT}"
        if own.shape and own.shape != needed.shape:
            cause = f"It was made for num_ues={own.shape[0]}, not {env.scenario.num_ues}."
        own, needed = (" ".join(str(space).split()) for space in (own, needed))
        raise GoiaError(
            f"{label} has the action_space {own}, but that of {env.env_id} is {needed}. {cause}"
        )
    own, needed = getattr(policy, "observation_space", None), env.single_observation_space
    if own not in (None, needed):
        raise GoiaError(
            f"{label} was trained on other observations: {_difference(own, needed, env)}. Play it "
            f"on the id, scenario and models of its training. If a wrapper changed them: {WRAP_IT}"
        )


def _difference(own: Any, needed: Box, env: Any) -> str:
    """Return a phrase on how the observation space `own` differs from `needed`, that of `env`."""
    if not isinstance(own, Box) or (own.shape, own.dtype) != (needed.shape, needed.dtype):
        return f"{own.dtype} of shape {own.shape}, not {needed.dtype} of shape {needed.shape}"
    first = int(np.argmin(np.isclose(own.low, needed.low) & np.isclose(own.high, needed.high)))
    features, name = observation_layout(env.env_id, env.scenario).ue_features, ""
    # The UEs' rows end the observation: one row in a batch of UEs, and all of them in a world.
    rows = 1 if hasattr(env, "num_worlds") else env.scenario.num_ues
    if (place := first - needed.shape[0]) >= -rows * len(features) and not env.models.observation:
        name = f", here a UE's {features[place % len(features)]},"
    before, now = (f"[{each.low[first]:.4g}, {each.high[first]:.4g}]" for each in (own, needed))
    return f"entry {first}{name} lies in {now}, but lay in {before}"
