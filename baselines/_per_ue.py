"""Rules that treat each UE by itself: who pushes, or with which θ."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from baselines._baseline import Observations, Parameter, box_actions
from baselines._observing import ReadsObservations
from baselines._search import Axis
from goia_env import Models, Scenario
from goia_env._internal import ADMISSION, UE_THRESHOLD, Floats

# A steep slope with a base below 0 lets the cheapest UEs push whatever their V, and is often best.
_PRICE_AXES = {"base": Axis(-1.0, 1.0, fine=0.1), "slope": Axis(fine=0.004, guess=0.025)}
_POWER_AXIS = Axis(-1.0, 5.0, fine=1.0, guess=1.0)
NEEDS_A_FIELD = "It needs voi_model='field'. Use the scenario field, or the baseline density."
_LEAST_AREA = 1e-6  # of a UE that shares its place, in mean areas


class Density(ReadsObservations):
    """Per-UE admission by value against cost: a UE pushes when V > `base` + `slope` · Q_u."""

    name = "density"
    _home = "paper"
    env_id = ADMISSION
    _axes: ClassVar[Mapping[str, Axis]] = _PRICE_AXES
    _entries = ("voi", "demand")

    def __init__(self, base: Parameter = 0.0, slope: Parameter = 0.03) -> None:
        super().__init__(base=base, slope=slope)

    def _act(self, observations: Observations) -> NDArray[Any]:
        pull_res, parameters = self._attached(observations).scenario.num_pull_res, self.parameters
        voi, demand = self._read_entries(observations)
        return _admit(voi, demand, pull_res, parameters)


class Index(ReadsObservations):
    """Admission for the twin: a UE pushes when V · σ^-`power` > `base` + `slope` · Q_u.

    σ is the step size of the UE's error. Correcting a slow process pays for longer, so its V counts
    for more. With `power` 0 this is `Density`.
    """

    name = "index"
    _home = "twin"
    env_id = ADMISSION
    _axes: ClassVar[Mapping[str, Axis]] = _PRICE_AXES | {"power": _POWER_AXIS}
    _entries = ("voi", "demand", "step_size")
    _if_missing = (
        "It needs voi_model='drift' and objective='twin'. Use the scenario twin, or the baseline "
        "density."
    )

    def __init__(
        self, base: Parameter = 0.02, slope: Parameter = 0.024, power: Parameter = 0.7
    ) -> None:
        super().__init__(base=base, slope=slope, power=power)

    def _act(self, observations: Observations) -> NDArray[Any]:
        scenario, parameters = self._attached(observations).scenario, self.parameters
        voi, demand, scaled = self._read_entries(observations)
        least, most = np.log([scenario.drift_step_min, scenario.drift_step_max])
        worth = voi * np.exp(-parameters["power"] * (least + scaled * (most - least)))
        return _admit(worth, demand, scenario.num_pull_res, parameters)


class Cover(ReadsObservations):
    """Admission for a field: a UE pushes when V · (U · a_u)^`power` > `base` + `slope` · Q_u.

    a_u is the share of the area that is nearest to the UE, so a lone sensor counts for more than
    one in a cluster. With `power` 0 this is `Density`.
    """

    name = "cover"
    _home = "field"
    env_id = ADMISSION
    _axes: ClassVar[Mapping[str, Axis]] = _PRICE_AXES | {"power": _POWER_AXIS}
    _entries = ("voi", "demand", "area")
    _if_missing = NEEDS_A_FIELD

    def __init__(
        self, base: Parameter = -0.218, slope: Parameter = 0.056, power: Parameter = 2.96
    ) -> None:
        super().__init__(base=base, slope=slope, power=power)

    def _act(self, observations: Observations) -> NDArray[Any]:
        scenario, parameters = self._attached(observations).scenario, self.parameters
        voi, demand, area = self._read_entries(observations)
        worth = voi * np.maximum(scenario.num_ues * area, _LEAST_AREA) ** parameters["power"]
        return _admit(worth, demand, scenario.num_pull_res, parameters)


def _admit(
    worth: Floats, demand: Floats, pull_res: int, parameters: Mapping[str, float]
) -> NDArray[np.int8]:
    """Who has news worth the price of its REs, and fits a frame. `demand` is a share of Q."""
    worth_it = worth > parameters["base"] + parameters["slope"] * demand * pull_res
    return (worth_it & (worth > 0) & (demand <= 1)).astype(np.int8)


class LocThreshold(ReadsObservations):
    """Per-UE thresholds that the network can set by itself: θ = `base` + `slope` · Q_loc.

    Q_loc is that of the UE's last successful push. A UE not yet heard gets θ = `base`.
    """

    name = "loc_threshold"
    _home = "paper"
    env_id = UE_THRESHOLD
    _axes: ClassVar[Mapping[str, Axis]] = _PRICE_AXES
    _entries = ("loc_demand",)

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
        (loc_demand,) = self._read_entries(observations)
        return box_actions(parameters["base"] + parameters["slope"] * loc_demand * pull_res)
