"""`evaluate`, which compares policies on the same held-out episodes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from goia_env._internal import METRICS, ModelsLike, ScenarioLike, as_models
from goia_lab._policies.arguments import checked_episodes, refuse_misplaced
from goia_lab._policies.loading import Policies, load_policies
from goia_lab._policies.playing import Played, play
from goia_lab._policies.seed_group import PolicyOrGroup, SeedGroup, prepare_policy_or_group
from goia_lab._policies.tested_policy import common_scenario
from goia_lab._report.rows import with_columns
from goia_lab._report.statistics import episode_values
from goia_lab._report.warnings import notes_after_playing, warning_notes
from goia_lab._results import Evaluation, Result, make_result, metric_columns, paired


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
            a model's ".zip" load such an object, which runs code from that file. Scenario fields
            that a baseline sets apply to it alone. A pair `(policy, models)`, or the text
            "POLICY@FILE.py:NAME", gives a policy models of its own. "LABEL=POLICY" labels one.
            `Seeds`, or a folder of runs or ".zip" files, is one policy of several trainings.
        scenario: a preset's name, a file, a mapping or a `Scenario`. By default it is the one
            that the agents in `policies` were trained on, else "paper". A task's id gives its
            scenario, and its environment id to any policy that declares none.
        episodes: the number of episodes for each policy. Episode k is episode 0 of the world
            `base_seed("evaluation", seed) + k`.
        seed: chooses the episodes, and those on which a "best" parameter is searched for.
        models: replacements for built-in stages, for every policy.
        audit: also measure how often a scheduled UE really misses ε or its rate.
        threads: the most threads to use. No result depends on it.
        **fields: scenario fields to override.

    Returns:
        An `Evaluation`, which holds a `Result` for each policy in the order asked.

    Raises:
        GoiaError: if an argument is invalid, or a policy cannot play the scenario.
    """
    refuse_misplaced(evaluate, fields)
    episodes = checked_episodes(episodes, seed)
    entries = load_policies(policies, models, scenario)
    common = common_scenario(entries, scenario, fields)
    prepared = [prepare_policy_or_group(entry, common) for entry in entries]
    results = compare(prepared, episodes, seed, audit=audit, threads=threads)
    return Evaluation(results, common, episodes, int(seed), as_models(models).names())


def compare(
    prepared: Sequence[PolicyOrGroup], episodes: int, seed: int, **options: Any
) -> tuple[Result, ...]:
    """Evaluate each policy, and return its `Result`, with its differences from the first policy.

    All play the same held-out episodes. `options`, such as `audit`, go to `play_episodes`.
    """
    metrics = metric_columns(each.models for each in prepared)
    played = [play(tested, episodes, seed, **options) for tested in prepared]
    # A class's metric, like a user's, may be counted for some of the policies only.
    by_class = (name for each in played for name in each.totals[0] if name not in METRICS)
    names = [name + suffix for name in by_class for suffix in ("", "_ci95")]
    return paired([_result(each, list(dict.fromkeys([*metrics, *names]))) for each in played])


def _result(played: Played, columns: list[str]) -> Result:
    """Build the `Result` of an evaluated policy from its metric sums.

    `columns` names further metrics to include, which are None where this policy lacks them.
    """
    tested, warnings, values = played.tested, played.warnings(), episode_values(*played.totals)
    notes = [
        *tested.notes,
        *notes_after_playing(tested.label, tested.env_id, played.search_notes(), played.clipped()),
        *warning_notes([(tested.label, warnings)]),
    ]
    seeds: list[Result] = []
    if isinstance(tested, SeedGroup):
        for member, totals in zip(tested.members, played.totals, strict=True):
            seeds.append(_result(Played(member, [totals]), columns))
    return make_result(
        with_columns(played.metrics(), columns),
        policy=tested.label,
        env_id=tested.env_id,
        parameters=tested.parameters,
        protocol=tested.protocol,
        note="\n".join(notes),
        models=tested.models.names(),
        episode_voi=values["voi"],
        episode_values=values,
        cautions=warnings,
        seeds=tuple(seeds),
    )
