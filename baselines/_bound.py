"""A lower bound on the twin's error, by Lagrangian relaxation and dynamic programming."""

from typing import Any

import numpy as np

from goia_env import GoiaError, Scenario, load_scenario, phy
from goia_env._internal import Floats, ScenarioLike

_GRID_POINTS = 300  # along each side of the area
_GAIN_CLASSES = 48
_FADE_CLASSES = 24
_ERROR_POINTS = 100
_LOG_VARIANCE_SPACING, _MAX_STEP_SIZES = 0.5, 40
# Starting afresh, without any error, can only help. So a longer episode is cut into pieces.
_MAX_FRAMES = 200


def twin_error_bound(scenario: ScenarioLike = "twin", /, **fields: Any) -> float:
    """A number below which no policy can bring the expected `twin_error` of an episode.

    The bound makes the problem easier in three ways. Pushes never collide. A delivery takes only
    the REs that its data needs at the true gains, and none for the position. And the pull
    capacity holds only on average, through a price for each RE. Each UE then decides alone, and
    dynamic programming over the episode finds its best decisions. Every price gives a lower
    bound, and the highest is returned.

    It holds for any push rule, demand rule and scheduler, with the built-in traffic, mobility and
    gains.

    Args:
        scenario: a scenario with `voi_model="drift"` and `delivery="verified"`.
        **fields: scenario fields to override.

    Raises:
        GoiaError: for any other scenario.

    Example:
        >>> round(twin_error_bound("twin"), 3)
        0.036
    """
    from scipy.optimize import minimize_scalar  # slow to import

    chosen = load_scenario(scenario, **fields)
    if chosen.voi_model != "drift":
        raise GoiaError("The bound is for a twin whose error grows. Set voi_model='drift'.")
    if chosen.delivery != "verified":
        raise GoiaError(
            "With delivery='assumed', a UE counts as served even with too few REs, so the bound "
            "would not hold. Set delivery='verified'."
        )
    problem, share = _OneUe(chosen), chosen.num_pull_res / chosen.num_ues
    found = minimize_scalar(
        lambda log_price: np.exp(log_price) * share - problem.least_cost(np.exp(log_price)),
        bounds=(np.log(1e-7), np.log(min(chosen.frames_per_episode, _MAX_FRAMES))),
        method="bounded",
        options={"xatol": 0.02},
    )
    return max(0.0, -float(found.fun))


