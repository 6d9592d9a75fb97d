"""Every policy on the same traffic."""

from __future__ import annotations

from typing import Any

from goia_env import base_seed
from goia_env._internal import ModelsLike, ScenarioLike, as_models, whole_number
from goia_lab._loading import Policies, load_policies
from goia_lab._policies import Contender, common_scenario, make_contender, play, refuse_environments
from goia_lab._results import Evaluation, Result, check_metric_names, make_result, paired
from goia_lab._statistics import episode_values, estimates

MAX_EPISODES = 10_000_000


def evaluate(
    policies: Policies,
    scenario: ScenarioLike | None = None,
    episodes: int = 1000,
    seed: int = 0,
    *,
    models: ModelsLike = None,
    audit: bool = False,
    threads: int | None = None,
    **fields: Any,
) -> Evaluation:
    """Play each policy, with deterministic actions, on the same held-out episodes.

    Args:
        policies: a list, or a mapping from labels. A policy is a baseline or its name
            ("goia:theta=best"), a run's folder, "pretrained:NAME", or any object with the
            `predict` of a Stable-Baselines3 model. Such an object plays its `env_id`, else the id
            that fits its `action_space`, else GoiaThreshold-v0. "FILE.py:NAME", "MODULE:NAME" and
            a model's ".zip" load such an object, which runs code from that file. A baseline's
            protocol switches are applied for it alone.
        scenario: by default the one that the agents among them were trained on, else "paper".
        episodes: episode k is episode 0 of the world `base_seed("evaluation", seed) + k`.
        seed: chooses the episodes, and those on which a "best" parameter is searched for.
        models: replacements for built-in stages.
        audit: also measure how often a scheduled UE really misses ε or its rate.
        threads: the most threads to use. No result depends on it.
        **fields: scenario fields to override.

    Returns:
        A `Result` for each policy, in the order asked.
    """
    refuse_environments(scenario, fields)
    episodes = whole_number("episodes", episodes, 1, MAX_EPISODES)
    base_seed("evaluation", seed)
    names = as_models(models).names()
    check_metric_names(names)
    loaded = load_policies(policies)
    common = common_scenario(loaded, scenario, fields)
    checked = [make_contender(label, policy, common, models) for label, policy in loaded]
    results = [
        _result(
            each.tuned(seed, models), episodes, seed, models=models, audit=audit, threads=threads
        )
        for each in checked
    ]
    return Evaluation(paired(results), common, episodes, int(seed), names)


def _result(contender: Contender, episodes: int, seed: int, **settings: Any) -> Result:
    (totals,) = play([contender], episodes, seed, **settings)
    values = episode_values(totals)
    return make_result(
        estimates(totals),
        policy=contender.label,
        env_id=contender.env_id,
        parameters=contender.parameters,
        protocol=contender.protocol,
        note="\n".join(contender.notes),
        episode_voi=values["voi"],
        episode_values=values,
    )
