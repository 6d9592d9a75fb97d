"""Measuring from the signal itself: `phy="waveform"`."""

from functools import partial
from typing import NamedTuple

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import Key, NormalPairs, draw_below, draw_bits, draw_uniform
from goia_env._compiled.jit import Complexes, Floats, Ints, array_formula, signed
from goia_env._frame.kernels import InOut, Kernel, Out, sees_truth
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import RequestList, WorkList, draw_keys
from goia_env._scenario.fields import Scenario
from goia_env.phy._channel import build_channel, received_signal
from goia_env.phy._estimation import energy_detector, least_squares_estimate
from goia_env.phy._geometry import antenna_offsets, ap_positions
from goia_env.phy._periodogram import measure_peak
from goia_env.phy._radio import Radio
from goia_env.phy._trials import Packets

_PHASES, _CLOCK, _SYMBOLS, _NOISE = range(4)
_QPSK = np.exp(1j * np.pi * (np.arange(4) + 0.5) / 2)


class Air(NamedTuple):
    """The geometry from which a signal is built, and a scratch buffer for its noise."""

    aps: Floats
    offsets: Floats
    cyclic_prefix_s: float
    pairs: NormalPairs


def _air(scenario: Scenario) -> Air:
    """Return the APs' geometry and a noise buffer, from which one RE's waveform is simulated."""
    offsets = antenna_offsets(scenario)
    samples = offsets.size // 2 * scenario.num_subcarriers * scenario.num_symbols
    return Air(
        ap_positions(scenario), offsets, scenario.cyclic_prefix_s, draws.normal_pairs(samples)
    )


def detector(plan: Plan) -> Kernel:
    """Declare the waveform's buffers, and return the kernel that estimates β̂ from its energy."""
    plan.cost += 50
    plan.scratch("air", "what a signal is built from", make=partial(_air, plan.scenario))
    return _detect_energy


@array_formula
def _response(
    key: Key, position: Floats, gains: Floats, re: int, air: Air, radio: Radio
) -> Complexes:
    """Return a UE's channel h on one RE (eq. 1), with phases and clock offset set by `key`."""
    phases = np.empty(radio.num_aps)
    for ap in range(radio.num_aps):
        phases[ap] = 2 * np.pi * draw_uniform(draw_bits(key, _PHASES), ap)
    clock_offset_s = (draw_uniform(key, _CLOCK) - 0.5) * air.cyclic_prefix_s
    block = re % radio.num_rbs
    return build_channel(
        position, gains, phases, clock_offset_s, block, air.aps, air.offsets, radio
    )


@array_formula
def _send_and_estimate(key: Key, response: Complexes, air: Air, radio: Radio) -> Complexes:
    """Send random QPSK symbols through `response` with noise; return its estimate (eqs. 2, 3)."""
    symbols = np.empty((radio.num_subcarriers, radio.num_symbols), np.complex128)
    noise = np.empty((*response.shape, radio.num_symbols), np.complex128)
    flat_symbols, flat_noise, pairs = symbols.reshape(-1), noise.reshape(-1), air.pairs
    for index in range(len(flat_symbols)):
        flat_symbols[index] = _QPSK[draw_below(draw_bits(key, _SYMBOLS), index, 4)]
    draws.draw_pairs(pairs, draw_bits(key, _NOISE), len(flat_noise))
    deviation = np.sqrt(radio.noise_power_mw / 2)
    for index in range(len(flat_noise)):
        flat_noise[index] = complex(deviation * pairs.first[index], deviation * pairs.second[index])
    received = received_signal(response, symbols, noise, radio.tx_power_mw)
    return least_squares_estimate(received, symbols, radio.tx_power_mw)


@sees_truth
@array_formula
def _detect_energy(
    _: Ints,
    work: RequestList,
    heard_res: Ints,
    listed_positions: Floats,
    listed_signals: Floats,
    air: Air,
    radio: Radio,
    ue_keys: Ints,
    listed_estimates: Out[Floats],
) -> None:
    """Build each push's signal, and estimate the gains β̂ from its energy (eq. 8)."""
    draw_keys(work, draws.WAVEFORM, ue_keys)
    for item in range(work.size[0]):
        key, re = ue_keys[item], signed(heard_res[work.worlds[item], work.request_index[item]])
        response = _response(
            key, listed_positions[:, item], listed_signals[:, item], re, air, radio
        )
        energy = energy_detector(_send_and_estimate(key, response, air, radio))
        for ap in range(radio.num_aps):
            listed_estimates[ap, item] = energy[ap]


@sees_truth
@array_formula
def measure_peaks(
    _: Ints,
    work: WorkList,
    listed_first_res: Ints,
    listed_res: Ints,
    listed_signal_keys: Ints,
    listed_positions: Floats,
    listed_signals: Floats,
    air: Air,
    radio: Radio,
    packets: InOut[Packets],
) -> None:
    """Simulate each listed UE's received waveform, and measure its angle and range at each AP.

    For a push, the noise and symbols are the same as those from which β̂ was estimated.
    """
    width = radio.num_subcarriers
    for item in range(work.size[0]):
        link_key = draw_bits(draw_bits(work.keys[item], draws.WAVEFORM), work.ues[item])
        blocks = min(listed_res[item], radio.num_rbs)
        sums = np.zeros((radio.num_aps, blocks * width, radio.num_antennas), np.complex128)
        indices, counts = np.zeros(blocks * width), np.zeros(blocks * width)
        for block in range(blocks):
            re = listed_first_res[item] + block
            response = _response(
                link_key, listed_positions[:, item], listed_signals[:, item], re, air, radio
            )
            for sent in range(block, listed_res[item], radio.num_rbs):
                estimate = _send_and_estimate(
                    listed_signal_keys[item] + draws.u64(sent), response, air, radio
                )
                for subcarrier in range(width):
                    place = block * width + subcarrier
                    indices[place] = re % radio.num_rbs * width + subcarrier
                    counts[place] += 1
                    for ap, antenna in np.ndindex(radio.num_aps, radio.num_antennas):
                        sums[ap, place, antenna] += estimate[ap, subcarrier, antenna]
        for ap in range(radio.num_aps):
            peak = measure_peak(sums[ap], indices, counts, radio)
            packets.cosines[ap, item], packets.ranges[ap, item] = peak
