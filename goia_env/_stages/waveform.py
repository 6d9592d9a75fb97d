"""Estimation from the signal itself: `phy="waveform"`."""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_below, draw_bits, draw_pairs, draw_uniform
from goia_env._compiled.jit import Floats, Ints, array_formula
from goia_env._stages.plan import Plan
from goia_env._stages.sheet import Sheet
from goia_env.phy._channel import build_channel, received_signal
from goia_env.phy._estimation import energy_detector, least_squares_estimate
from goia_env.phy._geometry import antenna_offsets
from goia_env.phy._radio import Radio

_PHASES, _CLOCK, _SYMBOLS, _NOISE = range(4)
_QPSK = np.exp(1j * np.pi * (np.arange(4) + 0.5) / 2)


def declare(plan: Plan) -> None:
    scenario, offsets = plan.scenario, antenna_offsets(plan.scenario)
    plan.cost += 50
    plan.constant(offsets=offsets)
    samples = offsets.size // 2 * scenario.num_subcarriers * scenario.num_symbols
    plan.room("noise_pairs", draws.normal_pairs, samples)
    plan.play.append(_estimate_from_waveform)


@array_formula
def _estimate_from_waveform(
    _: Ints,
    sheet: Sheet,
    heard_res: Ints,
    row_positions: Floats,
    row_gains: Floats,
    aps: Floats,
    offsets: Floats,
    cyclic_prefix_s: float,
    radio: Radio,
    noise_pairs: NormalPairs,
    row_estimates: Floats,
) -> None:
    phases = np.empty(radio.num_aps)
    symbols = np.empty((radio.num_subcarriers, radio.num_symbols), np.complex128)
    noise = np.empty(
        (radio.num_aps, radio.num_subcarriers, radio.num_antennas, radio.num_symbols), np.complex128
    )
    flat_symbols, flat_noise = symbols.reshape(-1), noise.reshape(-1)
    deviation = np.sqrt(radio.noise_power_mw / 2)
    for row in range(sheet.size[0]):
        key = draw_bits(draw_bits(sheet.keys[row], draws.WAVEFORM), sheet.ues[row])
        for ap in range(radio.num_aps):
            phases[ap] = 2 * np.pi * draw_uniform(draw_bits(key, _PHASES), ap)
        clock_offset_s = (draw_uniform(key, _CLOCK) - 0.5) * cyclic_prefix_s
        for index in range(len(flat_symbols)):
            flat_symbols[index] = _QPSK[draw_below(draw_bits(key, _SYMBOLS), index, 4)]
        draw_pairs(noise_pairs, draw_bits(key, _NOISE), len(flat_noise))
        for index in range(len(flat_noise)):
            flat_noise[index] = complex(
                deviation * noise_pairs.first[index], deviation * noise_pairs.second[index]
            )
        block = heard_res[sheet.worlds[row], sheet.places[row]] % radio.num_rbs
        position, gains = row_positions[:, row], row_gains[:, row]
        response = build_channel(
            position, gains, phases, clock_offset_s, block, aps, offsets, radio
        )
        received = received_signal(response, symbols, noise, radio.tx_power_mw)
        energy = energy_detector(least_squares_estimate(received, symbols, radio.tx_power_mw))
        for ap in range(radio.num_aps):
            row_estimates[ap, row] = energy[ap]