class _OneUe:
    """A UE that sees its error, its demand and the load, and pays a price for each RE.

    V is concave in the squared error. A normal step and a minimum both keep that so, and hence
    the least cost is concave in the squared error and in the step's variance. Interpolating
    linearly in those two, as the grids here do, can only lower it.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._frames = scenario.frames_per_episode
        self._loads = np.array(scenario.load_levels)[:, None, None, None]
        levels = len(scenario.load_levels)
        switch = scenario.load_switch_probability if levels > 1 else 0
        self._next_load = np.where(np.eye(levels), 1 - switch, switch / max(levels - 1, 1))

        # A UE's error is counted in its own step size, so one random walk serves all UEs. An error
        # beyond the grid counts as the last one on it, which can only help.
        largest = 3 + 3 * np.sqrt(min(self._frames, _MAX_FRAMES))
        errors = largest * np.linspace(0, 1, _ERROR_POINTS) ** 2
        self._walk = _folded_walk(errors)
        variances, self._step_weights = _step_variances(scenario)
        self._values = -np.expm1(-variances[:, None] * errors**2 / 2)

        # P(demand > k) and E min(demand, k), for k up to Q; no greater demand is ever met.
        self._unmet = _unmet_chances(scenario)
        self._capped_means = np.cumsum(self._unmet, axis=1) - self._unmet

    def least_cost(self, price: float) -> float:
        """The least expected V and payments per frame, averaged over step sizes and places."""
        classes, most = len(self._unmet), self._unmet.shape[1] - 1
        rows = np.arange(classes)[:, None, None] * (most + 1)
        to_go = np.zeros((len(self._loads), classes, *self._values.shape))  # by the last error
        from_start = [0.0]
        for _ in range(min(self._frames, _MAX_FRAMES)):
            delivered = to_go[..., :1]
            worth = np.maximum(self._values + to_go - delivered, 0) / price  # of delivering, in REs
            whole = np.minimum(worth, most).astype(np.intp)
            least = self._capped_means.take(rows + whole)
            least += (worth - whole) * self._unmet.take(rows + whole)  # E min(demand, worth)
            cost = delivered + price * (self._loads * least + (1 - self._loads) * worth)
            stepped = (cost.reshape(-1, len(self._walk)) @ self._walk.T).reshape(cost.shape)
            to_go = np.tensordot(self._next_load, stepped, 1)
            from_start.append(float(to_go[..., 0].mean(axis=(0, 1)) @ self._step_weights))
        pieces, rest = divmod(self._frames, len(from_start) - 1)
        return (pieces * from_start[-1] + from_start[rest]) / self._frames


def _interpolation_weights(squares: Floats, shortfalls: Floats) -> Floats:
    """The weights on `squares` with which a random X is interpolated linearly, on average.

    `shortfalls` (..., K) is E max(square - X, 0) for each of them. No X lies below the first.
    """
    at_or_below = np.diff(shortfalls) / np.diff(squares)
    return np.asarray(np.maximum(np.diff(at_or_below, prepend=0, append=1), 0))


def _folded_walk(errors: Floats) -> Floats:
    """The chances of going from each size of error to each other with one normal step."""
    from scipy.stats import norm

    above, below = errors - errors[:, None], errors + errors[:, None]  # each end, from each start
    within = norm.cdf(above) - norm.cdf(-below)
    shortfalls = (above * below - 1) * within + below * norm.pdf(above) + above * norm.pdf(below)
    return _interpolation_weights(errors**2, shortfalls)


def _step_variances(scenario: Scenario) -> tuple[Floats, Floats]:
    """A grid of σ², and the weights that stand for its log-uniform law."""
    least = scenario.drift_step_min**2
    span = np.log(scenario.drift_step_max**2 / least)
    if span < 1e-3:
        return np.array([least]), np.ones(1)
    logs = np.linspace(0, span, min(2 + int(span / _LOG_VARIANCE_SPACING), _MAX_STEP_SIZES))
    variances = least * np.exp(logs)
    shortfalls = (variances * logs - least * np.expm1(logs)) / span
    return variances, _interpolation_weights(variances, shortfalls)


def _unmet_chances(scenario: Scenario) -> Floats:
    """For equally likely classes of place, the chance that 0, 1, ..., Q REs carry too little."""
    totals = _best_total_gains(scenario)
    shares = np.arange(1, _GAIN_CLASSES + 1) / _GAIN_CLASSES
    gains = np.quantile(totals, shares, method="higher")  # the best of each class
    res = np.arange(scenario.num_pull_res + 1)
    unmet = np.zeros((_GAIN_CLASSES, len(res)))
    fades = _best_fades(scenario)
    for fade in fades:
        each_ap = np.outer(gains * fade, np.full(scenario.num_aps, 1 / scenario.num_aps))
        symbols = (scenario.num_symbols - 1) * scenario.num_subcarriers
        carried_bytes = np.outer(phy.spectral_efficiency(each_ap, scenario) * symbols / 8, res)
        unmet += (1 - 1 / scenario.mean_size_bytes) ** np.floor(carried_bytes) / len(fades)
    return unmet


def _best_total_gains(scenario: Scenario) -> Floats:
    """For a grid of starting places, the highest Σβ within reach during an episode."""
    from scipy.ndimage import maximum_filter

    sides = np.array(scenario.area_size_m)
    xs, ys = np.outer(sides, (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS - 0.5)
    lines = (np.column_stack([np.full_like(ys, x), ys]) for x in xs)
    totals = np.array([phy.path_gains(line, scenario).sum(axis=-1) for line in lines])
    # A gain peaks at its AP, which may stand between the grid's points.
    nearest = np.clip(phy.ap_positions(scenario), -sides / 2, sides / 2)
    ap_cells = np.minimum((nearest / sides + 0.5) * _GRID_POINTS, _GRID_POINTS - 1).astype(int)
    np.maximum.at(totals, tuple(ap_cells.T), phy.path_gains(nearest, scenario).sum(axis=-1))
    reach_m = scenario.max_step_m * min(scenario.frames_per_episode, _MAX_FRAMES)
    cells = np.minimum(np.ceil(reach_m / sides * _GRID_POINTS + 1), _GRID_POINTS).astype(int)
    return np.asarray(maximum_filter(totals, 2 * cells + 1, mode="nearest"))


def _best_fades(scenario: Scenario) -> Floats:
    """Equally likely factors on Σβ, as if every link faded only as much as the luckiest."""
    if scenario.rician_k_db is None:
        return np.ones(1)
    from scipy.stats import ncx2

    k = 10 ** (scenario.rician_k_db / 10)
    shares = np.minimum(np.arange(1, _FADE_CLASSES + 1) / _FADE_CLASSES, 1 - 1e-9)
    return np.asarray(ncx2.ppf(shares ** (1 / scenario.num_aps), 2, 2 * k) / (2 * k + 2))
