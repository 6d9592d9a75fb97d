"""The line-of-sight OFDM channel and the received signal.

The paper stacks the channel as e_l ⊗ f ⊗ a. Here it is an (L, F, M) array, which flattens to
that order.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Complexes, Floats, array_formula
from goia_env._scenario.fields import Scenario
from goia_env.phy._geometry import antenna_offsets, ap_positions, as_gains, as_positions
from goia_env.phy._radio import SPEED_OF_LIGHT_M_S, Radio, radio_of


@array_formula
def _delays(position: Floats, aps: Floats, clock_offset_s: float) -> Floats:
    distances: Floats = np.hypot(position[0] - aps[:, 0], position[1] - aps[:, 1])
    return distances / SPEED_OF_LIGHT_M_S + clock_offset_s


@array_formula
def _steering(position: Floats, aps: Floats, offsets: Floats, radio: Radio) -> Complexes:
    steering = np.empty((radio.num_aps, radio.num_antennas), np.complex128)
    for ap in range(radio.num_aps):
        dx, dy = position[0] - aps[ap, 0], position[1] - aps[ap, 1]
        radians_per_m = 2 * np.pi / radio.wavelength_m / max(np.hypot(dx, dy), 1e-12)
        for antenna in range(radio.num_antennas):
            projection = offsets[ap, antenna, 0] * dx + offsets[ap, antenna, 1] * dy
            steering[ap, antenna] = np.exp(1j * radians_per_m * projection)
    return steering


@array_formula
def build_channel(
    position: Floats,
    gains: Floats,
    phases: Floats,
    clock_offset_s: float,
    resource_block: int,
    aps: Floats,
    offsets: Floats,
    radio: Radio,
) -> Complexes:
    delays = _delays(position, aps, clock_offset_s)
    steering = _steering(position, aps, offsets, radio)
    response = np.empty((radio.num_aps, radio.num_subcarriers, radio.num_antennas), np.complex128)
    for ap in range(radio.num_aps):
        for subcarrier in range(radio.num_subcarriers):
            index = resource_block * radio.num_subcarriers + subcarrier
            turn = 2 * np.pi * index * radio.subcarrier_spacing_hz * delays[ap]
            path = np.sqrt(gains[ap]) * np.exp(1j * (phases[ap] - turn))
            for antenna in range(radio.num_antennas):
                response[ap, subcarrier, antenna] = path * steering[ap, antenna]
    return response


def delays(position_m: ArrayLike, scenario: Scenario, clock_offset_s: float = 0.0) -> Floats:
    """τ_l = ‖x - b_l‖ / c + δτ for one UE, (L,), in seconds."""
    return _delays(as_positions(position_m), ap_positions(scenario), clock_offset_s)


def steering_vectors(position_m: ArrayLike, scenario: Scenario) -> Complexes:
    """a_lm = exp(j 2π/λ (b_lm - b_l)·u_l) for one UE, (L, M); u_l points from AP l to the UE."""
    return _steering(
        as_positions(position_m),
        ap_positions(scenario),
        antenna_offsets(scenario),
        radio_of(scenario),
    )


def channel(
    position_m: ArrayLike,
    gains: ArrayLike,
    scenario: Scenario,
    *,
    phases_rad: ArrayLike = 0.0,
    clock_offset_s: float = 0.0,
    resource_block: int = 0,
) -> Complexes:
    """h_lfm = √β_l exp(jψ_l) exp(-j 2π f ΔF τ_l) a_lm for one UE on one RE, (L, F, M).

    Args:
        position_m: x, (2,).
        gains: β, (L,), linear.
        phases_rad: ψ, (L,).
        clock_offset_s: δτ, common to all APs.
        resource_block: the RE's block b; its subcarriers f are bF, ..., bF + F - 1.
    """
    return build_channel(
        as_positions(position_m),
        as_gains(gains, scenario),
        np.broadcast_to(np.asarray(phases_rad, dtype=np.float64), (scenario.num_aps,)),
        clock_offset_s,
        resource_block,
        ap_positions(scenario),
        antenna_offsets(scenario),
        radio_of(scenario),
    )


@array_formula
def received_signal(
    response: Complexes, symbols: Complexes, noise: Complexes, tx_power_mw: float
) -> Complexes:
    """Y_lfmt = √p h_lfm S_ft + W_lfmt on a singleton RE, (L, F, M, T).

    Args:
        response: the channel h, (L, F, M).
        symbols: S, (F, T), of modulus 1.
        noise: W, (L, F, M, T), of variance σ² in mW.
        tx_power_mw: p.
    """
    received = np.empty(noise.shape, np.complex128)
    for ap, subcarrier, antenna in np.ndindex(response.shape):
        arriving = np.sqrt(tx_power_mw) * response[ap, subcarrier, antenna]
        for t in range(symbols.shape[1]):
            received[ap, subcarrier, antenna, t] = (
                arriving * symbols[subcarrier, t] + noise[ap, subcarrier, antenna, t]
            )
    return received
