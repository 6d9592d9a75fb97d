"""Rules that treat each UE by itself: who pushes, or with which θ."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from baselines._baseline import Observations, Parameter, box_actions
from baselines._observing import Features, ReadsObservations, frames_of
from baselines._search import Axis
from goia_env import Models, Scenario
from goia_env._internal import ADMISSION, UE_THRESHOLD, Floats

# A steep slope with a base below 0 lets the cheapest UEs push whatever their V, and is often best.
PRICE_AXES = {"base": Axis(-1.0, 1.0, fine=0.1), "slope": Axis(fine=0.004, guess=0.025)}
_POWER_AXIS = Axis(-1.0, 5.0, fine=1.0, guess=1.0)
NEEDS_A_FIELD = "It needs voi_model='field'. Use the scenario field, or the baseline density."
_NEEDS_A_FLEET = "It needs voi_model='position'. Use the scenario fleet, or the baseline density."
_LEAST_AREA = 1e-6  # of a UE that shares its place, in mean areas


class _PricedAdmission(ReadsObservations):
    """A baseline in which a UE pushes if its score is above `base` + `slope` · Q_u, and Q_u ≤ Q."""

    env_id = ADMISSION

    @abc.abstractmethod
    def _worth(self, scenario: Scenario, features: Features) -> Floats:
        """Return each UE's score, (N, U), such as its V. It pushes if that exceeds a price."""

    def _price(self, scenario: Scenario, demand: Floats, observations: Observations) -> Floats:
        """Return the bar that each UE's score must pass, (N, U), given its Q_u / Q."""
        return self.parameters["base"] + self.parameters["slope"] * demand * scenario.num_pull_res

    def _act(self, observations: Observations) -> NDArray[Any]:
        scenario, features = (
            self._attached(observations).scenario,
            self._read_features(observations),
        )
        worth, demand = self._worth(scenario, features), features["demand"]  # a share of Q
        price = self._price(scenario, demand, observations)
        return ((worth > price) & (worth > 0) & (demand <= 1)).astype(np.int8)


class Density(_PricedAdmission):
    """Per-UE admission by value against cost: a UE pushes when V > `base` + `slope` · Q_u.

    Args:
        base: the part of the bar that every UE must pass, or "best".
        slope: the price of one pull RE, or "best".
    """

    name = "density"
    _home = "paper"
    _axes: ClassVar[Mapping[str, Axis]] = PRICE_AXES
    _features = ("voi", "demand")

    def __init__(self, base: Parameter = 0.0, slope: Parameter = 0.03) -> None:
        super().__init__(base=base, slope=slope)

    def _worth(self, scenario: Scenario, features: Features) -> Floats:
        return features["voi"]


class Index(_PricedAdmission):
    """Admission for the twin: a UE pushes when V · σ^-`power` > `base` + `slope` · Q_u.

    σ is the step size of the UE's error. Correcting a slow process pays for longer, so its V counts
    for more. With `power` 0 this is `Density`.

    Args:
        base: the part of the bar that every UE must pass, or "best".
        slope: the price of one pull RE, or "best".
        power: how much more a slow process counts, or "best".
    """

    name = "index"
    _home = "twin"
    _axes: ClassVar[Mapping[str, Axis]] = PRICE_AXES | {"power": _POWER_AXIS}
    _features = ("voi", "demand", "step_size")
    _if_missing = (
        "It needs voi_model='drift' and objective='twin'. Use the scenario twin, or the baseline "
        "density."
    )

    def __init__(
        self, base: Parameter = 0.02, slope: Parameter = 0.024, power: Parameter = 0.7
    ) -> None:
        super().__init__(base=base, slope=slope, power=power)

    def _worth(self, scenario: Scenario, features: Features) -> Floats:
        return lasting_value(scenario, features, self.parameters["power"])


def lasting_value(scenario: Scenario, features: Features, power: float) -> Floats:
    """Return V · σ^-`power` for each UE, or just V where the rows show no step size σ."""
    if "step_size" not in features:
        return features["voi"]
    return np.asarray(features["voi"] * np.exp(-power * log_step(scenario, features["step_size"])))


def log_step(scenario: Scenario, shown: Floats) -> Floats:
    """Return ln σ for a drifting twin's step size σ, which rows show on a scale from 0 to 1."""
    least, most = np.log([scenario.drift_step_min, scenario.drift_step_max])
    return np.asarray(least + shown * (most - least))


