"""The paper's scheme and its three benchmarks."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from baselines._baseline import Baseline, Observations, Parameter, box_actions
from baselines._search import Axis
from goia_env import GoiaError, Models, Scenario
from goia_env._internal import Simulator


class ConstantThreshold(Baseline):
    """A baseline that plays the same θ in every frame."""

    _axes: ClassVar[Mapping[str, Axis]] = {"theta": Axis(is_whole=True)}

    def __init__(self, theta: Parameter = 0.7) -> None:
        super().__init__(theta=theta)

    @property
    def theta(self) -> float:
        """The threshold θ: a UE pushes when its V is above it."""
        return self.parameters["theta"]

    def _act(self, observations: Observations) -> NDArray[Any]:
        return np.full((len(observations), 1), box_actions(self.theta))


class GOIA(ConstantThreshold):
    """Goal-oriented ISAC access, the paper's scheme: a constant threshold `theta`.

    Args:
        theta: the threshold θ, from 0 to 1, or "best". A UE pushes when its V is above it.
    """

    name = "goia"


class GOCA(ConstantThreshold):
    """Goal-oriented communication access: GOIA without localisation.

    Args:
        theta: the threshold θ, from 0 to 1, or "best". A UE pushes when its V is above it.
    """

    name = "goca"
    protocol: ClassVar[Mapping[str, Any]] = {"localization": "none"}
    note = "GOCA solves an easier problem: it locates nobody."

    def _note_on(self, scenario: Scenario, models: Models) -> str:
        needs_fixes = scenario.voi_model == "position" and scenario.objective == "twin"
        return "" if needs_fixes and scenario.odometry_noise_m > 0 else GOCA.note


class POIA(ConstantThreshold):
    """Push-oracle ISAC access: GOIA in which the P best contenders get through.

    Args:
        theta: the threshold θ, from 0 to 1, or "best". A UE pushes when its V is above it.
    """

    name = "poia"
    protocol: ClassVar[Mapping[str, Any]] = {"push": "oracle"}
    note = "POIA solves an easier problem: its pushes never collide."
    _unused = ("capture_db", "replicas")


class VIBA(Baseline):
    """VoI-blind access: everybody pushes, and the scheduler sees every value as 1."""

    name = "viba"
    protocol: ClassVar[Mapping[str, Any]] = {"voi_aware": False}

    def __init__(self) -> None:
        super().__init__()

    def _check(self, simulator: Simulator) -> None:
        if simulator.scenario.push == "oracle":
            raise GoiaError(
                "viba is blind to VoI, but push='oracle' picks contenders by it. Use push='fsa'."
            )

    def _act(self, observations: Observations) -> NDArray[Any]:
        return np.full((len(observations), 1), box_actions(0.0))
