"""The base of the rules that read the built-in observation."""

from typing import ClassVar

import numpy as np

from baselines._baseline import Baseline, Observations
from goia_env import GoiaError, observation_layout
from goia_env._internal import Floats, Simulator

Features = dict[str, Floats]  # by name, each (N, U)


class ReadsObservations(Baseline):
    """A baseline whose action depends on the features of the observation."""

    _features: ClassVar[tuple[str, ...]] = ()  # the features of a UE's row that it reads
    _if_missing: ClassVar[str] = ""  # what to do where the rows lack one of them

    def _check(self, simulator: Simulator) -> None:
        if simulator.models.observation is not None:
            raise GoiaError(
                f"{self.name} reads the built-in observation. Drop the observation model."
            )
        shown = observation_layout(self.env_id, simulator.scenario).ue_features
        if missing := [name for name in self._features if name not in shown]:
            raise GoiaError(
                f"{self.name} reads each UE's {missing[0]}, which this scenario does not show. "
                f"{self._if_missing}"
            )

    def _acts_alike(self, one: Simulator, other: Simulator) -> bool:
        return one.scenario == other.scenario and super()._acts_alike(one, other)

    def _read_features(self, observations: Observations) -> Features:
        """Return each feature of the UEs' rows by name."""
        layout = observation_layout(self.env_id, self._attached(observations).scenario)
        rows = layout.ues(observations).astype(np.float64)
        return {name: rows[..., place] for place, name in enumerate(layout.ue_features)}
