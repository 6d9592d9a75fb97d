"""The agent's observation: statistics of recent frames, then a row of features for each UE."""

import numpy as np
from gymnasium.spaces import Box

from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._frame.kernels import InOut, sees_truth
from goia_env._frame.layout import HISTORY_FRAMES, NETWORK_FEATURES
from goia_env._frame.plan import Plan
from goia_env._models.host import Host, checked
from goia_env._stages.observe import rows, waiting
from goia_env._support.errors import ModelError

_WIDTH = len(NETWORK_FEATURES)


def declare(plan: Plan) -> None:
    """Declare the observation: recent frames' statistics, and per-UE rows if actions are per UE."""
    size = plan.layout.size(plan.scenario.num_ues)
    start = np.zeros(size, np.float32)
    for each in plan.scenario.classes() if plan.observer else ():
        plan.layout.ues(start)[each.ues, plan.layout.ue_features.index(f"class.{each.name}")] = 1
    meaning = "the history, then the UEs' rows"
    plan.array("observation", meaning, size, dtype=np.float32, start=start)
    plan.history()
    plan.network_knows("history")
    plan.close.append(_remember)
    if plan.observer:
        rows.declare(plan)
        waiting.declare(plan)
    if plan.replaced("observation"):
        plan.observe.append(_ask_model)


def built_in_space(plan: Plan) -> Box:
    """Return the space of one world's built-in observation."""
    high = np.ones(plan.layout.size(plan.scenario.num_ues), np.float32)
    low = np.zeros_like(high)
    for place, feature in enumerate(plan.features):
        plan.layout.ues(low)[:, place], plan.layout.ues(high)[:, place] = feature.low, feature.high
    return Box(low, high, dtype=np.float32)


@kernel
def _remember(
    worlds: Ints,
    singleton_res: Ints,
    collided_res: Ints,
    mean_threshold: Floats,
    used_res: Ints,
    voi: Floats,
    num_rbs: int,
    num_push_res: int,
    num_contended_res: int,
    num_pull_res: int,
    history: InOut[Floats],
) -> None:
    """Put the last frame's RE usage, θ and VoI at the front of the observation's history."""
    share, voi_share = 1 / max(num_contended_res, 1), 1 / max(num_push_res, num_rbs)
    for world in worlds:
        seen = history[world]
        for place in range(HISTORY_FRAMES * _WIDTH - 1, _WIDTH - 1, -1):
            seen[place] = seen[place - _WIDTH]
        seen[0] = (num_contended_res - singleton_res[world] - collided_res[world]) * share
        seen[1] = singleton_res[world] * share
        seen[2] = collided_res[world] * share
        seen[3] = mean_threshold[world]
        seen[4] = used_res[world] / num_pull_res
        seen[5] = min(voi[world] * voi_share, 1.0)  # more than P UEs may be heard


@sees_truth
def _ask_model(host: Host, worlds: Ints, observation: Floats) -> None:
    """Have the user's model make the observations. Its first output sets their space."""
    returned = host.call("observation", worlds, observation[worlds])
    if np.may_share_memory(host.observations, observation):
        host.space = _space_of(host.models.observation, returned)
        host.observations = np.zeros((len(observation), *host.space.shape), np.float32)
    space = host.space
    with np.errstate(over="ignore"):
        seen = checked("observation", returned, (len(worlds), *space.shape)).astype(np.float32)
    if np.any((seen < space.low) | (seen > space.high)):
        raise ModelError(
            "The observation model returned a value outside its observation_space. "
            "Clip the values or widen the space."
        )
    host.observations[worlds] = seen


def _space_of(model: object, returned: object) -> Box:
    """Return the space that an observation model declares, or else one that fits its output."""
    declared = getattr(model, "observation_space", None)
    if declared is None:
        shape = checked("observation", returned, None).shape
        if len(shape) != 2:
            raise ModelError(
                f"The observation model returned shape {shape}. It must be (N, D): "
                "one flat row for each world."
            )
        widest = float(np.finfo(np.float32).max)
        return Box(-widest, widest, shape[1:], np.float32)
    if not isinstance(declared, Box) or declared.dtype != np.float32:
        raise ModelError("The observation model's observation_space must be a float32 Box.")
    return declared
