"""Chooses and sets up the baselines against which a trained agent is compared."""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from agents._internal import Recipe
from baselines import Adaptive, Baseline
from goia_env import GoiaError, Models, ObservationLayout, Scenario, World, observation_layout
from goia_env._internal import ADMISSION, SCHEDULE

BEST_CONSTANT = "goia:theta=best"
POLL = "poll:theta=best"
ADAPTIVE = "adaptive:offered=best"
BAYES = "bayes:offered=best,growth=best"
COVER = "cover:base=best,slope=best,power=best"
INDEX = "index:base=best,slope=best,power=best"
DENSITY = "density:base=best,slope=best"
LOOKAHEAD = "lookahead:base=best,slope=best,ahead=best"
LOC_THRESHOLD = "loc_threshold:base=best,slope=best"
LOG_LINEAR_BIAS = "log_linear:bias=best"  # a search of all its weights takes minutes
TURNED = "turned:refresh=best"
BARRING = "barring:best"
THRESHOLD_ALOHA = "threshold_aloha:probability=best,age=best"
FILL = "fill:load=best"
# An agent meets the rules of the first line whose features its UEs' rows have.
_PER_UE_RULES = (
    ({"served_age"}, ["max_age", "whittle"]),
    ({"demand", "area"}, [COVER, LOG_LINEAR_BIAS]),
    ({"demand", "step_size"}, [INDEX]),
    ({"demand", "gap_m"}, [TURNED, LOOKAHEAD]),
    ({"demand", "waited"}, [BARRING, DENSITY]),
    ({"demand"}, [DENSITY]),
    ({"loc_demand"}, [LOC_THRESHOLD]),
)
# These models cannot read what an observation model keeps in `world.memory`.
_BLIND_TO_MEMORY = {"observation", "field", "path_gain"}


def rules_for(recipe: Recipe, scenario: Scenario) -> list[str]:
    """Return the baselines that use only what a run's agent observes, as policy texts.

    An example is "adaptive:offered=best". The constant threshold is not among them. Only a central
    agent meets the central rule, `fill`.
    """
    features = set(observation_layout(recipe.env_id, scenario).ue_features)
    rules = next((list(rules) for read, rules in _PER_UE_RULES if read <= features), [])
    if recipe.env_id == SCHEDULE:  # its push has a fixed θ
        by_gain = scenario.voi_model == "field" and scenario.has_direct_grants
        return [*rules, "pull"] if by_gain else rules
    if recipe.env_id == ADMISSION and scenario.objective == "age":
        rules.append(THRESHOLD_ALOHA)
    if recipe.reach == "central":
        rules.append(f"{FILL},power=best" if "step_size" in features else FILL)
    load_changes = len(scenario.load_levels) > 1 and scenario.push != "oracle"
    return [ADAPTIVE, BAYES, *rules] if load_changes else rules


def polls_for(scenario: Scenario) -> list[str]:
    """Return the polling baselines to compare an agent with, as texts such as "poll:theta=best".

    The list is empty if the scenario already polls on every push RE.
    """
    if not scenario.num_contended_res:
        return []
    by_gain = scenario.voi_model == "field" and scenario.polling != "gain"
    return [POLL, f"{POLL},polling=gain"] if by_gain else [POLL]


def make_rival(
    rule: Baseline, env_id: str, scenario: Scenario, models: Models
) -> tuple[Baseline, Models]:
    """Return a baseline and its models, set up to face the same world as an agent on `env_id`.

    A user's observation model can change the dynamics through `world.memory`, so it runs for the
    baseline too, which still reads the built-in observation. That model expects the observations of
    `env_id`, so a baseline that sets one θ is moved to that id. Raise `GoiaError` if the baseline
    cannot play with those observations.
    """
    if models.observation is None or models.names().keys() <= _BLIND_TO_MEMORY:
        return rule, dataclasses.replace(models, observation=None)
    layout = observation_layout(env_id, scenario)
    # Under admission the history does not hold the θ that `adaptive` needs.
    lacks_theta = isinstance(rule, Adaptive) and env_id == ADMISSION
    not_weights = env_id == SCHEDULE and rule.env_id != SCHEDULE
    if (
        lacks_theta
        or not_weights
        or observation_layout(env_id, rule.apply_protocol(scenario)) != layout
    ):
        raise GoiaError("It cannot run your observation model, on which your others may depend.")
    run_only = _RunOnly(models.observation, models.names()["observation"], layout)
    moved = rule._on_id(env_id) if layout.ue_features else rule
    return moved, dataclasses.replace(models, observation=run_only)


class _RunOnly:
    """Calls an observation model for its side effects, and returns the built-in observation."""

    def __init__(self, model: Callable[..., object], name: str, layout: ObservationLayout) -> None:
        self._model, self.__qualname__, self.layout = model, name, layout

    def __call__(self, world: World, builtin: NDArray[np.float32]) -> NDArray[np.float32]:
        self._model(world, builtin.copy())
        return builtin
