"""Each UE's row of the observation: what the UE knows, or what the network knows of it."""

import numpy as np

from goia_env._compiled.jit import Floats, Ints, Real, inline, kernel, unsigned
from goia_env._stages import channel, demand, estimation, fix, traffic, twin_rows
from goia_env._stages.layout import AGE_SCALE_FRAMES, FIRST_ROW, MAX_DEMAND_SHARE
from goia_env._stages.plan import Plan
from goia_env._stages.sheet import Sheet, list_everyone, list_observers

# The rows of `history`. The first two hold the number of frames played when that last happened
# to the UE, so 0 means never.
_PUSHED, _HEARD, _LOC_RES = range(3)


def declare(plan: Plan) -> None:
    capacity = plan.scenario.num_pull_res
    # A table is faster than dividing.
    shares = np.arange(MAX_DEMAND_SHARE * capacity + 1) / capacity
    plan.constant(row_width=len(plan.layout.ue_features), shares=shares.astype(np.float32))
    plan.array("history", 3, plan.scenario.num_ues, dtype=np.int32, start=0)
    plan.close.append(_note_events)
    if "demand" in plan.layout.ue_features:
        # Each UE with an observation works out its own Q_u, as if measured without noise.
        plan.scratch("ages", plan.scenario.num_ues, dtype=np.float32)
        observers = list_everyone if traffic.never_rests(plan) else list_observers
        plan.begin += [_show_own_rows, observers, *channel.true_gains(plan)]
        plan.begin += [*estimation.without_noise(plan), *fix.without_noise(plan)]
        plan.begin += [*demand.demands(plan), _show_own_demands]
    else:
        plan.begin.append(_show_heard_rows)
    twin_rows.declare(plan)


@inline
def _age(frames: int) -> float:
    return frames / (frames + AGE_SCALE_FRAMES)


@inline
def _share(res: int, shares: Floats) -> Real:
    return shares[unsigned(min(res, len(shares) - 1))]


@kernel
def _note_events(
    worlds: Ints,
    frame: Ints,
    attempts: Ints,
    pushers: Ints,
    successes: Ints,
    heard: Ints,
    loc_res: Ints,
    history: Ints,
) -> None:
    for world in worlds:
        played, own = frame[world] + 1, history[world]
        for attempt in range(attempts[world]):
            own[_PUSHED, pushers[world, attempt]] = played
        for request in range(successes[world]):
            ue = heard[world, request]
            own[_HEARD, ue], own[_LOC_RES, ue] = played, loc_res[world, request]


@kernel
def _show_own_rows(
    worlds: Ints,
    frame: Ints,
    values: Floats,
    history: Ints,
    delivered_at: Ints,
    row_width: int,
    ages: Floats,
    observation: Floats,
) -> None:
    for world in worlds:
        played, rows = frame[world], observation[world, FIRST_ROW:]
        own, pushed_at, came_at = values[world], history[world, _PUSHED], delivered_at[world]
        last = played if played else -1
        for ue in range(len(own)):  # apart, so that the quotients vectorise
            ages[ue] = _age(played - came_at[ue])
        for ue in range(len(own)):
            at = unsigned(ue * row_width)
            rows[at], rows[at + unsigned(1)], rows[at + unsigned(4)] = own[ue], 0.0, ages[ue]
            rows[at + unsigned(2)] = np.float32(pushed_at[ue] == last)
            rows[at + unsigned(3)] = np.float32(came_at[ue] == last)


@kernel
def _show_own_demands(
    _: Ints,
    sheet: Sheet,
    row_com_res: Ints,
    row_loc_res: Ints,
    shares: Floats,
    row_width: int,
    observation: Floats,
) -> None:
    for row in range(sheet.size[0]):
        share = _share(max(row_com_res[row], row_loc_res[row]), shares)
        observation[sheet.worlds[row], unsigned(FIRST_ROW + sheet.ues[row] * row_width + 1)] = share


@kernel
def _show_heard_rows(
    worlds: Ints,
    frame: Ints,
    history: Ints,
    delivered_at: Ints,
    shares: Floats,
    row_width: int,
    observation: Floats,
) -> None:
    for world in worlds:
        played, own = frame[world], history[world]
        for ue in range(own.shape[1]):
            row = observation[world, unsigned(FIRST_ROW + ue * row_width) :]
            row[0], row[1] = _share(own[_LOC_RES, ue], shares), own[_HEARD, ue] > 0
            row[2], row[3] = _age(played - own[_HEARD, ue]), _age(played - delivered_at[world, ue])
