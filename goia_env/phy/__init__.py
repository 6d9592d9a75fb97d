"""The physical layer, with one function for each equation of the paper.

Equation numbers are those of the paper. In shapes, L counts the APs and M an AP's antennas, and F
and T count the subcarriers and symbols of one resource element (RE). "..." stands for any leading
axes, which broadcast. Gains are linear power ratios, and positions are in metres.
"""

from goia_env.phy._bound import speb
from goia_env.phy._channel import channel, delays, received_signal, steering_vectors
from goia_env.phy._estimation import energy_detector, least_squares_estimate, sample_gain_estimates
from goia_env.phy._fisher import channel_gradients, fisher_matrix
from goia_env.phy._geometry import antenna_offsets, ap_positions, array_axes
from goia_env.phy._localization import demand_res, localization_res, worst_case_position
from goia_env.phy._locate import locate
from goia_env.phy._mobility import brownian_step
from goia_env.phy._path_gain import free_space_gains, path_gains
from goia_env.phy._rate import communication_res, spectral_efficiency
from goia_env.phy._wideband import locate_wideband

__all__ = [
    "antenna_offsets",
    "ap_positions",
    "array_axes",
    "brownian_step",
    "channel",
    "channel_gradients",
    "communication_res",
    "delays",
    "demand_res",
    "energy_detector",
    "fisher_matrix",
    "free_space_gains",
    "least_squares_estimate",
    "localization_res",
    "locate",
    "locate_wideband",
    "path_gains",
    "received_signal",
    "sample_gain_estimates",
    "speb",
    "spectral_efficiency",
    "steering_vectors",
    "worst_case_position",
]
