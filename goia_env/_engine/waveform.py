"""Gain estimation from the signal itself: `phy="waveform"`."""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_below, draw_bits, draw_pairs, draw_uniform
from goia_env._compiled.jit import Floats, Ints, entry_point
from goia_env._engine.state import SUCCESSES, Constants, State
from goia_env._engine.world import fill_true_gains
from goia_env.phy._channel import build_channel, received_signal
from goia_env.phy._estimation import energy_detector, least_squares_estimate

_PHASES, _CLOCK, _SYMBOLS, _NOISE = range(4)
_QPSK = np.exp(1j * np.pi * (np.arange(4) + 0.5) / 2)


@entry_point(allocates=True)
def estimate_from_waveform(
    constants: Constants,
    state: State,
    antenna_offsets: Floats,
    cyclic_prefix_s: float,
    pairs: NormalPairs,
    worlds: Ints,
) -> None:
    radio = constants.radio
    position, gains, phases = np.empty(2), np.empty(radio.num_aps), np.empty(radio.num_aps)
    symbols = np.empty((radio.num_subcarriers, radio.num_symbols), np.complex128)
    noise = np.empty(
        (radio.num_aps, radio.num_subcarriers, radio.num_antennas, radio.num_symbols), np.complex128
    )
    flat_symbols, flat_noise = symbols.reshape(-1), noise.reshape(-1)
    deviation = np.sqrt(radio.noise_power_mw / 2)
    for world in worlds:
        for request in range(state.counts[world, SUCCESSES]):
            ue = state.heard[world, request]
            key = draw_bits(draw_bits(state.key[world], draws.WAVEFORM), ue)
            position[0], position[1] = state.positions[world, 0, ue], state.positions[world, 1, ue]
            fill_true_gains(
                state.given_gains[world], state.positions[world], ue, constants.aps, radio, gains
            )
            for ap in range(radio.num_aps):
                phases[ap] = 2 * np.pi * draw_uniform(draw_bits(key, _PHASES), ap)
            clock_offset_s = (draw_uniform(key, _CLOCK) - 0.5) * cyclic_prefix_s
            for index in range(len(flat_symbols)):
                flat_symbols[index] = _QPSK[draw_below(draw_bits(key, _SYMBOLS), index, 4)]
            draw_pairs(pairs, draw_bits(key, _NOISE), len(flat_noise))
            for index in range(len(flat_noise)):
                flat_noise[index] = complex(
                    deviation * pairs.first[index], deviation * pairs.second[index]
                )

            # The UE's own choice under the oracle too, whose REs depend on who else pushes.
            choice_key = draw_bits(state.key[world], draws.PUSH_CHOICE)
            block = draw_below(choice_key, ue, constants.num_push_res) % radio.num_rbs
            response = build_channel(
                position,
                gains,
                phases,
                clock_offset_s,
                block,
                constants.aps,
                antenna_offsets,
                radio,
            )
            received = received_signal(response, symbols, noise, radio.tx_power_mw)
            energy = energy_detector(least_squares_estimate(received, symbols, radio.tx_power_mw))
            for ap in range(radio.num_aps):
                state.estimates[world, request, ap] = energy[ap]
