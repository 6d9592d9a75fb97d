"""The achievable rate, and the REs that carry a reading (eqs. 6 and 9 of the paper)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Floats, Ints, Real, inline
from goia_env._compiled.vector_math import log, smaller
from goia_env._scenario.fields import Scenario
from goia_env.phy._geometry import as_gains
from goia_env.phy._radio import Radio, radio_of, whole_res

_BITS_PER_NAT = 1 / np.log(2)


@inline
def _efficiency(total_gain: Real, radio: Radio) -> Real:
    """Return the spectral efficiency ρ of eq. 6 in bit/s/Hz, from the gain summed over the APs."""
    total_snr = radio.snr * total_gain
    sinr = radio.num_antennas * total_snr * total_snr / (2 * total_snr + radio.num_aps)
    return smaller(log(1 + sinr * radio.sinr_share) * _BITS_PER_NAT, radio.top_efficiency)


@inline
def res_to_deliver(size_bytes: float, total_gain: float, radio: Radio) -> int:
    """Return Q_com of eq. 9, the REs that carry `size_bytes`, from the gain summed over the APs."""
    data_symbols = (radio.num_symbols - 1) * radio.num_subcarriers
    return whole_res(8 * size_bytes / (_efficiency(total_gain, radio) * data_symbols))


def loses_weak_pushes(scenario: Scenario) -> bool:
    """Return whether a push that is alone on its RE can be too weak to decode.

    Under the paper's rate model, every such push is decoded.
    """
    return scenario.rate_model != "bound"


def least_total_gain(bits: int, radio: Radio) -> float:
    """Return the least gain, summed over the APs, at which one RE carries `bits`.

    It is infinite if that needs more than the rate model's highest spectral efficiency.
    """
    efficiency = bits / ((radio.num_symbols - 1) * radio.num_subcarriers)
    if efficiency > radio.top_efficiency:
        return np.inf
    sinr, antennas = (2**efficiency - 1) / radio.sinr_share, radio.num_antennas
    root = np.sqrt(sinr**2 + antennas * sinr * radio.num_aps)
    return float((sinr + root) / (antennas * radio.snr))


def spectral_efficiency(gains: ArrayLike, scenario: Scenario) -> Floats:
    """Return a UE's achievable spectral efficiency ρ = log₂(1 + γ) (eq. 6 of the paper).

    The SINR is γ = (p/σ²) M (Σβ)² / (2 Σβ + L σ²/p), the use-and-then-forget bound for
    maximum-ratio combining. Under `rate_model="nr"`, ρ = min(log₂(1 + γ/Γ), 7.2) with Γ = 3 dB,
    which 5G's codes reach.

    Args:
        gains: the linear power gains β or their estimates β̂, (..., L).
        scenario: gives M, L, the powers p and σ², and the `rate_model`.

    Returns:
        The efficiency in bit/s/Hz, of shape (...).
    """
    return np.asarray(_efficiency(as_gains(gains, scenario).sum(axis=-1), radio_of(scenario)))


def communication_res(size_bytes: ArrayLike, gains: ArrayLike, scenario: Scenario) -> Ints:
    """Return Q_com = ⌈8 B / (ρ (T - 1) F)⌉, the REs that carry a reading (eq. 9 of the paper).

    Args:
        size_bytes: the reading's size B, (...), in bytes.
        gains: the linear power gains β or their estimates β̂, (..., L).
        scenario: gives the RE's size F × T, and all that the `spectral_efficiency` ρ needs.

    Returns:
        The numbers of REs, of shape (...). A link that carries nothing gets 2^30.
    """
    radio = radio_of(scenario)
    each = np.vectorize(lambda size, total: res_to_deliver(size, total, radio), otypes=[np.int64])
    with np.errstate(divide="ignore"):
        return np.asarray(each(size_bytes, as_gains(gains, scenario).sum(axis=-1)))
