"""Rules beyond the paper that set one θ for all UEs."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines._baseline import Baseline, Observations, Parameter, box_actions
from baselines._observing import ReadsObservations
from baselines._paper import GOIA
from baselines._search import Axis
from goia_env import GoiaError, Models, Scenario, observation_layout
from goia_env._internal import FIELDS, Floats, ModelsLike, Simulator, named_draws


class ReadsWorlds(Baseline):
    """A baseline that reads the simulator's state, such as the key of a world's random draws."""

    def __init__(self) -> None:
        super().__init__()

    def _acts_alike(self, one: Simulator, other: Simulator) -> bool:
        return False

    def _worlds(self, observations: Observations) -> Simulator:
        """Return the attached simulator. Raise unless there is one observation per world."""
        if self._simulator is None or len(observations) != len(self._simulator.everyone):
            raise GoiaError(
                f"{self.name} needs one observation for each world of its own environment. Use "
                "policy.make_env(...), policy.make_vec(...) or policy.attach(env)."
            )
        return self._simulator


class Random(ReadsWorlds):
    """Plays a new uniform θ in each frame, drawn from the world's seed."""

    name = "random"

    def _act(self, observations: Observations) -> NDArray[Any]:
        keys = self._worlds(observations).state.key
        return box_actions(named_draws(keys, "random policy", (1,), normal=False))


class Genie(ReadsWorlds):
    """A bound, not a policy: it reads the coming frame's load and plays that load's best θ.

    It bounds the rules for one common θ when nothing carries over from one frame to the next. The
    bound is loose, since no policy can know that the load has just switched.
    """

    name = "genie"
    note = "The genie is a bound, not a policy: it reads the hidden load."

    def _note_on(self, scenario: Scenario, models: Models) -> str:
        if scenario.voi_model != "uniform" or scenario.has_queues:
            where = "where a V or a reading carries over from frame to frame"
        elif models.traffic is not None:
            where = "with a traffic model"
        elif scenario.placement == "clustered":
            where = "with clusters, whose places a policy can learn within an episode"
        elif scenario.localization == "tracked":
            where = "under tracking, where one frame's fixes help the next"
        else:
            return Genie.note
        return f"The genie reads the hidden load, but is no bound {where}."

    def _search(self, scenario: Scenario, seed: int, models: ModelsLike) -> dict[str, float]:
        steady = scenario.replace(load_switch_probability=FIELDS["load_switch_probability"].default)
        return {
            self._theta_name(load): GOIA("best")
            .tuned(steady.replace(load_levels=(load,)), seed=seed, models=models)
            .theta
            for load in scenario.load_levels
            if self._theta_name(load) not in self._asked
        }

    @staticmethod
    def _theta_name(load: float) -> str:
        return f"theta_at_load_{load:g}"

    def _act(self, observations: Observations) -> NDArray[Any]:
        simulator, parameters = self._worlds(observations), self.parameters
        by_level = [parameters[self._theta_name(load)] for load in simulator.scenario.load_levels]
        return box_actions(np.array(by_level)[simulator.state.load_level, None])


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
    _JUMP_PROBABILITY = 0.05

    def __init__(self, offered: Parameter = 0.48) -> None:
        super().__init__(offered=offered)

    def _check(self, simulator: Simulator) -> None:
        super()._check(simulator)
        if simulator.scenario.push not in _ACCESS:
            raise GoiaError(
                f"adaptive reads the load from collisions, and does not fit "
                f"push={simulator.scenario.push!r}. It needs push='fsa', 'capture' or 'irsa'."
            )

    def _note_on(self, scenario: Scenario, models: Models) -> str:
        if models.push is not None:
            return "adaptive aims at the load that suits plain ALOHA, not your push model."
        ranges = {each.scenario.value_range for each in scenario.classes()} or {
            scenario.value_range
        }
        if scenario.voi_model != "uniform" or models.traffic is not None or ranges != {(0, 1)}:
            return "adaptive assumes that V is uniform on [0, 1], which it is not here."
        return ""

    def _act(self, observations: Observations) -> NDArray[Any]:
        scenario = self._attached(observations).scenario
        if not scenario.num_contended_res or scenario.num_ues <= scenario.polled_res:
            return box_actions(np.zeros((len(observations), 1)))  # nobody can collide
        access = _ACCESS[scenario.push](scenario)
        load = self._estimate_load(observations, scenario, access)[:, None]
        return box_actions(
            1 - self.parameters["offered"] * access.gain * load ** (access.growth - 1)
        )

    def _estimate_load(
        self, observations: Observations, scenario: Scenario, access: _Access
    ) -> Floats:
        """Return the posterior mean of n / P, the UEs with an observation per push RE, (N,)."""
        most = (scenario.num_ues - scenario.polled_res) / scenario.num_contended_res
        least = min(most, 1) / 10
        loads = least * (most / least) ** self._GRID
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
        # Unlike sum, cumsum adds in one order, so a world's action does not depend on its batch.
        for likelihood in np.exp(np.maximum(log_likelihood, -50)):
            belief *= likelihood
            belief *= (1 - self._JUMP_PROBABILITY) / belief.cumsum(axis=0)[-1]
            belief += self._JUMP_PROBABILITY / len(loads)
        return np.asarray((belief * loads).cumsum(axis=0, dtype=np.float64)[-1])
