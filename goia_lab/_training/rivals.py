"""The tuned rules beside which a run is judged."""

import dataclasses

from goia_env import Models, Scenario, observation_layout

BEST_CONSTANT = "goia:theta=best"
ADAPTIVE = "adaptive:offered=best"
COVER = "cover:base=best,slope=best,power=best"
INDEX = "index:base=best,slope=best,power=best"
DENSITY = "density:base=best,slope=best"
LOC_THRESHOLD = "loc_threshold:base=best,slope=best"
LOG_LINEAR = "log_linear"  # as tuned for the preset: a search of its weights takes minutes
# The per-UE rules for a row that has these features, the richest row first.
_PER_UE_RULES = (
    ({"demand", "area"}, [COVER, LOG_LINEAR]),
    ({"demand", "step_size"}, [INDEX]),
    ({"demand"}, [DENSITY]),
    ({"loc_demand"}, [LOC_THRESHOLD]),
)


def rules_for(env_id: str, scenario: Scenario) -> list[str]:
    """Return the specs of the rules that know no more than an agent on `env_id`."""
    features = set(observation_layout(env_id, scenario).ue_features)
    rules = next((list(rules) for read, rules in _PER_UE_RULES if read <= features), [])
    load_changes = len(scenario.load_levels) > 1 and scenario.push != "oracle"
    return [ADAPTIVE, *rules] if load_changes else rules


def for_rules(models: Models | None) -> Models:
    """Return `models` without the observation model, which is written for the agent's id."""
    return dataclasses.replace(models or Models(), observation=None)
