"""Rules for `GoiaSchedule-v0`, which weigh the UEs by what the network knows of them."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from baselines._baseline import Observations, Parameter
from baselines._observing import Features, ReadsObservations, frames_of
from baselines._per_ue import log_step
from baselines._search import Axis
from goia_env import Scenario, load_scenario
from goia_env._internal import SCHEDULE, Floats, ScenarioLike


def _ages(scenario: Scenario, features: Features) -> Floats:
    """Return the frames from each UE's last delivery to the coming one, (N, U), at least 1.

    A grant that met no reading counts too, or an idle UE would keep its turn for ever. On a twin it
    does not, since the error stays.
    """
    return frames_of(features["delivery_age" if scenario.has_twin else "served_age"])


def _as_actions(weights: Floats) -> NDArray[np.float32]:
    """Scale each world's weights (N, U) so that the largest is 1, which keeps the schedule."""
    return np.asarray(weights / np.maximum(weights.max(axis=1, keepdims=True), 1e-300), np.float32)


class MaxAge(ReadsObservations):
    """Maximum age first: the UEs are served by falling age of their last delivery, if they fit."""

    name = "max_age"
    env_id = SCHEDULE
    _features = ("demand", "delivery_age", "served_age")

    def __init__(self) -> None:
        super().__init__()

    def _act(self, observations: Observations) -> NDArray[Any]:
        scenario, features = (
            self._attached(observations).scenario,
            self._read_features(observations),
        )
        ages, demands = (
            _ages(scenario, features),
            np.rint(features["demand"] * scenario.num_pull_res),
        )
        worlds, weights = np.arange(len(ages)), np.zeros_like(ages)
        free = np.full(len(ages), float(scenario.num_pull_res))
        for ues in np.argsort(-ages, axis=1, kind="stable").T:
            fits = (demands[worlds, ues] > 0) & (demands[worlds, ues] <= free)
            weights[worlds, ues] = fits * ages[worlds, ues]
            free -= fits * demands[worlds, ues]
        return _as_actions(weights)


class Whittle(ReadsObservations):
    """Whittle's index for a drifting twin or the age: a UE's weight is σ̂² · n (n + 1) at the age n.

    σ̂ and V̂ are the network's estimates of the UE's step size and V, and count as 1 without a
    drifting twin. The index assumes a squared error. A twin's error saturates, so other powers do
    better there.

    Args:
        step_power: the power of σ̂, or "best".
        age_power: the power of n (n + 1), or "best".
        voi_power: the power of a further factor V̂, or "best".
    """

    name = "whittle"
    env_id = SCHEDULE
    _axes: ClassVar[Mapping[str, Axis]] = {
        "step_power": Axis(-2.0, 4.0, guess=2.0),
        "age_power": Axis(-1.0, 2.0, guess=1.0),
        "voi_power": Axis(-1.0, 3.0),
    }
    _features = ("delivery_age", "served_age")

    def __init__(
        self, step_power: Parameter = 2.0, age_power: Parameter = 1.0, voi_power: Parameter = 0.0
    ) -> None:
        super().__init__(step_power=step_power, age_power=age_power, voi_power=voi_power)

    def _act(self, observations: Observations) -> NDArray[Any]:
        scenario, features = (
            self._attached(observations).scenario,
            self._read_features(observations),
        )
        ages, powers = _ages(scenario, features), self.parameters
        weights = (ages * (ages + 1)) ** powers["age_power"]
        if "step_estimate" in features:
            weights *= np.exp(powers["step_power"] * log_step(scenario, features["step_estimate"]))
            weights *= np.maximum(features["voi_estimate"], 1e-9) ** powers["voi_power"]
        return _as_actions(weights)


class Pull(Whittle):
    """Pure pull: the push slots go to the pull, and every grant is direct.

    It schedules as `Whittle` does, or on a field with `scheduler="twin"`, which ignores the powers.

    Args:
        step_power: as for `Whittle`.
        age_power: likewise.
        voi_power: likewise.
    """

    name = "pull"
    _unused = (
        *("push", "capture_db", "replicas", "polled_res", "polling", "push_threshold"),
        "direct_grants",
    )

    def apply_protocol(self, scenario: ScenarioLike = "paper", **fields: Any) -> Scenario:
        """Give the scenario's push slots to the pull.

        Args:
            scenario: a preset's name, a file, a mapping or a `Scenario`.
            **fields: scenario fields to override, before the slots are moved.

        Returns:
            The scenario that this baseline plays.
        """
        return super().apply_protocol(load_scenario(scenario, **fields))

    def _protocol_on(self, fields: Mapping[str, Any]) -> Mapping[str, Any]:
        slots = {"push_slots": 0, "pull_slots": fields["push_slots"] + fields["pull_slots"]}
        return slots | ({"scheduler": "twin"} if fields["voi_model"] == "field" else {})
