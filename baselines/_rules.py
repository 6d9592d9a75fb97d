"""Rules beyond the paper, for an honest comparison with a learned policy."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines._baseline import Baseline, Observations, Parameter, box_actions
from baselines._paper import GOIA
from baselines._search import Axis
from goia_env import GoiaError, Models, Scenario, observation_layout
from goia_env._internal import (
    ADMISSION,
    FIELDS,
    UE_THRESHOLD,
    Floats,
    ModelsLike,
    Simulator,
    named_draws,
)


class _ReadsObservations(Baseline):
    def _check(self, simulator: Simulator) -> None:
        if simulator.models.observation is not None:
            raise GoiaError(
                f"{self.name} reads the built-in observation. Drop the observation model."
            )

    def _acts_alike(self, one: Simulator, other: Simulator) -> bool:
        return one.scenario == other.scenario and super()._acts_alike(one, other)

    def _ue_features(self, observations: Observations, *names: str) -> list[Floats]:
        layout = observation_layout(self.env_id, self._attached(observations).scenario)
        rows = layout.ues(observations)
        return [rows[..., layout.ue_features.index(name)].astype(np.float64) for name in names]


class _ReadsWorlds(Baseline):
    def __init__(self) -> None:
        super().__init__()

    def _acts_alike(self, one: Simulator, other: Simulator) -> bool:
        return False

    def _worlds(self, observations: Observations) -> Simulator:
        if self._simulator is None or len(observations) != len(self._simulator.everyone):
            raise GoiaError(
                f"{self.name} needs one observation for each world of its own environment. Use "
                "policy.make_env(...), policy.make_vec(...) or policy.attach(env)."
            )
        return self._simulator


class Random(_ReadsWorlds):
    """A new uniform θ in each frame, drawn from the world's seed."""

    name = "random"

    def _act(self, observations: Observations) -> NDArray[Any]:
        keys = self._worlds(observations).state.key
        return box_actions(named_draws(keys, "random policy", (1,), normal=False))


class Genie(_ReadsWorlds):
    """A bound, not a policy: it reads the hidden load and plays that load's best constant θ.

    It bounds the rules for one common θ when nothing carries over from one frame to the next.
    """

    name = "genie"
    note = "The genie is a bound, not a policy: it reads the hidden load."

    def _note_on(self, scenario: Scenario, models: Models) -> str:
        if scenario.voi_model != "uniform":
            where = "under drift"
        elif models.traffic is not None:
            where = "with a traffic model"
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
    """What `Adaptive` knows of a push rule. `gain` and `growth` follow the best constant θ."""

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


class Adaptive(_ReadsObservations):
    """Estimates the load from the idle, singleton and collided counts, and sets θ from it.

    A Bayesian filter over the frames in the observation estimates n, the number of UEs with an
    observation. It knows U, P and the push rule, but not the load's levels. Under plain ALOHA, θ
    then lets `offered` · P · (n/P)^¼ of them push: more UEs justify more attempts, since those that
    get through are worth more. Under capture that number is larger and grows faster. Under IRSA it
    hardly grows, and stays below the load at which decoding collapses.
    """

    name = "adaptive"
    _axes: ClassVar[Mapping[str, Axis]] = {"offered": Axis(high=2.0)}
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
        if scenario.voi_model != "uniform" or models.traffic is not None:
            return "adaptive assumes that V is uniform, which it is not here."
        return ""

    def _act(self, observations: Observations) -> NDArray[Any]:
        scenario = self._attached(observations).scenario
        access = _ACCESS[scenario.push](scenario)
        load = self._estimate_load(observations, scenario, access)[:, None]
        return box_actions(
            1 - self.parameters["offered"] * access.gain * load ** (access.growth - 1)
        )

    def _estimate_load(
        self, observations: Observations, scenario: Scenario, access: _Access
    ) -> Floats:
        """The posterior mean of n / P, (N,)."""
        most = scenario.num_ues / scenario.num_push_res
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
        log_likelihood *= scenario.num_push_res / access.copies**0.5
        belief = np.ones((len(loads), len(observations)), np.float32)
        # Unlike sum, cumsum adds in one order, so a world's action does not depend on its batch.
        for likelihood in np.exp(np.maximum(log_likelihood, -50)):
            belief *= likelihood
            belief *= (1 - self._JUMP_PROBABILITY) / belief.cumsum(axis=0)[-1]
            belief += self._JUMP_PROBABILITY / len(loads)
        return np.asarray((belief * loads).cumsum(axis=0, dtype=np.float64)[-1])


