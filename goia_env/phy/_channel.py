"""The line-of-sight OFDM channel and the received signal (eqs. 1 and 2 of the paper).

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
    """Return the delay in seconds from one UE to each AP, (L,), with the UE's clock offset."""
    distances: Floats = np.hypot(position[0] - aps[:, 0], position[1] - aps[:, 1])
    return distances / SPEED_OF_LIGHT_M_S + clock_offset_s


@array_formula
def _steering(position: Floats, aps: Floats, offsets: Floats, radio: Radio) -> Complexes:
    """Return each AP's steering vector towards a UE at `position`, (L, M).

    `aps` (L, 2) are the APs' centres, and `offsets` (L, M, 2) their antennas' places relative to
    those, in metres.
    """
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
    """Return one UE's channel h on one RE, (L, F, M), as eq. 1 of the paper gives it.

    This is `channel` for compiled code. `aps` (L, 2) are the APs' centres and `offsets` (L, M, 2)
    their antennas' places relative to those, in metres.
    """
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
    """Return one UE's delay to each AP, τ_l = ‖x - b_l‖ / c + δτ, as in eq. 1 of the paper.

    Args:
        position_m: the UE's position x, (2,), in metres.
        scenario: gives the APs' positions b_l.
        clock_offset_s: the UE's clock offset δτ, common to all APs, in seconds.

    Returns:
        The delays in seconds, (L,).
    """
    return _delays(as_positions(position_m), ap_positions(scenario), clock_offset_s)


def steering_vectors(position_m: ArrayLike, scenario: Scenario) -> Complexes:
    """Return each AP's steering vector towards one UE, as in eq. 1 of the paper.

    Antenna m of AP l has a_lm = exp(j 2π/λ (b_lm - b_l)·u_l), where u_l points to the UE.

    Args:
        position_m: the UE's position x, (2,), in metres.
        scenario: gives the APs, their arrays and the carrier.

    Returns:
        The steering vectors a, (L, M), whose entries have modulus 1.
    """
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
    """Return one UE's line-of-sight channel on one RE (eq. 1 of the paper).

    At AP l, subcarrier f and antenna m, it is h_lfm = √β_l exp(jψ_l) exp(-j 2π f ΔF τ_l) a_lm.

    Args:
        position_m: the UE's position x, (2,), in metres.
        gains: the linear power gains β, (L,).
        scenario: gives the APs, their arrays, the carrier and the subcarriers.
        phases_rad: the phase offsets ψ, (L,) or one for all APs, in radians.
        clock_offset_s: the UE's clock offset δτ, common to all APs, in seconds.
        resource_block: the RE's block b, whose subcarriers f are bF, ..., bF + F - 1.

    Returns:
        The channel h, (L, F, M). Flattened, it is the paper's vector.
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
    """Return the signal that the APs receive on an RE with a single sender (eq. 2 of the paper).

    Args:
        response: the channel h, (L, F, M).
        symbols: the symbols sent, S, (F, T), of modulus 1.
        noise: the receivers' noise W, (L, F, M, T), whose variance σ² is in mW.
        tx_power_mw: the transmit power p, in mW.

    Returns:
        The samples Y_lfmt = √p h_lfm S_ft + W_lfmt, (L, F, M, T), in √mW.
    """
    received = np.empty(noise.shape, np.complex128)
    for ap, subcarrier, antenna in np.ndindex(response.shape):
        arriving = np.sqrt(tx_power_mw) * response[ap, subcarrier, antenna]
        for t in range(symbols.shape[1]):
            received[ap, subcarrier, antenna, t] = (
                arriving * symbols[subcarrier, t] + noise[ap, subcarrier, antenna, t]
            )
    return received
