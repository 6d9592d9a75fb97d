"""The stages that write the observation. `goia_env._layout` names its entries."""

import numpy as np

from goia_env._jit import Ints, inline, kernel
from goia_env._layout import (
    AGE_SCALE_FRAMES,
    HEARD_FEATURES,
    HISTORY_FRAMES,
    MAX_DEMAND_SHARE,
    NETWORK_FEATURES,
    OWN_FEATURES,
)
from goia_env._simulator._protocol import com_demand, loc_demand
from goia_env._simulator._results import mean_of
from goia_env._simulator._state import (
    ATTEMPTS,
    COLLIDED,
    NO_ROWS,
    OWN_ROWS,
    SUCCESSES,
    USED_RES,
    VOI,
    Constants,
    Scratch,
    State,
)
from goia_env._simulator._world import fill_true_gains, size_of

_FRAME_WIDTH, _OWN_WIDTH, _HEARD_WIDTH = map(len, (NETWORK_FEATURES, OWN_FEATURES, HEARD_FEATURES))
_NETWORK_SIZE = HISTORY_FRAMES * _FRAME_WIDTH
# The rows of State.ue_history. The first three hold the number of frames played when that last
# happened to the UE, so 0 means never.
_PUSHED, _HEARD, _DELIVERED, _LOC_RES = range(4)


@kernel
def remember(constants: Constants, state: State, worlds: Ints) -> None:
    """Put the frame just played at the front of the history."""
    push_share = 1 / constants.num_push_res
    for world in worlds:
        seen, counts = state.observation[world], state.counts[world]
        for place in range(_NETWORK_SIZE - 1, _FRAME_WIDTH - 1, -1):
            seen[place] = seen[place - _FRAME_WIDTH]
        seen[0] = (constants.num_push_res - counts[SUCCESSES] - counts[COLLIDED]) * push_share
        seen[1] = counts[SUCCESSES] * push_share
        seen[2] = counts[COLLIDED] * push_share
        seen[3] = mean_of(state.thresholds[world])
        seen[4] = counts[USED_RES] / constants.num_pull_res
        seen[5] = state.amounts[world, VOI] * push_share
        if constants.rows == NO_ROWS:
            continue
        history, played = state.ue_history[world], state.frame[world] + 1
        for attempt in range(counts[ATTEMPTS]):
            history[_PUSHED, state.pushers[world, attempt]] = played
        for request in range(counts[SUCCESSES]):
            ue = state.heard[world, request]
            history[_HEARD, ue], history[_LOC_RES, ue] = played, state.loc_res[world, request]
            if state.granted[world, request]:
                history[_DELIVERED, ue] = played


@inline
def _age(frames: int) -> float:
    return frames / (frames + AGE_SCALE_FRAMES)


@inline
def _share(constants: Constants, res: int) -> float:
    return min(res / constants.num_pull_res, MAX_DEMAND_SHARE)


@kernel
def observe_ues(constants: Constants, state: State, scratch: Scratch, worlds: Ints) -> None:
    if constants.rows == NO_ROWS:
        return
    for world in worlds:
        seen, history = state.observation[world], state.ue_history[world]
        played = state.frame[world]
        for ue in range(constants.num_ues):
            delivery_age = _age(played - history[_DELIVERED, ue])
            if constants.rows == OWN_ROWS:
                demand = 0
                if state.values[world, ue] > 0:
                    fill_true_gains(constants, state, world, ue, scratch.gains)
                    demand = max(
                        com_demand(constants, size_of(constants, state, world, ue), scratch.gains),
                        loc_demand(constants, scratch.gains),
                    )
                row = seen[np.uint64(_NETWORK_SIZE + ue * _OWN_WIDTH) :]
                row[0] = state.values[world, ue]
                row[1] = _share(constants, demand)
                row[2] = (played > 0) & (history[_PUSHED, ue] == played)
                row[3] = (played > 0) & (history[_DELIVERED, ue] == played)
                row[4] = delivery_age
            else:
                row = seen[np.uint64(_NETWORK_SIZE + ue * _HEARD_WIDTH) :]
                row[0] = _share(constants, history[_LOC_RES, ue])
                row[1] = history[_HEARD, ue] > 0
                row[2] = _age(played - history[_HEARD, ue])
                row[3] = delivery_age
