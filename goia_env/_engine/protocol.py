"""The stages of the protocol: push, gain estimation, demand and pull."""

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_below, draw_bits
from goia_env._compiled.jit import Floats, Ints, inline, kernel, unsigned
from goia_env._engine.state import (
    ATTEMPTS,
    COLLIDED,
    SUCCESSES,
    Constants,
    Sheet,
    State,
)
from goia_env._engine.world import geometric_size
from goia_env.mac._pull import Knapsack, solve
from goia_env.mac._push import resolve_aloha, resolve_oracle
from goia_env.phy._estimation import sample_estimates
from goia_env.phy._geometry import link_gain
from goia_env.phy._localization import (
    Information,
    narrowband_res,
    position_information,
    wideband_res,
)
from goia_env.phy._radio import Radio
from goia_env.phy._rate import res_to_deliver


@kernel
def push(constants: Constants, state: State, occupancy: Ints, heap: Floats, worlds: Ints) -> None:
    per_ue = state.thresholds.shape[1] > 1
    for world in worlds:
        values, thresholds = state.values[world], state.thresholds[world]
        pushers, chosen_res = state.pushers[world], state.pushed_res[world]
        attempts = 0
        for ue in range(constants.num_ues):
            pushers[unsigned(attempts)] = ue
            attempts += values[ue] > thresholds[ue if per_ue else 0]
        pushers, heard, heard_res = pushers[:attempts], state.heard[world], state.heard_res[world]
        if constants.oracle:
            successes, collided = resolve_oracle(pushers, values, heap, heard), 0
            for request in range(successes):
                heard_res[request] = request
        else:
            key = draw_bits(state.key[world], draws.PUSH_CHOICE)
            for attempt in range(attempts):
                chosen_res[attempt] = draw_below(key, pushers[attempt], constants.num_push_res)
            successes, collided = resolve_aloha(pushers, chosen_res, occupancy, heard, heard_res)
        counts = state.counts[world]
        counts[ATTEMPTS], counts[SUCCESSES], counts[COLLIDED] = attempts, successes, collided


@kernel
def estimate_gains(
    constants: Constants, state: State, sheet: Sheet, pairs: NormalPairs, worlds: Ints
) -> None:
    radio, count = constants.radio, 0
    for world in worlds:
        key = draw_bits(state.key[world], draws.DETECTOR)
        for request in range(state.counts[world, SUCCESSES]):
            row, ue = unsigned(count + request), state.heard[world, request]
            sheet.worlds[row], sheet.ues[row], sheet.places[row] = world, ue, request
            sheet.keys[row] = draw_bits(key, ue)
            sheet.x[row], sheet.y[row] = (
                state.positions[world, 0, ue],
                state.positions[world, 1, ue],
            )
        count += state.counts[world, SUCCESSES]
    gains = sheet.gains[:count]
    for ap in range(radio.num_aps):
        if state.given_gains.shape[1]:
            for row in range(count):
                gains[row] = state.given_gains[sheet.worlds[row], sheet.ues[row], ap]
        else:
            ap_x, ap_y = constants.aps[ap, 0], constants.aps[ap, 1]
            for row in range(count):
                gains[row] = link_gain(sheet.x[row] - ap_x, sheet.y[row] - ap_y, radio)
        sample_estimates(gains, sheet.keys, ap, radio, pairs, sheet.results)
        for row in range(count):
            state.estimates[sheet.worlds[row], sheet.places[row], ap] = sheet.results[row]


@inline
def enter_gains(sheet: Sheet, row: int, gains: Floats, terms: Floats, radio: Radio) -> None:
    """Put on the sheet what a UE's demand needs of its gains (L,)."""
    at, total, entries = unsigned(row), 0.0, sheet.information
    for ap in range(radio.num_aps):
        total += gains[ap]
    dxx, dxy, dyy, axx, axy, ayy = position_information(terms, gains, radio)
    sheet.gains[at] = total
    entries[0, at], entries[1, at], entries[2, at] = dxx, dxy, dyy
    entries[3, at], entries[4, at], entries[5, at] = axx, axy, ayy


@inline
def _information(entries: Floats, row: int) -> Information:
    return (
        entries[0, row],
        entries[1, row],
        entries[2, row],
        entries[3, row],
        entries[4, row],
        entries[5, row],
    )


@kernel
def fill_demands(constants: Constants, given_sizes: Floats, sheet: Sheet, count: int) -> None:
    """Q_com and Q_loc of the first `count` rows, given their worlds, UEs, frame keys and gains."""
    radio, sizes = constants.radio, sheet.results
    if given_sizes.shape[1]:
        for row in range(count):
            sizes[row] = given_sizes[sheet.worlds[row], sheet.ues[row]]
    else:
        for row in range(count):
            sizes[row] = geometric_size(sheet.keys[row], sheet.ues[row], constants.size_scale)
    for row in range(count):
        sheet.com_res[row] = res_to_deliver(sizes[row], sheet.gains[row], radio)
    for row in range(count):
        needed = narrowband_res(_information(sheet.information, row), radio)
        sheet.loc_res[row] = needed if constants.localize else 0
    for row in range(count if constants.wideband else 0):
        information = _information(sheet.information, row)
        sheet.loc_res[row] = wideband_res(information, sheet.loc_res[row], radio)


@kernel
def work_out_demands(constants: Constants, state: State, sheet: Sheet, worlds: Ints) -> None:
    count = 0
    for world in worlds:
        for request in range(state.counts[world, SUCCESSES]):
            row = unsigned(count)
            sheet.worlds[row], sheet.places[row] = world, request
            sheet.ues[row], sheet.keys[row] = state.heard[world, request], state.key[world]
            estimates = state.estimates[world, request]
            enter_gains(sheet, count, estimates, constants.worst_case_terms, constants.radio)
            count += 1
    fill_demands(constants, state.given_sizes, sheet, count)
    for row in range(count):
        world, request = sheet.worlds[row], sheet.places[row]
        state.com_res[world, request] = sheet.com_res[row]
        state.loc_res[world, request] = sheet.loc_res[row]
        state.demands[world, request] = max(sheet.com_res[row], sheet.loc_res[row])


@kernel
def pull(
    constants: Constants, state: State, seen_values: Floats, room: Knapsack, worlds: Ints
) -> None:
    for world in worlds:
        successes = state.counts[world, SUCCESSES]
        values, demands = seen_values[:successes], state.demands[world, :successes]
        for request in range(successes):
            value = state.values[world, state.heard[world, request]]
            values[request] = value if constants.voi_aware else 1.0
        solve(
            values, demands, constants.num_pull_res, constants.scheduler, room, state.granted[world]
        )
