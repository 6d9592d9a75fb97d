"""The base of the rules that read the built-in observation."""

from typing import ClassVar

import numpy as np

from baselines._baseline import Baseline, Observations
from goia_env import GoiaError, Models, ObservationLayout, observation_layout
from goia_env._internal import AGE_SCALE_FRAMES, Floats, Simulator

Features = dict[str, Floats]  # by name, each (N, U)


def frames_of(shown: Floats) -> Floats:
    """Return the frames up to the coming one, at least 1, from an age as a row shows it."""
    return np.asarray(1 + np.rint(AGE_SCALE_FRAMES * shown / np.maximum(1 - shown, 1e-9)))


class ReadsObservations(Baseline):
    """A baseline whose action depends on the features of the observation."""

    _features: ClassVar[tuple[str, ...]] = ()  # the features of a UE's row that it reads
    _if_missing: ClassVar[str] = ""  # what to do where the rows lack one of them

    def _layout(self, simulator: Simulator) -> ObservationLayout:
        """Return the layout that an observation model declares, or else the built-in one."""
        built_in = observation_layout(self.env_id, simulator.scenario)
        return getattr(simulator.models.observation, "layout", built_in)

    def _check(self, simulator: Simulator) -> None:
        shown = observation_layout(self.env_id, simulator.scenario).ue_features
        if missing := [name for name in self._features if name not in shown]:
            raise GoiaError(
                f"{self.name} reads each UE's {missing[0]}, which this scenario does not show. "
                f"{self._if_missing}"
            )
        layout = self._layout(simulator)
        if not (
            isinstance(layout, ObservationLayout)
            and layout == ObservationLayout(layout.ue_features)
            and set(self._features) <= set(layout.ue_features)
            and simulator.observation_space.shape == (layout.size(simulator.scenario.num_ues),)
        ):
            needed = ", ".join(["the history", *self._features])
            raise GoiaError(
                f"{self.name} reads {needed}, which it cannot find in your observation model's "
                "output. Keep the built-in layout, or name a row's features in the model's "
                "attribute layout."
            )

    def _caveats(self, models: Models) -> list[str]:
        """Return a list with a warning if a user's observation model declares no layout, or []."""
        if models.observation is None or hasattr(models.observation, "layout"):
            return []
        return ["reads your observation model's output as if it had the built-in layout and units"]

    def _acts_alike(self, one: Simulator, other: Simulator) -> bool:
        alike = one.scenario == other.scenario and self._layout(one) == self._layout(other)
        return alike and super()._acts_alike(one, other)

    def _read_features(self, observations: Observations) -> Features:
        """Return each feature of the UEs' rows by name."""
        layout = self._layout(self._attached(observations))
        rows = layout.ues(observations).astype(np.float64)
        return {name: rows[..., place] for place, name in enumerate(layout.ue_features)}

    def _last_frame(self, observations: Observations) -> Features:
        """Return each entry of the history's newest frame by name, (N, 1)."""
        layout = self._layout(self._attached(observations))
        newest = layout.network(observations)[:, 0].T[..., None]
        return dict(zip(layout.network_features, newest, strict=True))
