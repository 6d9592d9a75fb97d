"""The stages that write the observation. `goia_env._stages.layout` names its entries."""

from goia_env._compiled.jit import Ints, entry_point, inline, kernel, unsigned
from goia_env._engine.protocol import enter_gains, fill_demands
from goia_env._engine.results import mean_of
from goia_env._engine.state import (
    ATTEMPTS,
    COLLIDED,
    OWN_ROWS,
    SUCCESSES,
    USED_RES,
    VOI,
    Constants,
    Scratch,
    State,
)
from goia_env._engine.world import fill_true_gains
from goia_env._stages.layout import (
    AGE_SCALE_FRAMES,
    HEARD_FEATURES,
    HISTORY_FRAMES,
    MAX_DEMAND_SHARE,
    NETWORK_FEATURES,
    OWN_FEATURES,
)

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


@inline
def _age(frames: int) -> float:
    return frames / (frames + AGE_SCALE_FRAMES)


@inline
def _share(res: int, capacity: int) -> float:
    return min(res / capacity, MAX_DEMAND_SHARE)


@kernel
def _show_own_demands(constants: Constants, state: State, scratch: Scratch, worlds: Ints) -> None:
    """Each UE with an observation works out its noise-free Q_u from its true gains."""
    sheet, radio, count = scratch.sheet, constants.radio, 0
    for world in worlds:
        given_gains, positions = state.given_gains[world], state.positions[world]
        for ue in range(constants.num_ues):
            if state.values[world, ue] > 0:
                sheet.worlds[count], sheet.ues[count], sheet.keys[count] = (
                    world,
                    ue,
                    state.key[world],
                )
                fill_true_gains(given_gains, positions, ue, constants.aps, radio, scratch.gains)
                enter_gains(sheet, count, scratch.gains, constants.worst_case_terms, radio)
                count += 1
    fill_demands(constants, state.given_sizes, sheet, count)
    for row in range(count):
        place = _NETWORK_SIZE + sheet.ues[row] * _OWN_WIDTH + 1
        demand = max(sheet.com_res[row], sheet.loc_res[row])
        state.observation[sheet.worlds[row], place] = _share(demand, constants.num_pull_res)


@entry_point()
def observe_ues(constants: Constants, state: State, scratch: Scratch, worlds: Ints) -> None:
    """Write each UE's row. Only the ids that have rows run this, or compile it."""
    for world in worlds:
        seen, history = state.observation[world], state.ue_history[world]
        played = state.frame[world]
        if played > 0:
            for attempt in range(state.counts[world, ATTEMPTS]):
                history[_PUSHED, state.pushers[world, attempt]] = played
            for request in range(state.counts[world, SUCCESSES]):
                ue = state.heard[world, request]
                history[_HEARD, ue], history[_LOC_RES, ue] = played, state.loc_res[world, request]
                if state.granted[world, request]:
                    history[_DELIVERED, ue] = played
        for ue in range(constants.num_ues):
            delivery_age = _age(played - history[_DELIVERED, ue])
            if constants.rows == OWN_ROWS:
                row = seen[unsigned(_NETWORK_SIZE + ue * _OWN_WIDTH) :]
                row[0] = state.values[world, ue]
                row[1] = 0.0
                row[2] = (played > 0) & (history[_PUSHED, ue] == played)
                row[3] = (played > 0) & (history[_DELIVERED, ue] == played)
                row[4] = delivery_age
            else:
                row = seen[unsigned(_NETWORK_SIZE + ue * _HEARD_WIDTH) :]
                row[0] = _share(history[_LOC_RES, ue], constants.num_pull_res)
                row[1] = history[_HEARD, ue] > 0
                row[2] = _age(played - history[_HEARD, ue])
                row[3] = delivery_age
    if constants.rows == OWN_ROWS:
        for first in range(0, len(worlds), constants.block_size):
            _show_own_demands(
                constants, state, scratch, worlds[first : first + constants.block_size]
            )
