"""The stages of the protocol: push, gain estimation, demand and pull."""

import numpy as np

from goia_env import _random
from goia_env._jit import Floats, Ints, inline, kernel
from goia_env._random import draw_below, draw_bits
from goia_env._simulator._state import ATTEMPTS, COLLIDED, SUCCESSES, Constants, Scratch, State
from goia_env._simulator._world import fill_true_gains, size_of
from goia_env.mac._pull import solve
from goia_env.mac._push import resolve_aloha, resolve_oracle
from goia_env.phy._estimation import sample_estimates
from goia_env.phy._localization import res_to_locate
from goia_env.phy._rate import res_to_deliver


@kernel
def push(constants: Constants, state: State, scratch: Scratch, worlds: Ints) -> None:
    per_ue = state.thresholds.shape[1] > 1
    for world in worlds:
        values, thresholds = state.values[world], state.thresholds[world]
        pushers, chosen_res = state.pushers[world], state.pushed_res[world]
        attempts = 0
        for ue in range(constants.num_ues):
            pushers[np.uint64(attempts)] = ue
            attempts += values[ue] > thresholds[ue if per_ue else 0]
        pushers, heard, heard_res = pushers[:attempts], state.heard[world], state.heard_res[world]
        if constants.oracle:
            successes, collided = resolve_oracle(pushers, values, scratch.values, heard), 0
            for request in range(successes):
                heard_res[request] = request
        else:
            key = draw_bits(state.key[world], _random.PUSH_CHOICE)
            for attempt in range(attempts):
                chosen_res[attempt] = draw_below(key, pushers[attempt], constants.num_push_res)
            successes, collided = resolve_aloha(
                pushers, chosen_res, scratch.occupancy, heard, heard_res
            )
        counts = state.counts[world]
        counts[ATTEMPTS], counts[SUCCESSES], counts[COLLIDED] = attempts, successes, collided


@kernel
def estimate_gains(constants: Constants, state: State, scratch: Scratch, worlds: Ints) -> None:
    num_aps = constants.radio.num_aps
    for world in worlds:
        heard = state.heard[world, : state.counts[world, SUCCESSES]]
        for request in range(len(heard)):
            fill_true_gains(
                constants, state, world, heard[request], scratch.gains[request * num_aps :]
            )
        sample_estimates(
            scratch.gains,
            heard,
            state.key[world],
            constants.radio,
            scratch.pairs,
            state.estimates[world],
        )


@inline
def com_demand(constants: Constants, size_bytes: float, gains: Floats) -> int:
    total_gain = 0.0
    for ap in range(constants.radio.num_aps):
        total_gain += gains[ap]
    return res_to_deliver(size_bytes, total_gain, constants.radio)


@inline
def loc_demand(constants: Constants, gains: Floats) -> int:
    if not constants.localize:
        return 0
    return res_to_locate(constants.worst_case_terms, gains, constants.wideband, constants.radio)


@kernel
def work_out_demands(constants: Constants, state: State, worlds: Ints) -> None:
    for world in worlds:
        for request in range(state.counts[world, SUCCESSES]):
            estimates = state.estimates[world, request * constants.radio.num_aps :]
            size_bytes = size_of(constants, state, world, state.heard[world, request])
            state.com_res[world, request] = com_demand(constants, size_bytes, estimates)
            state.loc_res[world, request] = loc_demand(constants, estimates)


@inline
def demand_of(state: State, world: int, request: int) -> int:
    """Q_u."""
    return int(max(state.com_res[world, request], state.loc_res[world, request]))


@kernel
def pull(constants: Constants, state: State, scratch: Scratch, worlds: Ints) -> None:
    for world in worlds:
        successes = state.counts[world, SUCCESSES]
        values, demands = scratch.values[:successes], scratch.demands[:successes]
        for request in range(successes):
            value = state.values[world, state.heard[world, request]]
            values[request] = value if constants.voi_aware else 1.0
            demands[request] = demand_of(state, world, request)
        solve(
            values,
            demands,
            constants.num_pull_res,
            constants.scheduler,
            scratch.knapsack,
            state.granted[world],
        )
