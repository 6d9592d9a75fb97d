"""The distribution of a UE's demand for the twin's bound, with every gain rounded up."""

import numpy as np

from goia_env import Scenario, phy
from goia_env._internal import CENTRES_WITHIN, Floats

_GRID_POINTS = 300  # along each side of the area
_GAIN_STEPS = 48
_FADE_STEPS = 24
_POINTS_PER_CELL = 10  # on which the clusters' density is worked out


def unmet_chances(scenario: Scenario, clustered_share: float, frames: int) -> Floats:
    """Return P(a UE's data needs more than q REs) for q = 0..Q, with a row per quantile of gain.

    The rows are equally likely. A UE counts as standing at the best place that it can reach within
    `frames`, and starts in a cluster with the chance `clustered_share`.
    """
    res = np.arange(scenario.num_pull_res + 1)
    gains, fades = _best_gains(scenario, clustered_share, frames), _best_fades(scenario)
    symbols = (scenario.num_symbols - 1) * scenario.num_subcarriers
    unmet = np.zeros((len(gains), len(res)))
    for fade in fades:
        each_ap = np.outer(gains * fade, np.full(scenario.num_aps, 1 / scenario.num_aps))
        carried_bytes = np.outer(phy.spectral_efficiency(each_ap, scenario) * symbols / 8, res)
        # The margin keeps a whole number of bytes, as at NR's top rate, from rounding down.
        unmet += (1 - 1 / scenario.mean_size_bytes) ** np.floor(carried_bytes + 1e-6) / len(fades)
    return unmet


def _best_gains(scenario: Scenario, clustered_share: float, frames: int) -> Floats:
    """Return upper quantiles of the highest total gain Σβ that a UE can reach within `frames`."""
    from scipy.ndimage import maximum_filter

    if scenario.site is None:
        totals = _total_gains(scenario)
        free, margin = np.ones(totals.shape, np.bool_), 1  # for the places between the points
    else:
        totals = scenario.site.contents.gains.sum(axis=-1)
        free, margin = scenario.site.contents.free, 0
    sides, shape = np.array(scenario.area_size_m), np.array(totals.shape)
    reach = np.minimum(np.ceil(scenario.max_step_m * frames / sides * shape) + margin, shape)
    best = maximum_filter(totals, 2 * reach.astype(int) + 1, mode="nearest")
    best[~free] = best.max()  # a cluster's UE steps out of a rack, to a place no better than that
    along, across = (
        _cluster_chances(cells, scenario.cluster_spread_m / side)
        for cells, side in zip(shape, sides, strict=True)
    )
    starts = (1 - clustered_share) * free / free.sum() + clustered_share * np.outer(along, across)
    shares = np.arange(1, _GAIN_STEPS + 1) / _GAIN_STEPS
    possible = starts > 0
    gains = np.quantile(best[possible], shares, weights=starts[possible], method="inverted_cdf")
    return np.asarray(gains)


def _total_gains(scenario: Scenario) -> Floats:
    """Return the total gain Σβ over the APs, on a grid over the area."""
    sides = np.array(scenario.area_size_m)
    xs, ys = np.outer(sides, (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS - 0.5)
    lines = (np.column_stack([np.full_like(ys, x), ys]) for x in xs)
    totals = np.array([phy.path_gains(line, scenario).sum(axis=-1) for line in lines])
    # A gain peaks at its AP, which may stand between the grid's points.
    nearest = np.clip(phy.ap_positions(scenario), -sides / 2, sides / 2)
    ap_cells = np.minimum((nearest / sides + 0.5) * _GRID_POINTS, _GRID_POINTS - 1).astype(int)
    np.maximum.at(totals, tuple(ap_cells.T), phy.path_gains(nearest, scenario).sum(axis=-1))
    return totals


def _cluster_chances(cells: int, spread: float) -> Floats:
    """Return the chance that a clustered UE starts in each cell along one axis.

    `spread` is the cluster's standard deviation, as a share of that side of the area.
    """
    from scipy.ndimage import gaussian_filter1d

    points = cells * _POINTS_PER_CELL
    centres = np.abs(2 * (np.arange(points) + 0.5) / points - 1) < CENTRES_WITHIN
    # Beyond two sides, the reflections leave nothing uneven.
    deviation = min(max(spread, 1e-9), 2) * points
    density = gaussian_filter1d(centres / centres.sum(), deviation, mode="reflect", truncate=6)
    return np.asarray(density.reshape(cells, -1).sum(axis=1))


def _best_fades(scenario: Scenario) -> Floats:
    """Return upper quantiles of the largest Rician power factor of L links; [1] without fading."""
    if scenario.rician_k_db is None:
        return np.ones(1)
    from scipy.stats import ncx2

    k = 10 ** (scenario.rician_k_db / 10)
    shares = np.minimum(np.arange(1, _FADE_STEPS + 1) / _FADE_STEPS, 1 - 1e-9)
    return np.asarray(ncx2.ppf(shares ** (1 / scenario.num_aps), 2, 2 * k) / (2 * k + 2))
