"""The central rule, which reads all UEs' rows and is the rival of a central agent."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from baselines._baseline import Observations, Parameter
from baselines._observing import ReadsObservations
from baselines._per_ue import lasting_value
from baselines._search import Axis
from goia_env._internal import ADMISSION


class Fill(ReadsObservations):
    """Central admission: UEs push by falling V · σ^-`power` / Q_u, until they need `load` · Q REs.

    σ is the step size of a drifting twin's error, and counts as 1 elsewhere. The load is above 1
    since some pushes collide.

    Args:
        load: the admitted UEs' demands over the Q pull REs, or "best".
        power: how much more a slow process counts, or "best".
    """

    name = "fill"
    env_id = ADMISSION
    is_central = True
    _home = "twin"
    _axes: ClassVar[Mapping[str, Axis]] = {
        "load": Axis(high=8.0, fine=1.0, guess=1.5),
        "power": Axis(-1.0, 5.0, fine=1.0, guess=0.55),
    }
    _features = ("voi", "demand")

    def __init__(self, load: Parameter = 1.5, power: Parameter = 0.55) -> None:
        super().__init__(load=load, power=power)

    def _act(self, observations: Observations) -> NDArray[Any]:
        scenario, parameters = self._attached(observations).scenario, self.parameters
        features = self._read_features(observations)
        demand = features["demand"]  # a share of Q
        worth = lasting_value(scenario, features, parameters["power"]) * (demand <= 1)
        order = np.argsort(-worth / np.maximum(demand, 1e-9), axis=1)
        fits = np.take_along_axis(demand, order, axis=1).cumsum(axis=1) <= parameters["load"]
        admitted = np.zeros(order.shape, np.int8)
        np.put_along_axis(admitted, order, fits, axis=1)
        return np.asarray(admitted * (worth > 0))
