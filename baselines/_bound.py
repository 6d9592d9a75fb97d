"""A lower bound on the twin's error, by Lagrangian relaxation and dynamic programming."""

from typing import Any

import numpy as np

from baselines._bound_demands import unmet_chances
from goia_env import GoiaError, Scenario, load_scenario
from goia_env._internal import Floats, ScenarioLike, accounting, in_a_cluster

_ERROR_POINTS = 100
_LOG_VARIANCE_SPACING, _MAX_STEP_SIZES = 0.5, 40
# Starting afresh, without any error, can only help. So a longer episode is cut into pieces.
_MAX_FRAMES = 200


def twin_error_bound(scenario: ScenarioLike = "twin", /, **fields: Any) -> float:
    """Compute a lower bound on the expected `twin_error` of an episode, for any policy.

    The bound makes the problem easier in three ways. Pushes never collide. A delivery takes only
    the REs that its data needs at the true gains, and none for the position. And the pull
    capacity holds only on average, through a price for each RE. Each UE then decides alone, and
    dynamic programming over the episode finds its best decisions. Every price gives a lower
    bound, and the highest is returned.

    It holds for any push rule, demand rule and scheduler, and honours the rate model, the site,
    the placement and the classes of UEs. It knows nothing of users' own models.

    Args:
        scenario: a scenario with `voi_model="drift"` and `delivery="verified"`.
        **fields: scenario fields to override.

    Returns:
        The bound.

    Raises:
        GoiaError: for any other scenario.

    Example:
        >>> round(twin_error_bound("twin"), 3)
        0.035
    """
    from scipy.optimize import minimize_scalar  # slow to import

    chosen = load_scenario(scenario, **fields)
    if chosen.voi_model != "drift":
        raise GoiaError(
            f"The bound is for errors that grow independently and that a delivery ends, unlike "
            f"those of voi_model={chosen.voi_model!r}. Set voi_model='drift'."
        )
    if accounting(chosen) != "verified":
        raise GoiaError(
            "With delivery='assumed', a UE counts as served even with too few REs, so the bound "
            "would not hold. Set delivery='verified'."
        )
    clustered = in_a_cluster(chosen)
    groups = [(each.ues, each.scenario) for each in chosen.classes()]
    problems = [
        (len(ues), _OneUe(own, clustered[ues].mean()))
        for ues, own in groups or [(range(chosen.num_ues), chosen)]
    ]

    def bound_at(price: float) -> float:
        total = sum(count * problem.least_cost(price) for count, problem in problems)
        return (total - price * chosen.num_pull_res) / chosen.num_ues

    found = minimize_scalar(
        lambda log_price: -bound_at(np.exp(log_price)),
        bounds=(np.log(1e-7), np.log(min(chosen.frames_per_episode, _MAX_FRAMES))),
        method="bounded",
        options={"xatol": 0.02},
    )
    return max(0.0, -float(found.fun))


class _OneUe:
    """The dynamic programme of one UE that pays a price per RE, for the bound on the twin's error.

    The UE sees its own error, its demand and the load. V is concave in the squared error. Averaging
    over a normal step and taking a minimum both preserve that, so the least cost is concave in the
    squared error and in the step's variance. Interpolating linearly in those two can thus only
    lower it, and the bound stays valid.
    """

    def __init__(self, scenario: Scenario, clustered_share: float) -> None:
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
        # Only an even spread stays as it is, so that each piece of an episode starts from it.
        even = clustered_share == 0 and scenario.site is None
        moving = min(self._frames, _MAX_FRAMES) if even else self._frames
        self._unmet = unmet_chances(scenario, clustered_share, moving)
        self._capped_means = np.cumsum(self._unmet, axis=1) - self._unmet

    def least_cost(self, price: float) -> float:
        """Return one UE's least expected cost per frame: its undelivered V plus `price` per RE.

        The cost is averaged over the UE's possible step sizes and places.
        """
        places, most = len(self._unmet), self._unmet.shape[1] - 1
        rows = np.arange(places)[:, None, None] * (most + 1)
        to_go = np.zeros((len(self._loads), places, *self._values.shape))  # by the last error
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
    """Return the expected weight of each grid point when a random X is linearly interpolated.

    `squares` (G,) is the rising grid, and `shortfalls` (..., G) is E max(point - X, 0) at each
    point. X must not lie below the first point.
    """
    at_or_below = np.diff(shortfalls) / np.diff(squares)
    return np.asarray(np.maximum(np.diff(at_or_below, prepend=0, append=1), 0))


def _folded_walk(errors: Floats) -> Floats:
    """Return the transition matrix of |x| on the grid `errors`, when x takes a N(0, 1) step."""
    from scipy.stats import norm

    above, below = errors - errors[:, None], errors + errors[:, None]  # each end, from each start
    within = norm.cdf(above) - norm.cdf(-below)
    shortfalls = (above * below - 1) * within + below * norm.pdf(above) + above * norm.pdf(below)
    return _interpolation_weights(errors**2, shortfalls)


def _step_variances(scenario: Scenario) -> tuple[Floats, Floats]:
    """Return a grid of the drift's step variances σ², and weights for a log-uniform σ."""
    least = scenario.drift_step_min**2
    span = np.log(scenario.drift_step_max**2 / least)
    if span < 1e-3:
        return np.array([least]), np.ones(1)
    logs = np.linspace(0, span, min(2 + int(span / _LOG_VARIANCE_SPACING), _MAX_STEP_SIZES))
    variances = least * np.exp(logs)
    shortfalls = (variances * logs - least * np.expm1(logs)) / span
    return variances, _interpolation_weights(variances, shortfalls)
