"""The stages that no action steers: a new episode, mobility and traffic."""

import math

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import (
    Key,
    NormalPairs,
    draw_below,
    draw_bits,
    draw_pairs,
    draw_uniform,
)
from goia_env._compiled.jit import Floats, Ints, inline, kernel
from goia_env._compiled.vector_math import log
from goia_env._engine.state import Constants, State
from goia_env.phy._geometry import link_gain
from goia_env.phy._mobility import moved
from goia_env.phy._radio import Radio


@kernel
def start_episode(constants: Constants, state: State, worlds: Ints) -> None:
    for world in worlds:
        key = draws.frame_key(state.seed[world], state.episode[world], 0)
        state.frame[world], state.finished[world], state.key[world] = 0, False, key
        placement_key = draw_bits(key, draws.PLACEMENT)
        for ue in range(constants.num_ues):
            for axis in range(2):
                place = 2 * draw_uniform(placement_key, 2 * ue + axis) - 1
                state.positions[world, axis, ue] = place * constants.half_side_m
            state.values[world, ue] = 0.0
        spread = constants.drift_step_max / constants.drift_step_min
        for ue in range(state.twin_errors.shape[1]):
            power = draw_uniform(draw_bits(key, draws.DRIFT_SCALE), ue)
            state.error_steps[world, ue] = constants.drift_step_min * spread**power
            state.twin_errors[world, ue] = 0.0


@kernel
def advance_clock(constants: Constants, state: State, worlds: Ints) -> None:
    for world in worlds:
        state.frame[world] += 1
        state.finished[world] = state.frame[world] >= constants.frames_per_episode
        state.key[world] = draws.frame_key(
            state.seed[world], state.episode[world], state.frame[world]
        )


@kernel
def move(
    constants: Constants, keys: Ints, positions: Floats, pairs: NormalPairs, worlds: Ints
) -> None:
    for world in worlds:
        draw_pairs(pairs, draw_bits(keys[world], draws.MOVEMENT), constants.num_ues)
        x, y = positions[world, 0], positions[world, 1]
        for ue in range(constants.num_ues):
            x[ue], y[ue] = moved(
                x[ue],
                y[ue],
                np.float64(pairs.first[ue]),
                np.float64(pairs.second[ue]),
                constants.max_step_m,
                constants.half_side_m,
            )


@inline
def _next_load_level(key: Key, frame: int, level: int, levels: int, switch_chance: float) -> int:
    if frame == 0:
        return draw_below(key, 0, levels)
    if levels > 1 and draw_uniform(key, 1) < switch_chance:
        return (level + 1 + draw_below(key, 2, levels - 1)) % levels
    return level


@inline
def value_of_error(error: float) -> float:
    return -math.expm1(-(error**2) / 2)


@kernel
def draw_traffic(constants: Constants, state: State, pairs: NormalPairs, worlds: Ints) -> None:
    """Draws V. B is drawn later, only for the UEs whose size matters."""
    for world in worlds:
        state.load_level[world] = _next_load_level(
            draw_bits(state.key[world], draws.LOAD),
            state.frame[world],
            state.load_level[world],
            len(constants.load_levels),
            constants.load_switch_probability,
        )
        load = constants.load_levels[state.load_level[world]]
        values, key = state.values[world], draw_bits(state.key[world], draws.VALUE)
        if constants.drift:
            step_key = draw_bits(state.key[world], draws.DRIFT_STEP)
            draw_pairs(pairs, step_key, constants.num_ues)
            errors = state.twin_errors[world]
            for ue in range(constants.num_ues):
                errors[ue] += state.error_steps[world, ue] * pairs.first[ue]
                observes = draw_uniform(key, ue) < load
                values[ue] = value_of_error(errors[ue]) if observes else 0.0
        else:
            # A uniform draw that falls below the load is uniform below it: one draw serves twice.
            stretch = 1 / load
            for ue in range(constants.num_ues):
                value = draw_uniform(key, ue) * stretch
                values[ue] = value if value <= 1 else 0.0


@inline
def geometric_size(key: Key, ue: int, size_scale: float) -> float:
    """B in bytes for the frame `key`: geometric on 1, 2, ..., by inversion."""
    return float(1 + np.floor(size_scale * log(draw_uniform(draw_bits(key, draws.SIZE), ue))))


@inline
def size_of(given_sizes: Floats, key: Key, ue: int, size_scale: float) -> float:
    return float(given_sizes[ue]) if len(given_sizes) else geometric_size(key, ue, size_scale)


@inline
def fill_true_gains(
    given_gains: Floats, positions: Floats, ue: int, aps: Floats, radio: Radio, out: Floats
) -> None:
    """β of one UE, (L,), from its world's arrays."""
    for ap in range(radio.num_aps):
        if len(given_gains):
            out[ap] = given_gains[ue, ap]
        else:
            out[ap] = link_gain(positions[0, ue] - aps[ap, 0], positions[1, ue] - aps[ap, 1], radio)
