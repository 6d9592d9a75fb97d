"""The radio's and the area's constants in linear units, in a form that compiled code can take."""

from typing import NamedTuple

import numpy as np

from goia_env._compiled.jit import inline
from goia_env._compiled.vector_math import larger
from goia_env._scenario.fields import Scenario, variants

SPEED_OF_LIGHT_M_S = 299_792_458.0
# Demands are cut to this, far above any Q, so that a hopeless link still has a finite one.
MAX_DEMAND_RES = 2.0**30
# For each rate model, the SINR gap Γ to the paper's bound in dB, and the top rate in bit/s/Hz.
_CODES = variants("rate_model", bound=(0.0, np.inf), nr=(3.0, 7.2))


class Radio(NamedTuple):
    """A scenario's radio constants in linear units, under the paper's symbols."""

    num_aps: int  # L
    num_antennas: int  # M
    num_subcarriers: int  # F
    num_symbols: int  # T
    num_rbs: int
    subcarrier_spacing_hz: float
    wavelength_m: float
    gain_at_one_metre: float
    tx_power_mw: float  # p
    noise_power_mw: float  # σ²
    snr: float  # p / σ²
    half_side_m: float  # the area reaches this far along x,
    half_depth_m: float  # and this far along y
    detector_scale: float  # s = 2 F M T p/σ², which also turns a gain into information
    sinr_share: float  # 1 / Γ, the share of the SINR that the code makes use of
    top_efficiency: float  # in bit/s/Hz


def radio_of(scenario: Scenario) -> Radio:
    """Return the scenario's radio constants in the form that compiled code takes."""
    wavelength_m = SPEED_OF_LIGHT_M_S / scenario.carrier_hz
    snr = from_db(scenario.tx_power_dbm - scenario.noise_power_dbm)
    samples = scenario.num_subcarriers * scenario.num_antennas * scenario.num_symbols
    gap_db, top_efficiency = _CODES[scenario.rate_model]
    return Radio(
        num_aps=scenario.num_aps,
        num_antennas=scenario.num_antennas,
        num_subcarriers=scenario.num_subcarriers,
        num_symbols=scenario.num_symbols,
        num_rbs=scenario.num_rbs,
        subcarrier_spacing_hz=scenario.subcarrier_spacing_hz,
        wavelength_m=wavelength_m,
        gain_at_one_metre=from_db(scenario.antenna_gain_dbi) * (wavelength_m / (4 * np.pi)) ** 2,
        tx_power_mw=from_db(scenario.tx_power_dbm),
        noise_power_mw=from_db(scenario.noise_power_dbm),
        snr=snr,
        half_side_m=scenario.area_size_m[0] / 2,
        half_depth_m=scenario.area_size_m[1] / 2,
        detector_scale=2 * samples * snr,
        sinr_share=from_db(-gap_db),
        top_efficiency=top_efficiency,
    )


def from_db(decibels: float) -> float:
    """Convert a power ratio from decibels to linear units."""
    return float(10 ** (decibels / 10))


@inline
def whole_res(needed: float) -> int:
    """Round `needed` up to a demand of 1 to `MAX_DEMAND_RES` REs. NaN gives the largest."""
    capped = needed if needed < MAX_DEMAND_RES else MAX_DEMAND_RES
    return int(np.int32(np.ceil(larger(capped, 1.0))))
