"""The strongest fixed rule for a field: linear in the logarithms of all that a UE knows."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines._baseline import Observations, Parameter
from baselines._observing import ReadsObservations
from baselines._per_ue import NEEDS_A_FIELD
from baselines._search import Axis
from goia_env import GoiaError
from goia_env._internal import ADMISSION, Floats, suggest


class _Term(NamedTuple):
    """One term of `LogLinear`'s score for a feature x: `weight` · log((x + `offset`) / `typical`).

    A term is near 0 on the preset `field`, so the bias can be tuned apart from the weights.
    """

    weight: float
    offset: float
    typical: float
    lowest: float = 0.0  # of x; an observation model's noise may go below it

    def logarithm(self, feature: Floats) -> Floats:
        return np.log((np.maximum(feature, self.lowest) + self.offset) / self.typical)


_TERMS = {
    "voi": _Term(-0.89, 1e-3, 0.02),
    "two_gaps": _Term(1.24, 0.028, 0.3),
    "demand": _Term(-2.3, 1e-3, 0.125),
    "pushed": _Term(-0.02, 1.0, 1.25),
    "delivered": _Term(0.3, 1.0, 1.1),
    "delivery_age": _Term(0.49, 0.1, 0.3),
    "gap_change": _Term(0.12, 0.03, 0.15),
    "persistence": _Term(0.09, 2.0, 2.25, lowest=-1.0),
    "area": _Term(1.31, 1e-4, 0.01),
    "uncertainty": _Term(0.76, 1e-3, 0.125),
    "influence": _Term(0.11, 1e-3, 0.15),
    "crowding": _Term(0.0, 0.1, 10.0),
    "nearby_activity": _Term(0.04, 0.1, 0.25),
}
_TIMES_VOI = {"area": 0.25, "influence": -0.34}  # these terms also count times that of V
_DEFAULTS = {"bias": -0.05} | {f"w_{name}": term.weight for name, term in _TERMS.items()}
_DEFAULTS |= {f"w_voi_{name}": weight for name, weight in _TIMES_VOI.items()}
_WIDEST_WEIGHT = 8.0


class LogLinear(ReadsObservations):
    """Admission for a field: a UE pushes when `bias` + Σ w · log x is above 0.

    The sum runs over the features x of the UE's row, each shifted and scaled by constants. One
    more x, `two_gaps`, is (g + g′)²: the sum of its last two gaps has less noise than either.
    `w_voi_area` and `w_voi_influence` weigh the products of two logarithms.

    Args:
        **weights: `bias`, and a weight for each feature, such as `w_voi`, `w_demand` or `w_area`.
            Each is a number or "best". The defaults are tuned for the preset `field`.
    """

    name = "log_linear"
    _home = "field"
    env_id = ADMISSION
    _axes: ClassVar[Mapping[str, Axis]] = {
        name: Axis(-_WIDEST_WEIGHT, _WIDEST_WEIGHT, fine=1.0, guess=weight)
        for name, weight in _DEFAULTS.items()
    }
    _features = tuple(name for name in _TERMS if name != "two_gaps")
    _if_missing = NEEDS_A_FIELD

    def __init__(self, **weights: Parameter) -> None:
        for name in weights.keys() - _DEFAULTS.keys():
            raise GoiaError(f"{self.name} has no option {name!r}. {suggest(name, _DEFAULTS)}")
        super().__init__(**_DEFAULTS | weights)

    def _act(self, observations: Observations) -> NDArray[Any]:
        weights = self.parameters
        features = self._read_features(observations)
        lasts = np.clip(features["persistence"], -1, 1 - 1e-7)
        features["two_gaps"] = features["gap_change"] ** 2 * (1 + lasts) / (1 - lasts)
        logs = {name: term.logarithm(features[name]) for name, term in _TERMS.items()}
        logs |= {f"voi_{name}": logs["voi"] * logs[name] for name in _TIMES_VOI}
        score = weights["bias"] + sum(weights[f"w_{name}"] * each for name, each in logs.items())
        return np.asarray((score > 0) & (features["voi"] > 0) & (features["demand"] <= 1), np.int8)
