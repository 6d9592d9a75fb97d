"""Every policy on the same traffic."""

from __future__ import annotations

from typing import Any

from goia_env import base_seed
from goia_env._internal import ModelsLike, ScenarioLike, as_models, whole_number
from goia_lab._policies.contender import (
    Contender,
    common_scenario,
    make_contender,
    play,
    refuse_environments,
)
from goia_lab._policies.loading import Policies, load_policies
from goia_lab._report.rows import with_columns
from goia_lab._report.statistics import episode_values, estimates
from goia_lab._results import Evaluation, Result, make_result, metric_columns, paired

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
            protocol switches are applied for it alone. A pair `(policy, models)`, or the text
            "POLICY@FILE.py:NAME", gives a policy models of its own. "LABEL=POLICY" labels one.
        scenario: by default the one that the agents among them were trained on, else "paper".
        episodes: episode k is episode 0 of the world `base_seed("evaluation", seed) + k`.
        seed: chooses the episodes, and those on which a "best" parameter is searched for.
        models: replacements for built-in stages, for every policy.
        audit: also measure how often a scheduled UE really misses ε or its rate.
        threads: the most threads to use. No result depends on it.
        **fields: scenario fields to override.

    Returns:
        A `Result` for each policy, in the order asked.
    """
    refuse_environments(scenario, fields)
    episodes = whole_number("episodes", episodes, 1, MAX_EPISODES)
    base_seed("evaluation", seed)
    entries = load_policies(policies, models)
    metrics = metric_columns(each.models for each in entries)
    common = common_scenario(entries, scenario, fields)
    checked = [make_contender(entry, common) for entry in entries]
    results = [
        _result(each.tuned(seed), metrics, episodes, seed, audit=audit, threads=threads)
        for each in checked
    ]
    return Evaluation(paired(results), common, episodes, int(seed), as_models(models).names())


def _result(
    contender: Contender, metrics: list[str], episodes: int, seed: int, **settings: Any
) -> Result:
    (totals,) = play([contender], episodes, seed, **settings)
    values = episode_values(totals)
    return make_result(
        with_columns(estimates(totals), metrics),
        policy=contender.label,
        env_id=contender.env_id,
        parameters=contender.parameters,
        protocol=contender.protocol,
        note="\n".join(contender.all_notes()),
        models=contender.models.names(),
        episode_voi=values["voi"],
        episode_values=values,
    )
