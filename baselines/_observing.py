"""The base of the rules that read the built-in observation."""

from typing import ClassVar

import numpy as np

from baselines._baseline import Baseline, Observations
from goia_env import GoiaError, observation_layout
from goia_env._internal import Floats, Simulator


class ReadsObservations(Baseline):
    _entries: ClassVar[tuple[str, ...]] = ()  # those of a UE's row that it reads
    _if_missing: ClassVar[str] = ""  # what to do where the rows lack one of them

    def _check(self, simulator: Simulator) -> None:
        if simulator.models.observation is not None:
            raise GoiaError(
                f"{self.name} reads the built-in observation. Drop the observation model."
            )
        shown = observation_layout(self.env_id, simulator.scenario).ue_features
        if missing := [entry for entry in self._entries if entry not in shown]:
            raise GoiaError(
                f"{self.name} reads each UE's {missing[0]}, which this scenario does not show. "
                f"{self._if_missing}"
            )

    def _acts_alike(self, one: Simulator, other: Simulator) -> bool:
        return one.scenario == other.scenario and super()._acts_alike(one, other)

    def _read_entries(self, observations: Observations) -> list[Floats]:
        """Each of `_entries`, (N, U)."""
        layout = observation_layout(self.env_id, self._attached(observations).scenario)
        rows = layout.ues(observations)
        return [rows[..., layout.ue_features.index(e)].astype(np.float64) for e in self._entries]
