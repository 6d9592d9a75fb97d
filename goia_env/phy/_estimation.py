"""Channel estimation and the energy detector (eqs. 3 and 8 of the paper).

The gain estimate β̂ comes from a signal, or is drawn from the detector's exact distribution: with
s = 2 F M T p/σ², s β̂ is noncentral χ² with ν = 2 F M degrees of freedom and noncentrality s β.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled import draws
from goia_env._compiled.draws import Key, NormalPairs, draw_bits, draw_normal_pair, draw_uniform
from goia_env._compiled.jit import (
    Complexes,
    Floats,
    Ints,
    array_formula,
    entry_point,
    inline,
    kernel,
)
from goia_env._compiled.vector_math import larger
from goia_env._scenario.fields import Scenario
from goia_env._support.seeds import whole_number
from goia_env.phy._geometry import as_gains
from goia_env.phy._radio import Radio, radio_of


@array_formula
def least_squares_estimate(
    received: Complexes, symbols: Complexes, tx_power_mw: float
) -> Complexes:
    """Return the least-squares estimate of a channel (eq. 3 of the paper), averaged over symbols.

    Pass the first symbol alone, `received[..., :1]` and `symbols[:, :1]`, for the pilot's
    estimate. Pass all T once the packet is decoded.

    Args:
        received: the received samples Y, (L, F, M, T), in √mW.
        symbols: the symbols sent, S, (F, T), of modulus 1.
        tx_power_mw: the transmit power p, in mW.

    Returns:
        The estimate ĥ, which is the mean over t of Y_t conj(S_t) / √p, (L, F, M).
    """
    estimate = np.empty(received.shape[:3], np.complex128)
    scale = 1 / (symbols.shape[1] * np.sqrt(tx_power_mw))
    for ap, subcarrier, antenna in np.ndindex(estimate.shape):
        total = 0j
        for t in range(symbols.shape[1]):
            total += received[ap, subcarrier, antenna, t] * np.conj(symbols[subcarrier, t])
        estimate[ap, subcarrier, antenna] = total * scale
    return estimate


@array_formula
def energy_detector(estimate: Complexes) -> Floats:
    """Estimate a UE's gain at each AP from the energy of its channel (eq. 8 of the paper).

    Args:
        estimate: the channel estimate ĥ, (L, F, M).

    Returns:
        The linear power gains β̂_l = ‖ĥ_l‖² / (F M), (L,). As in the paper, the noise biases them
        upwards.
    """
    energy = np.zeros(estimate.shape[0])
    for ap, subcarrier, antenna in np.ndindex(estimate.shape):
        sample = estimate[ap, subcarrier, antenna]
        energy[ap] += (sample.real**2 + sample.imag**2) / (estimate.shape[1] * estimate.shape[2])
    return energy


@inline
def _degrees_of_freedom(radio: Radio) -> int:
    """Return ν = 2 F M, the degrees of freedom of the energy detector's χ² output at one AP."""
    return 2 * radio.num_subcarriers * radio.num_antennas


@inline
def signal_in(estimate: float, noise: float, radio: Radio) -> float:
    """Return the SNR λ = max(s β̂ - ν, 0) that a gain `estimate` shows once its bias is removed.

    λ estimates s β, with s = 2 F M T p/σ², and ν = 2 F M `noise` is the bias from noise. `noise` is
    1 for one AP without interference, and larger for a sum over APs or under interference.
    """
    return float(larger(radio.detector_scale * estimate - _degrees_of_freedom(radio) * noise, 0.0))


@inline
def guarded_gain(
    estimate: float, noise: float, squared_noise: float, weighted_noise: float, radio: Radio
) -> float:
    """Return a gain `estimate` less its noise bias and three standard deviations, at least 0.

    The estimate is β̂ at one AP, or a sum over APs. Interference raises an AP's noise power by a
    factor ρ. Over those APs, `noise` is Σ ρ, `squared_noise` is Σ ρ², and `weighted_noise` is the
    mean of ρ weighted by each AP's SNR. At one AP without interference, the SNR λ of `signal_in`
    has the variance 2 (ν + 2 λ), with ν = 2 F M.
    """
    signal = signal_in(estimate, noise, radio)
    deviation = math.sqrt(
        2 * (_degrees_of_freedom(radio) * squared_noise + 2 * weighted_noise * signal)
    )
    return float(larger(signal - 3 * deviation, 0.0) * (1 / radio.detector_scale))


