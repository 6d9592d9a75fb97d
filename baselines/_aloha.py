"""Rules for readings that wait and for the age of information: who pushes, and who holds back."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from baselines._baseline import Baseline, Observations, Parameter
from baselines._per_ue import PRICE_AXES, Density
from baselines._rules import ReadsWorlds
from baselines._search import Axis
from goia_env import GoiaError, Scenario
from goia_env._internal import ADMISSION, Floats, Simulator, by_ue, named_draws

_CHANCE = Axis(fine=0.01, guess=0.05, is_whole=True)


def _coins(simulator: Simulator) -> Floats:
    """Draw a uniform number for each UE, (N, U), which the world's seed and the frame fix."""
    return named_draws(simulator.state.key, "aloha", (simulator.scenario.num_ues,), normal=False)


def _can_wait(scenario: Scenario) -> bool:
    """Tell whether a reading will probably still be there in the frame after its own."""
    keeps_its_place = scenario.queue_size > 1 or scenario.arrival_probability < 0.5
    return scenario.deadline_frames != 1 and keeps_its_place


class Aloha(ReadsWorlds):
    """Slotted ALOHA: a UE with a reading pushes with the chance `probability`, whatever its V.

    Args:
        probability: that chance, or "best".
    """

    name = "aloha"
    env_id = ADMISSION
    _axes: ClassVar[Mapping[str, Axis]] = {"probability": _CHANCE}

    def __init__(self, probability: Parameter = "best") -> None:
        Baseline.__init__(self, probability=probability)

    def _act(self, observations: Observations) -> NDArray[Any]:
        coins = _coins(self._worlds(observations))
        return np.asarray(coins < self.parameters["probability"], np.int8)


class ThresholdAloha(Aloha):
    """ALOHA in which a UE stays silent until its age of information is at least `age` frames.

    Args:
        probability: the chance of a push from then on, or "best".
        age: that threshold, or "best".
    """

    name = "threshold_aloha"
    _axes: ClassVar[Mapping[str, Axis]] = {
        "probability": _CHANCE,
        "age": Axis(high=1000.0, fine=10.0, guess=10.0),
    }

    def __init__(self, probability: Parameter = "best", age: Parameter = "best") -> None:
        Baseline.__init__(self, probability=probability, age=age)

    def _act(self, observations: Observations) -> NDArray[Any]:
        is_old = self._worlds(observations).ages() >= self.parameters["age"]
        return np.asarray(super()._act(observations) * is_old)


class Backoff(Density, ReadsWorlds):
    """`Density` with binary exponential backoff: each lost push halves that reading's chance.

    Args:
        base: the part of the bar that every UE must pass, or "best".
        slope: the price of one pull RE, or "best".
    """

    name = "backoff"
    _home = "alarms"

    def __init__(self, base: Parameter = 0.043, slope: Parameter = 0.0026) -> None:
        Baseline.__init__(self, base=base, slope=slope)

    def _check(self, simulator: Simulator) -> None:
        super()._check(simulator)
        if not simulator.scenario.has_queues:
            raise GoiaError(
                "backoff holds back a reading that has collided, and here no reading waits. Set "
                "deadline_frames above 1, or use the baseline density."
            )

    def _acts_alike(self, one: Simulator, other: Simulator) -> bool:
        return False

    def _act(self, observations: Observations) -> NDArray[Any]:
        simulator = self._worlds(observations)
        chances = 0.5**simulator.state.lost_pushes  # which each UE counts for itself
        return np.asarray(super()._act(observations) * (_coins(simulator) < chances))


class Barring(Density):
    """Access barring: the bar of `Density` rises after a frame with many collisions.

    A UE pushes when V > `base` + `slope` · Q_u + `gain` · max(c + `carry` · v - `floor`, 0). Here
    c and v are the last frame's `collided` and `voi`. That clears the way for a storm's retries.
    A new reading that can wait meets a bar higher by `hold`, which spreads a storm's first frame.

    Args:
        base: the part of the bar that every UE must pass, or "best".
        slope: the price of one pull RE, or "best".
        floor: the level from which the bar rises, or "best".
        gain: how steeply it rises, or "best".
        carry: how much the VoI just delivered counts as a sign of a storm, or "best".
        hold: that extra bar, or "best".
    """

    name = "barring"
    _home = "alarms"
    _axes: ClassVar[Mapping[str, Axis]] = {
        "base": PRICE_AXES["base"]._replace(guess=0.0345),
        "slope": PRICE_AXES["slope"]._replace(guess=0.00265),
        "floor": Axis(guess=0.27, is_whole=True),
        "gain": Axis(high=10.0, fine=0.5, guess=0.28),
        "carry": Axis(-1.0, 5.0, fine=1.0, guess=1.4),
        "hold": Axis(guess=0.54, is_whole=True),
    }

    def __init__(
        self,
        base: Parameter = 0.0345,
        slope: Parameter = 0.00265,
        floor: Parameter = 0.27,
        gain: Parameter = 0.28,
        carry: Parameter = 1.4,
        hold: Parameter = 0.54,
    ) -> None:
        options = {"floor": floor, "gain": gain, "carry": carry, "hold": hold}
        Baseline.__init__(self, base=base, slope=slope, **options)

    def _price(self, scenario: Scenario, demand: Floats, observations: Observations) -> Floats:
        last, parameters = self._last_frame(observations), self.parameters
        storm = last["collided"] + parameters["carry"] * last["voi"]
        barred = parameters["gain"] * np.maximum(storm - parameters["floor"], 0)
        if scenario.has_queues:
            is_new = self._read_features(observations)["waited"] == 0
            barred = barred + parameters["hold"] * by_ue(scenario, _can_wait) * is_new
        return np.asarray(super()._price(scenario, demand, observations) + barred)