class Cover(_PricedAdmission):
    """Admission for a field: a UE pushes when V · (U · a_u)^`power` > `base` + `slope` · Q_u.

    a_u is the share of the area that is nearest to the UE, so a lone sensor counts for more than
    one in a cluster. With `power` 0 this is `Density`.

    Args:
        base: the part of the bar that every UE must pass, or "best".
        slope: the price of one pull RE, or "best".
        power: how much more a large area counts, or "best".
    """

    name = "cover"
    _home = "field"
    _axes: ClassVar[Mapping[str, Axis]] = PRICE_AXES | {"power": _POWER_AXIS}
    _features = ("voi", "demand", "area")
    _if_missing = NEEDS_A_FIELD

    def __init__(
        self, base: Parameter = -0.218, slope: Parameter = 0.056, power: Parameter = 2.96
    ) -> None:
        super().__init__(base=base, slope=slope, power=power)

    def _worth(self, scenario: Scenario, features: Features) -> Floats:
        relative_area = np.maximum(scenario.num_ues * features["area"], _LEAST_AREA)
        return np.asarray(features["voi"] * relative_area ** self.parameters["power"])


class Lookahead(_PricedAdmission):
    """Admission for a fleet: a UE pushes when its V, `ahead` frames on, is above a price.

    That V is the one of g + `ahead` · (velocity - reported velocity) · period, and the price is
    `base` + `slope` · Q_u. So a UE reports a turn before the twin has drifted far. With `ahead` 0
    this is `Density`.

    Args:
        base: the part of the bar that every UE must pass, or "best".
        slope: the price of one pull RE, or "best".
        ahead: how many frames the UE looks ahead, or "best".
    """

    name = "lookahead"
    _home = "fleet"
    _axes: ClassVar[Mapping[str, Axis]] = PRICE_AXES | {
        "ahead": Axis(high=200.0, fine=3.0, guess=20.0)
    }
    _features = ("voi", "demand", "gap_m", "velocity_gap_m", "gap_alignment")
    _if_missing = _NEEDS_A_FLEET

    def __init__(
        self, base: Parameter = 0.752, slope: Parameter = 0.0043, ahead: Parameter = 42.0
    ) -> None:
        super().__init__(base=base, slope=slope, ahead=ahead)

    def _worth(self, scenario: Scenario, features: Features) -> Floats:
        gap, more = features["gap_m"], self.parameters["ahead"] * features["velocity_gap_m"]
        squared_gap = gap**2 + more**2 + 2 * gap * more * features["gap_alignment"]
        return np.asarray(-np.expm1(-squared_gap / 2) * (features["voi"] > 0))


class Turned(ReadsObservations):
    """Admission for a fleet: a UE pushes when its velocity is not the one that it last reported.

    With `refresh`, a cheap UE also asks for another fix if its last one left the twin unsure, and
    the channel is quiet: when `refresh` · deviation² / (age · Q_u / Q) > exp(5.5 · (1 - idle)).

    Args:
        refresh: how readily it does so, or "best".
    """

    name = "turned"
    env_id = ADMISSION
    _axes: ClassVar[Mapping[str, Axis]] = {"refresh": Axis(high=100.0, fine=3.0)}
    _features = ("velocity_gap_m", "twin_deviation_m", "demand", "delivery_age")
    _if_missing = _NEEDS_A_FLEET

    def __init__(self, refresh: Parameter = 0.0) -> None:
        super().__init__(refresh=refresh)

    def _act(self, observations: Observations) -> NDArray[Any]:
        features, idle = self._read_features(observations), self._last_frame(observations)["idle"]
        bar = frames_of(features["delivery_age"]) * features["demand"] * np.exp(5.5 * (1 - idle))
        is_unsure = self.parameters["refresh"] * features["twin_deviation_m"] ** 2 > bar
        is_unsure &= self._attached(observations).scenario.localization != "none"  # no fix to get
        return np.asarray((features["velocity_gap_m"] > 0) | is_unsure, np.int8)


class LocThreshold(ReadsObservations):
    """Per-UE thresholds that the network can set by itself: θ = `base` + `slope` · Q_loc.

    Q_loc is that of the UE's last successful push. A UE not yet heard gets θ = `base`.

    Args:
        base: the part of the bar that every UE must pass, or "best".
        slope: the price of one pull RE, or "best".
    """

    name = "loc_threshold"
    _home = "paper"
    env_id = UE_THRESHOLD
    _axes: ClassVar[Mapping[str, Axis]] = PRICE_AXES
    _features = ("loc_demand",)

    def __init__(self, base: Parameter = 0.3, slope: Parameter = 0.02) -> None:
        super().__init__(base=base, slope=slope)

    def _note_on(self, scenario: Scenario, models: Models) -> str:
        if scenario.localization == "none":
            return "Nobody is located, so loc_threshold's slope has no effect: its θ is constant."
        if scenario.localization == "surveyed" and not scenario.ue_classes:
            return "On a site every Q_loc is the same, so loc_threshold has nothing to go by."
        return ""

    def _act(self, observations: Observations) -> NDArray[Any]:
        pull_res, parameters = self._attached(observations).scenario.num_pull_res, self.parameters
        loc_demand = self._read_features(observations)["loc_demand"]
        return box_actions(parameters["base"] + parameters["slope"] * loc_demand * pull_res)
