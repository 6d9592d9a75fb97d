"""The reward and, on request, each UE's part of it and the VoI that its push cost the others."""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._frame.kernels import Kernel, Out
from goia_env._frame.plan import Plan
from goia_env._models.host import Host, checked
from goia_env._scenario.fields import variants

# The array that holds the reward.
_OBJECTIVES = variants("objective", voi="voi", twin="twin_reward", age="age_reward")


def declare(plan: Plan) -> None:
    """Choose the array that holds the reward, and add kernels to split it by UE if requested."""
    scenario, by_model = plan.scenario, plan.replaced("reward")
    plan.reward = "reward" if by_model else _OBJECTIVES[scenario.objective]
    if plan.reward == "age_reward":
        plan.array("age_reward", "minus the mean age of information", start=0)
        plan.play.append(_reward_youth)
    if by_model or plan.splits_reward:
        plan.array("ue_rewards", "each UE's part of the reward", scenario.num_ues, start=0)
    if by_model:
        plan.array("reward", "the model's reward", start=0)
        plan.close.append(_ask_model)
    elif plan.splits_reward:
        meaning = "the VoI that the others lost through each UE's push"
        plan.array("ue_costs", meaning, scenario.num_ues, start=0)
        if not scenario.polled_res:
            plan.constant("own_res", "nobody is polled", None)
        least = np.inf if scenario.has_direct_grants else 0.0
        plan.constant("least_re_price", "before it is cut to the mean VoI of an RE", least)
        splits: dict[str, Kernel] = {
            "voi": _split_the_voi,
            "twin": _split_the_error,
            "age": _split_the_age,
        }
        plan.play += [splits[scenario.objective], _price_the_pushes]


@kernel
def _reward_youth(worlds: Ints, aoi_frames: Floats, age_reward: Out[Floats]) -> None:
    """Set the reward to minus the mean age of information."""
    for world in worlds:
        age_reward[world] = -aoi_frames[world]


@kernel
def _split_the_age(worlds: Ints, frame: Ints, newest_births: Ints, ue_rewards: Out[Floats]) -> None:
    """Set each UE's reward to minus its age of information, over U."""
    ues = ue_rewards.shape[1]
    for world in worlds:
        for ue in range(ues):
            ue_rewards[world, ue] = (newest_births[world, ue] - frame[world] - 1) / ues


@kernel
def _split_the_voi(
    worlds: Ints,
    candidates: Ints,
    heard: Ints,
    heard_values: Floats,
    arrived: Bools,
    ue_rewards: Out[Floats],
) -> None:
    """Set each UE's reward to the V that it delivered, or 0."""
    for world in worlds:
        for ue in range(ue_rewards.shape[1]):
            ue_rewards[world, ue] = 0.0
        for request in range(candidates[world]):
            delivered = heard_values[world, request] * arrived[world, request]
            ue_rewards[world, heard[world, request]] = delivered


@kernel
def _split_the_error(worlds: Ints, ue_errors: Floats, ue_rewards: Out[Floats]) -> None:
    """Set each UE's reward to minus its part of the twin's error."""
    for world in worlds:
        for ue in range(ue_rewards.shape[1]):
            ue_rewards[world, ue] = -ue_errors[world, ue]


@kernel
def _price_the_pushes(
    worlds: Ints,
    attempts: Ints,
    pushers: Ints,
    own_res: Ints | None,
    successes: Ints,
    candidates: Ints,
    heard: Ints,
    heard_values: Floats,
    demands: Ints,
    held_res: Ints,
    granted: Bools,
    arrived: Bools,
    voi: Floats,
    used_res: Ints,
    num_pull_res: int,
    num_contended_res: int,
    least_re_price: float,
    ue_costs: Out[Floats],
) -> None:
    """Estimate the VoI that the other UEs lost through each UE's push.

    A pull RE is priced at the highest V / Q_u among the requests that were turned down, but at most
    the mean VoI of a used RE. Under direct grants it costs that mean, since others could always
    use it. With K REs polled, a contending UE collides with any one contended request with the
    chance 1 / (P - K). So it costs that share of what their deliveries were worth beyond the price
    of their REs.
    """
    for world in worlds:
        re_price = least_re_price
        for request in range(candidates[world]):
            if not granted[world, request] and demands[world, request] <= num_pull_res:
                re_price = max(re_price, heard_values[world, request] / demands[world, request])
        re_price = min(re_price, voi[world] / max(used_res[world], 1))
        at_stake = voi[world] - re_price * used_res[world]
        for request in range(candidates[world]):
            is_polled = False if own_res is None else own_res[world, heard[world, request]] >= 0
            if is_polled or request >= successes[world]:  # out of a collision's reach
                at_stake -= heard_values[world, request] * arrived[world, request]
                at_stake += re_price * held_res[world, request] * granted[world, request]
        push_price = max(at_stake, 0.0) / max(num_contended_res, 1)
        for ue in range(ue_costs.shape[1]):
            ue_costs[world, ue] = 0.0
        for ue in pushers[world, : attempts[world]]:
            if own_res is None or own_res[world, ue] < 0:
                ue_costs[world, ue] = push_price
        for request in range(candidates[world]):
            held = held_res[world, request] * granted[world, request]
            ue_costs[world, heard[world, request]] += re_price * held


def _ask_model(host: Host, worlds: Ints, reward: Out[Floats], ue_rewards: Out[Floats]) -> None:
    """Have the user's model give the reward, whole or as a part for each UE."""
    returned, ues = host.call("reward", worlds), host.scenario.num_ues
    if checked("reward", returned, None).ndim == 2:
        ue_rewards[worlds] = parts = checked("reward", returned, (len(worlds), ues))
        reward[worlds] = parts.sum(axis=1)
    else:
        reward[worlds] = whole = checked("reward", returned, (len(worlds),))
        ue_rewards[worlds] = whole[:, np.newaxis] / ues