_LINEAR_AXES = {"base": Axis(), "slope": Axis(power=3)}


class Density(_ReadsObservations):
    """Per-UE admission by value against cost: a UE pushes when V > `base` + `slope` · Q_u."""

    name = "density"
    env_id = ADMISSION
    _axes: ClassVar[Mapping[str, Axis]] = _LINEAR_AXES

    def __init__(self, base: Parameter = 0.0, slope: Parameter = 0.03) -> None:
        super().__init__(base=base, slope=slope)

    def _act(self, observations: Observations) -> NDArray[Any]:
        pull_res, parameters = self._attached(observations).scenario.num_pull_res, self.parameters
        voi, demand = self._ue_features(observations, "voi", "demand")
        return _admit(voi, demand, pull_res, parameters)


class Index(_ReadsObservations):
    """Admission for the twin: a UE pushes when V · σ^-`power` > `base` + `slope` · Q_u.

    σ is the step size of the UE's error. Correcting a slow process pays for longer, so its V counts
    for more. With `power` 0 this is `Density`.
    """

    name = "index"
    env_id = ADMISSION
    _axes: ClassVar[Mapping[str, Axis]] = {
        "base": Axis(power=2),
        "slope": Axis(power=3),
        "power": Axis(high=2.0),
    }

    def __init__(
        self, base: Parameter = 0.02, slope: Parameter = 0.024, power: Parameter = 0.7
    ) -> None:
        super().__init__(base=base, slope=slope, power=power)

    def _check(self, simulator: Simulator) -> None:
        super()._check(simulator)
        if simulator.scenario.objective != "twin":
            raise GoiaError(
                "index reads each UE's step size, which is shown only under objective='twin'. "
                "Use the scenario twin, or the baseline density."
            )

    def _act(self, observations: Observations) -> NDArray[Any]:
        scenario, parameters = self._attached(observations).scenario, self.parameters
        voi, demand, scaled = self._ue_features(observations, "voi", "demand", "step_size")
        least, most = np.log([scenario.drift_step_min, scenario.drift_step_max])
        worth = voi * np.exp(-parameters["power"] * (least + scaled * (most - least)))
        return _admit(worth, demand, scenario.num_pull_res, parameters)


def _admit(
    worth: Floats, demand: Floats, pull_res: int, parameters: Mapping[str, float]
) -> NDArray[np.int8]:
    """Who is worth the price of its REs, and fits into a frame. `demand` is a share of Q."""
    worth_it = worth > parameters["base"] + parameters["slope"] * demand * pull_res
    return (worth_it & (demand <= 1)).astype(np.int8)


class LocThreshold(_ReadsObservations):
    """Per-UE thresholds that the network can set by itself: θ = `base` + `slope` · Q_loc.

    Q_loc is that of the UE's last successful push. A UE not yet heard gets θ = `base`.
    """

    name = "loc_threshold"
    env_id = UE_THRESHOLD
    _axes: ClassVar[Mapping[str, Axis]] = _LINEAR_AXES

    def __init__(self, base: Parameter = 0.3, slope: Parameter = 0.02) -> None:
        super().__init__(base=base, slope=slope)

    def _note_on(self, scenario: Scenario, models: Models) -> str:
        if scenario.localization == "none":
            return "Nobody is located, so loc_threshold's slope has no effect: its θ is constant."
        return ""

    def _act(self, observations: Observations) -> NDArray[Any]:
        pull_res, parameters = self._attached(observations).scenario.num_pull_res, self.parameters
        (loc_demand,) = self._ue_features(observations, "loc_demand")
        return box_actions(parameters["base"] + parameters["slope"] * loc_demand * pull_res)
