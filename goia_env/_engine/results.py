"""The stages that take stock of a frame: delivery, the audit, and the full record."""

from goia_env._compiled.jit import Floats, Ints, entry_point, inline, kernel
from goia_env._engine.state import (
    ATTEMPTS,
    COMM_LIMITED,
    PEB_MISSES,
    RATE_MISSES,
    SCHEDULED,
    SUCCESSES,
    TWIN_VOI,
    USED_RES,
    VOI,
    Constants,
    Scratch,
    State,
)
from goia_env._engine.world import fill_true_gains, size_of, value_of_error
from goia_env._models.interface import Outcome
from goia_env.mac._pull import assign_res
from goia_env.phy._localization import fill_link_terms, meets_target, position_information
from goia_env.phy._rate import res_to_deliver


@inline
def mean_of(values: Floats) -> float:
    """Two running sums in a fixed order: half the latency of one, and still reproducible."""
    even = odd = 0.0
    for pair in range(len(values) // 2):
        even += values[2 * pair]
        odd += values[2 * pair + 1]
    if len(values) % 2:
        even += values[len(values) - 1]
    return (even + odd) / len(values)


@inline
def _twin_voi(constants: Constants, state: State, world: int) -> float:
    if not constants.drift or constants.load_levels[state.load_level[world]] == 1:
        return mean_of(state.values[world])
    # A UE without an observation has V = 0, but the twin is still wrong about it.
    total = 0.0
    for ue in range(constants.num_ues):
        total += value_of_error(state.twin_errors[world, ue])
    return total / constants.num_ues


@kernel
def deliver(constants: Constants, state: State, worlds: Ints) -> None:
    for world in worlds:
        state.amounts[world, TWIN_VOI] = _twin_voi(constants, state, world)
        voi, scheduled, used_res, comm_limited = 0.0, 0, 0, 0
        for request in range(state.counts[world, SUCCESSES]):
            ue, granted = state.heard[world, request], state.granted[world, request]
            voi += state.values[world, ue] * granted
            scheduled += granted
            used_res += state.demands[world, request] * granted
            comm_limited += state.com_res[world, request] >= state.loc_res[world, request]
            if constants.drift and granted:
                state.twin_errors[world, ue] = 0.0
        counts = state.counts[world]
        counts[SCHEDULED], counts[USED_RES], counts[COMM_LIMITED] = (
            scheduled,
            used_res,
            comm_limited,
        )
        state.amounts[world, VOI] = voi


@entry_point()
def audit(constants: Constants, state: State, scratch: Scratch, worlds: Ints) -> None:
    """Count the scheduled UEs that miss ε or their rate, by true position, gains and REs."""
    radio, gains, terms = constants.radio, scratch.gains, scratch.terms
    for world in worlds:
        first_re = peb_misses = rate_misses = 0
        for request in range(state.counts[world, SUCCESSES]):
            if not state.granted[world, request]:
                continue
            ue, held = state.heard[world, request], state.demands[world, request]
            fill_true_gains(
                state.given_gains[world], state.positions[world], ue, constants.aps, radio, gains
            )
            x, y = state.positions[world, 0, ue], state.positions[world, 1, ue]
            fill_link_terms(x, y, constants.aps, constants.axes, radio, terms)
            information = position_information(terms, gains, radio)
            peb_misses += not meets_target(information, first_re, held, radio)
            size = size_of(state.given_sizes[world], state.key[world], ue, constants.size_scale)
            rate_misses += res_to_deliver(size, gains.sum(), radio) > held
            first_re += held
        state.counts[world, PEB_MISSES], state.counts[world, RATE_MISSES] = peb_misses, rate_misses


@kernel
def record(constants: Constants, state: State, outcome: Outcome, worlds: Ints) -> None:
    """Spread the frame's compact lists over all UEs and REs."""
    num_aps = constants.radio.num_aps
    for world in worlds:
        for ue in range(constants.num_ues):
            outcome.positions_m[world, ue, 0] = state.positions[world, 0, ue]
            outcome.positions_m[world, ue, 1] = state.positions[world, 1, ue]
            outcome.values[world, ue] = state.values[world, ue]
            outcome.sizes_bytes[world, ue] = size_of(
                state.given_sizes[world], state.key[world], ue, constants.size_scale
            )
            outcome.attempted[world, ue] = outcome.heard[world, ue] = False
            outcome.scheduled[world, ue] = False
            outcome.push_res[world, ue] = -1
            outcome.com_res[world, ue] = outcome.loc_res[world, ue] = 0
            for ap in range(num_aps):
                outcome.gain_estimates[world, ue, ap] = 0.0
        for attempt in range(state.counts[world, ATTEMPTS]):
            ue = state.pushers[world, attempt]
            outcome.attempted[world, ue] = True
            if not constants.oracle:
                outcome.push_res[world, ue] = state.pushed_res[world, attempt]
        heard = state.heard[world, : state.counts[world, SUCCESSES]]
        for request in range(len(heard)):
            ue = heard[request]
            outcome.heard[world, ue] = True
            outcome.scheduled[world, ue] = state.granted[world, request]
            outcome.push_res[world, ue] = state.heard_res[world, request]
            outcome.com_res[world, ue] = state.com_res[world, request]
            outcome.loc_res[world, ue] = state.loc_res[world, request]
            for ap in range(num_aps):
                outcome.gain_estimates[world, ue, ap] = state.estimates[world, request, ap]
        assign_res(heard, state.demands[world], state.granted[world], outcome.allocation[world])
