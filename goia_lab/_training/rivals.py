"""The tuned rules beside which a run is judged."""

import dataclasses

from goia_env import Models, Scenario, observation_layout

BEST_CONSTANT = "goia:theta=best"
ADAPTIVE = "adaptive:offered=best"
COVER = "cover:base=best,slope=best,power=best"
INDEX = "index:base=best,slope=best,power=best"
DENSITY = "density:base=best,slope=best"
LOC_THRESHOLD = "loc_threshold:base=best,slope=best"
# Each per-UE rule with the entries of a row that it reads, the strongest first.
_PER_UE_RULES = {
    COVER: {"demand", "area"},
    INDEX: {"demand", "step_size"},
    DENSITY: {"demand"},
    LOC_THRESHOLD: {"loc_demand"},
}


def rules_for(env_id: str, scenario: Scenario) -> list[str]:
    """Those that may beat the best constant, knowing no more than an agent on `env_id`."""
    entries = set(observation_layout(env_id, scenario).ue_features)
    rules = [rule for rule, read in _PER_UE_RULES.items() if read <= entries][:1]
    load_changes = len(scenario.load_levels) > 1 and scenario.push != "oracle"
    return [ADAPTIVE, *rules] if load_changes else rules


def for_rules(models: Models | None) -> Models:
    """An observation model is written for the agent's id, and the rules read the built-in one."""
    return dataclasses.replace(models or Models(), observation=None)
