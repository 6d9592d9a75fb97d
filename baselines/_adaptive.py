"""Rules that estimate a hidden load from the push REs, and set one θ to match."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines._baseline import Baseline, Observations, Parameter, box_actions
from baselines._observing import ReadsObservations
from baselines._search import Axis
from goia_env import GoiaError, Models, Scenario, observation_layout
from goia_env._internal import Floats, Simulator


class _Access(NamedTuple):
    """The constants by which `Adaptive` turns its load estimate into θ, under one push rule.

    They are fitted so that θ follows the best constant θ at each load.
    """

    copies: float = 1.0  # the mean number that a contender sends
    gain: float = 1.0
    growth: float = 0.25


def _irsa(scenario: Scenario) -> _Access:
    copies = sum(count * chance for count, chance in enumerate(scenario.replicas, 1))
    return _Access(copies, gain=copies**0.1, growth=0.25 / copies**1.5)


_ACCESS: Mapping[str, Callable[[Scenario], _Access]] = {
    "fsa": lambda _: _Access(),
    "capture": lambda _: _Access(gain=1.5, growth=0.6),
    "irsa": _irsa,
}


class Adaptive(ReadsObservations):
    """Estimates the load from the idle, singleton and collided counts, and sets θ from it.

    A Bayesian filter over the frames in the observation estimates n, the number of UEs with an
    observation. It knows U, P and the push rule, but not the load's levels. Under plain ALOHA, θ
    then lets `offered` · P · (n/P)^¼ of them push: more UEs justify more attempts, since those that
    get through are worth more. Under capture that number is larger and grows faster. Under IRSA it
    hardly grows, and stays below the load at which decoding collapses. With polling, n and P count
    only the UEs and the REs that are not polled.

    Args:
        offered: the attempts per push RE to aim at when n = P, or "best".
    """

    name = "adaptive"
    _axes: ClassVar[Mapping[str, Axis]] = {"offered": Axis(high=3.0)}
    _GRID = np.linspace(0, 1, 24, dtype=np.float32)[:, None]

    def __init__(self, offered: Parameter = 0.48) -> None:
        super().__init__(offered=offered)

    def _check(self, simulator: Simulator) -> None:
        super()._check(simulator)
        if simulator.scenario.push not in _ACCESS:
            raise GoiaError(
                f"{self.name} reads the load from collisions, and does not fit "
                f"push={simulator.scenario.push!r}. It needs push='fsa', 'capture' or 'irsa'."
            )

    def _note_on(self, scenario: Scenario, models: Models) -> str:
        if models.push is not None:
            return f"{self.name} aims at the load that suits plain ALOHA, not your push model."
        ranges = {each.scenario.value_range for each in scenario.classes()} or {
            scenario.value_range
        }
        if scenario.voi_model != "uniform" or models.traffic is not None or ranges != {(0, 1)}:
            return f"{self.name} assumes that V is uniform on [0, 1], which it is not here."
        return ""

    def _act(self, observations: Observations) -> NDArray[Any]:
        scenario = self._attached(observations).scenario
        if not scenario.num_contended_res or scenario.num_ues <= scenario.polled_res:
            return box_actions(np.zeros((len(observations), 1)))  # nobody can collide
        access, parameters = _ACCESS[scenario.push](scenario), self.parameters
        most = (scenario.num_ues - scenario.polled_res) / scenario.num_contended_res
        shares, jump = self._prior(scenario, most)
        loads = most * shares
        belief = self._belief(observations, scenario, access, loads, jump)
        belief *= loads ** parameters.get("caution", 0)
        # Unlike sum, cumsum adds in one order, so a world's action does not depend on its batch.
        load = (belief * loads).cumsum(axis=0, dtype=np.float64)[-1] / belief.cumsum(axis=0)[-1]
        growth = access.growth + parameters.get("growth", 0)
        return box_actions(1 - parameters["offered"] * access.gain * load[:, None] ** (growth - 1))

    def _prior(self, scenario: Scenario, most: float) -> tuple[NDArray[Any], float]:
        """Return the possible shares of active UEs, (L, 1), and the chance of a fresh draw."""
        least = min(1 / most, 1) / 10
        return least ** (1 - self._GRID), 0.05

    def _belief(
        self,
        observations: Observations,
        scenario: Scenario,
        access: _Access,
        loads: Floats,
        jump: float,
    ) -> NDArray[np.float32]:
        """Return the chance that n / P is each of `loads` in the coming frame, (L, N)."""
        frames = observation_layout(self.env_id, scenario).network(observations)
        idle, singleton, collided, theta = frames.T[:4, ::-1, None].copy()  # (frames, 1, N)
        # The packets on an RE are nearly Poisson. A frame of zeros tells nothing.
        rate = loads * (access.copies * np.maximum(1 - theta, 1e-5))
        log_likelihood = collided * np.log(np.maximum(1 - (1 + rate) * np.exp(-rate), 1e-15))
        log_likelihood += singleton * np.log(loads) - (idle + singleton) * rate
        log_likelihood -= log_likelihood.max(axis=1, keepdims=True)
        # Copies come in bunches, so their REs tell less than independent ones would.
        log_likelihood *= scenario.num_contended_res / access.copies**0.5
        belief = np.ones((len(loads), len(observations)), np.float32)
        for likelihood in np.exp(np.maximum(log_likelihood, -50)):
            belief *= likelihood
            belief *= (1 - jump) / belief.cumsum(axis=0)[-1]
            belief += jump / len(loads)
        return belief


class Bayes(Adaptive):
    """`Adaptive` for a network that knows the load's levels, and how often it switches.

    Args:
        offered: the attempts per push RE to aim at when n = P, or "best".
        growth: what is added to the power with which the attempts follow n, or "best".
        caution: each level's chance is weighted by n to this power, or "best". Overload costs more
            than idle REs, so the estimate should lean high.
    """

    name = "bayes"
    _axes: ClassVar[Mapping[str, Axis]] = {
        **Adaptive._axes,
        "growth": Axis(-0.5, 0.5),
        "caution": Axis(-1.0, 2.0, guess=0.3),
    }

    def __init__(
        self, offered: Parameter = 0.56, growth: Parameter = 0.0, caution: Parameter = 0.3
    ) -> None:
        Baseline.__init__(self, offered=offered, growth=growth, caution=caution)

    def _prior(self, scenario: Scenario, most: float) -> tuple[NDArray[Any], float]:
        levels = np.maximum(scenario.load_levels, 1e-3)[:, None] * scenario.arrival_probability
        # A switch goes to another level, so it is like a fresh draw that is a little more common.
        return levels, scenario.load_switch_probability * len(levels) / max(len(levels) - 1, 1)
