"""`evaluate`, which compares policies on the same held-out episodes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from baselines import BASELINES, Baseline
from goia_env import Scenario, base_seed
from goia_env._internal import (
    ModelsLike,
    ScenarioLike,
    Totals,
    accounting,
    as_models,
    joined,
    play_episodes,
)
from goia_lab._policies.arguments import checked_episodes, refuse_misplaced
from goia_lab._policies.loading import LoadedPolicy, Policies, load_policies
from goia_lab._policies.tested_policy import PolicyUnderTest, common_scenario, prepare_policy
from goia_lab._report.statistics import episode_values, estimates
from goia_lab._results import Evaluation, Result, metric_columns, paired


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
    common, prepared = prepare(policies, scenario, models, fields)
    results = compare(prepared, episodes, seed, audit=audit, threads=threads)
    return Evaluation(results, common, episodes, int(seed), as_models(models).names())


def prepare(
    policies: Policies, scenario: ScenarioLike | None, models: ModelsLike, fields: Mapping[str, Any]
) -> tuple[Scenario, list[PolicyUnderTest]]:
    """Load the policies of one table; return their common scenario, and each ready to play it."""
    entries = load_policies(policies, models, scenario)
    common = common_scenario(entries, scenario, fields)
    if len(accountings(entries, common)) > 1:
        common = common.replace(delivery="verified")
    return common, [prepare_policy(entry, common) for entry in numbered(entries)]


def numbered(entries: Sequence[LoadedPolicy]) -> list[LoadedPolicy]:
    """Return the policies with a number after each repeated label, as in "PPO (2)"."""
    by_label: dict[str, LoadedPolicy] = {}
    for entry in entries:
        label, number = entry.label, 1
        while label in by_label:
            label = f"{entry.label} ({(number := number + 1)})"
        by_label[label] = entry._replace(label=label)
    return [*by_label.values()]


def accountings(entries: Sequence[LoadedPolicy], common: Scenario) -> set[str]:
    """Return the meanings, "assumed" or "verified", that an unset `delivery` has for `entries`.

    The rows of one table share one accounting, so they are all "verified" if there are two.
    """
    if common.delivery is not None:
        return set()
    return {
        accounting(played, entry.models)
        for entry in entries
        for _, policy, *_ in entry.seeds or [entry]
        for played in (
            common,
            policy.apply_protocol(common) if isinstance(policy, Baseline) else common,
        )
    }


def compare(
    prepared: Sequence[PolicyUnderTest], episodes: int, seed: int, **options: Any
) -> tuple[Result, ...]:
    """Evaluate each policy, and return its `Result`, with its differences from the first policy.

    All play the same held-out episodes. `options`, such as `audit`, go to `play_episodes`.
    """
    metric_columns(each.models for each in prepared)  # which refuses a name that is taken
    return paired([play(tested, episodes, seed, **options) for tested in prepared])


def play(tested: PolicyUnderTest, episodes: int, seed: int, **options: Any) -> Result:
    """Tune any parameters given as "best", play the held-out episodes, and return the result."""
    tested, first, totals = tested.tuned(seed), base_seed("evaluation", seed), []
    for one in tested.members:
        # Only a user's actions are checked.
        policy = one.policy if type(one.policy) in BASELINES.values() else one
        with one.named_in_errors():
            played = one.scenario, one.env_id, first, episodes
            totals.append(play_episodes(policy, *played, models=one.models, **options))
    return _result(tested, *totals)


def _result(tested: PolicyUnderTest, *totals: Totals) -> Result:
    """Return the `Result` of a policy from the metrics' sums of each of its training seeds."""
    return Result(
        policy=tested.label,
        env_id=tested.env_id,
        parameters=tested.parameters,
        protocol=tested.protocol,
        note="\n".join(tested.all_notes()),
        models=tested.models.names(),
        delivery=accounting(tested.scenario, tested.models),
        clipped_share=tested.clipped_share,
        metrics=estimates(*totals),
        episode_values=episode_values(*totals),
        latency_counts={
            name.partition(".")[2]: joined([each[name] for each in totals]).top.sum(axis=0)
            for name, tally in totals[0].items()
            if tally.metric.kind == "percentile"
        },
        seeds=tuple(map(_result, tested.seeds, totals)),
    )
