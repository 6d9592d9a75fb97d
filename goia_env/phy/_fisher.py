"""The paper's full Fisher matrix (eq. 12), from the gradients in its appendix."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Complexes, Floats
from goia_env._scenario.fields import Scenario
from goia_env.phy._channel import channel
from goia_env.phy._geometry import antenna_offsets, ap_positions, as_gains, as_positions
from goia_env.phy._radio import SPEED_OF_LIGHT_M_S, radio_of


def channel_gradients(
    position_m: ArrayLike,
    gains: ArrayLike,
    scenario: Scenario,
    *,
    phases_rad: ArrayLike = 0.0,
    clock_offset_s: float = 0.0,
    resource_block: int = 0,
) -> Complexes:
    """Return the gradients of one UE's channel on one RE, as in the paper's appendix.

    They are taken with respect to κ = (x, β, ψ, δτ): the position, the gains, the phases and the
    clock offset.

    Args:
        position_m: the UE's position x, (2,), in metres.
        gains: the linear power gains β, (L,).
        scenario: gives the APs, their arrays, the carrier and the subcarriers.
        phases_rad: the phase offsets ψ, (L,) or one for all APs, in radians.
        clock_offset_s: the UE's clock offset δτ, common to all APs, in seconds.
        resource_block: the RE's block b, whose subcarriers are bF, ..., bF + F - 1.

    Returns:
        The Jacobian ∂h/∂κ of the flattened `channel`, (L F M, 2L + 3).
    """
    response = channel(
        position_m,
        gains,
        scenario,
        phases_rad=phases_rad,
        clock_offset_s=clock_offset_s,
        resource_block=resource_block,
    )
    to_ue = as_positions(position_m) - ap_positions(scenario)
    distances = np.linalg.norm(to_ue, axis=1)
    directions = to_ue / distances[:, None]
    across = np.eye(2) - directions[:, :, None] * directions[:, None, :]  # the paper's A_l
    subcarriers = resource_block * scenario.num_subcarriers + np.arange(scenario.num_subcarriers)

    # Each gradient is h times the gradient of its logarithm. Axes: AP, subcarrier, antenna, κ.
    by_delay = -2j * np.pi * scenario.subcarrier_spacing_hz * subcarriers[None, :, None, None]
    by_range = by_delay / SPEED_OF_LIGHT_M_S * directions[:, None, None, :]
    turning = antenna_offsets(scenario) @ across / distances[:, None, None]
    by_angle = 2j * np.pi / radio_of(scenario).wavelength_m * turning[:, None, :, :]
    own_ap = np.eye(scenario.num_aps)[:, None, None, :]
    factors = (by_range + by_angle, own_ap / (2 * as_gains(gains, scenario)), 1j * own_ap, by_delay)
    gradients = np.concatenate([response[..., None] * factor for factor in factors], axis=-1)
    return gradients.reshape(response.size, -1)


def fisher_matrix(
    position_m: ArrayLike, gains: ArrayLike, scenario: Scenario, *, resource_block: int = 0
) -> Floats:
    """Return the Fisher matrix of one RE, J = 2 T (p/σ²) Re{∇hᴴ ∇h} (eq. 12 of the paper).

    It does not depend on the phases ψ or the clock offset δτ. The matrices of several REs add. The
    entries span many orders of magnitude, so scale J to a unit diagonal before inverting it.

    Args:
        position_m: the UE's position x, (2,), in metres.
        gains: the linear power gains β, (L,).
        scenario: gives the APs, their arrays, the resource grid and the powers.
        resource_block: the index of the RE's resource block.

    Returns:
        The information on κ = (x, β, ψ, δτ), (2L + 3, 2L + 3).
    """
    gradients = channel_gradients(position_m, gains, scenario, resource_block=resource_block)
    information: Floats = (gradients.conj().T @ gradients).real
    return 2 * scenario.num_symbols * radio_of(scenario).snr * information
