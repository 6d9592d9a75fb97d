"""Rules that read the simulator's state: a random θ, and the genie."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines._baseline import Baseline, Observations, box_actions
from baselines._paper import GOIA
from goia_env import GoiaError, Models, Scenario
from goia_env._internal import FIELDS, ModelsLike, Simulator, named_draws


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