@inline
def detected_signal(estimate: float, radio: Radio) -> tuple[float, float]:
    """Return the SNR that one AP's gain `estimate` shows, and the AP's weight in a position fix.

    Both are the SNR less its noise bias, if that exceeds three standard deviations of the noise.
    Otherwise the SNR is 0 and the weight is tiny, so it matters only if no AP detects the UE.
    """
    signal = signal_in(estimate, 1.0, radio)
    if signal > 3 * math.sqrt(2 * _degrees_of_freedom(radio)):
        return signal, signal
    return 0.0, 1e-8 * radio.detector_scale * estimate


@kernel
def _finish_gamma_draw(normal: float, uniform: float, offset: float, retries: Key) -> float:
    """Return a gamma variate of shape `offset` + 1/3, by Marsaglia and Tsang's rejection method.

    `normal` and `uniform` make the first proposal. Further ones are drawn with the key `retries`.
    """
    attempt = 0
    while True:
        cube = (1 + normal / math.sqrt(9 * offset)) ** 3
        if cube > 0 and math.log(uniform) < normal**2 / 2 + offset * (1 - cube + math.log(cube)):
            return offset * cube
        normal = np.float64(draw_normal_pair(retries, attempt)[0])
        uniform = draw_uniform(retries, attempt + 1)
        attempt += 2


@kernel
def sample_estimates(
    gains: Floats, keys: Ints, ap: int, radio: Radio, pairs: NormalPairs, out: Floats
) -> None:
    """Draw the energy detector's output β̂ (eq. 8) at one AP for a list of UEs, into `out`.

    Each UE has its true gain in `gains` and its random key in `keys`. `pairs` is a scratch buffer.
    With s = 2 F M T p/σ², s β̂ is noncentral χ² with 2FM degrees of freedom and noncentrality
    s β. That is (Z + √(s β))² for a standard normal Z, plus twice a gamma variate of shape
    FM - 1/2.
    """
    samples = radio.num_subcarriers * radio.num_antennas
    scale, unscale = radio.detector_scale, 1 / radio.detector_scale
    offset = samples - 0.5 - 1 / 3
    spread = 1 / math.sqrt(9 * offset)
    for_normals, for_test, for_retries = 3 * ap, 3 * ap + 1, 3 * ap + 2
    for ue in range(len(gains)):
        draws.queue_pair(pairs, ue, keys[ue], for_normals)
    draws.finish_pairs(pairs, len(gains))
    unsettled = samples == 1
    for ue in range(len(gains)):
        t = spread * pairs.second[ue]
        # For t > -1/2 the log of the acceptance ratio is at least -1.5 offset t⁴, so nearly every
        # proposal passes without a logarithm. The others are marked -1.
        passes = (t > -0.5) & (draw_uniform(keys[ue], for_test) < 1 - 1.5 * offset * (t * t) ** 2)
        signal = (pairs.first[ue] + math.sqrt(scale * gains[ue])) ** 2
        out[ue] = (signal + 2 * offset * (1 + t) ** 3) * unscale if passes else -1.0
        unsettled |= not passes
    for ue in range(len(gains) if unsettled else 0):
        if out[ue] < 0 or samples == 1:
            normal: float = np.float64(pairs.second[ue])
            if samples == 1:  # the gamma method needs a shape of at least 1
                gamma = normal**2 / 2
            else:
                uniform = draw_uniform(keys[ue], for_test)
                gamma = _finish_gamma_draw(
                    normal, uniform, offset, draw_bits(keys[ue], for_retries)
                )
            out[ue] = ((pairs.first[ue] + math.sqrt(scale * gains[ue])) ** 2 + 2 * gamma) * unscale


_sample = entry_point(sample_estimates)  # the compiled sampler, for calls from Python


def sample_gain_estimates(gains: ArrayLike, scenario: Scenario, *, seed: int) -> Floats:
    """Draw the energy detector's output β̂ (eq. 8 of the paper) from its exact distribution.

    With s = 2 F M T p/σ², s β̂ is noncentral χ² with 2FM degrees of freedom and noncentrality s β.
    The simulator draws from this distribution under `phy="sampled"`.

    Args:
        gains: the true linear power gains β, (..., L).
        scenario: gives F, M, T and the powers p and σ².
        seed: a whole number that fixes the draws.

    Returns:
        Independent estimates β̂, (..., L).
    """
    linear = as_gains(gains, scenario)
    estimates = np.empty(linear.size)
    keys = np.random.default_rng(whole_number("seed", seed, 0)).integers(
        2**64, size=linear.size, dtype=np.uint64
    )
    pairs = draws.normal_pairs(linear.size)
    _sample(linear.flatten(), keys, 0, radio_of(scenario), pairs, estimates)
    return estimates.reshape(linear.shape)
