"""The table that ends a training run, and the spread across training seeds."""

import dataclasses
import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agents import Agent, load_agent
from agents._internal import (
    EVALUATION_FILE,
    SPREAD_FILE,
    Recipe,
    optional_write,
    read_log,
    read_recipe,
    reward_axis,
    seed_folders,
    untrained_agent,
)
from baselines import BASELINES, Baseline, make_baseline
from goia_env import GoiaError, Models, Scenario
from goia_env._internal import HeldFolder, grid_points, value_text, write_text
from goia_lab._evaluate import evaluate
from goia_lab._policies.loading import load_policies
from goia_lab._policies.tested_policy import prepare_policy
from goia_lab._report.rows import (
    FORMAT_VERSION,
    estimate_cell,
    interval_cells,
    number_format,
    objective_metric,
)
from goia_lab._report.statistics import difference_with_interval, mean_with_interval
from goia_lab._results import Evaluation, Result
from goia_lab._training.curves import save_curves
from goia_lab._training.rivals import BEST_CONSTANT, make_rival, polls_for, rules_for

UNTRAINED = "untrained"
_PAPERS_SCHEMES = ("goca:theta=best", "poia:theta=best", "viba")
_BUILT_IN_OBSERVATION = "The baselines read the built-in observation, and not your model's."
_MAX_EPISODES, _MIN_EPISODES, _FRAMES = 1000, 10, 100_000


def report(held: HeldFolder, episodes: int | None, models: Models | None) -> str:
    """Evaluate the trained agents in `held` against baselines, and return the report to print.

    The evaluation and the learning curves are saved in that folder.
    """
    seeds, models = seed_folders(held.path), models or Models()
    agents = {f"agent {run.name}": load_agent(run) for run in seeds}
    agents = agents or {"agent": load_agent(held.path)}
    recipes = [read_recipe(run) for run in seeds or [held.path]]
    recipe = recipes[0]
    policies = {**agents, UNTRAINED: untrained_agent(recipe, models)}
    first, *others = recipe.scenarios
    table, notes = _compare(policies, recipe, first, _PAPERS_SCHEMES, episodes, models)
    with optional_write(held.path / EVALUATION_FILE):
        write_text(held.path / EVALUATION_FILE, table.to_json())
    evaluations = [
        table,
        *(_compare(policies, recipe, each, (), episodes, models)[0] for each in others),
    ]
    save_curves(held, _tuned_rules(evaluations, recipe), models)
    lines = ["", str(table), *(textwrap.fill(note, 100) for note in notes), ""]
    if seeds:
        lines.append(_save_spread(held.path, recipes, table.results[: len(agents)]))
    else:
        log = read_log(held.path)
        lines.append(
            f"The agent is the best checkpoint of {held.path}: step {log.best.steps:,} of "
            f"{log.steps:,}."
        )
    for point, evaluation in zip(grid_points(dict(recipe.over)), evaluations, strict=True):
        if point:
            fields = " ".join(f"{name}={value_text(value)}" for name, value in point.items())
            lines.append(f"With {fields}{', as in the table' if evaluation is table else ''}:")
        own = evaluation.results[: len(agents)]
        lines += [_verdict(own, *rival, recipe) for rival in _rivals(evaluation, recipe)]
    return "\n".join(lines)


def _compare(
    agents: Mapping[str, Agent],
    recipe: Recipe,
    scenario: Scenario,
    schemes: Sequence[str],
    episodes: int | None,
    models: Models,
) -> tuple[Evaluation, list[str]]:
    """Evaluate `agents` and tuned baselines on a scenario; return the results and footer notes.

    `schemes` names further baselines to play. One that cannot play is left out, with a note. The
    untrained agent, which is the last of `agents`, also comes last in the results.
    """
    if episodes is None:
        episodes = min(max(_FRAMES // scenario.frames_per_episode, _MIN_EPISODES), _MAX_EPISODES)
    notes = [_BUILT_IN_OBSERVATION] if models.observation else []
    common = dataclasses.replace(models, observation=None)
    rows: dict[str, Any] = {
        name: (agent, Models(observation=models.observation)) for name, agent in agents.items()
    }
    rules = rules_for(recipe, scenario)
    with_push = BEST_CONSTANT, *rules, *polls_for(scenario), *schemes
    for name in with_push if scenario.push_slots else rules:
        try:
            rival, own = make_rival(make_baseline(name), recipe.env_id, scenario, models)
            prepare_policy(load_policies(rival, own)[0], scenario)
            rows[name] = rival, Models(observation=own.observation)
        except GoiaError as problem:  # as when a user's model overrides its protocol
            notes.append(f"{name} is left out. {problem}")
    rows[UNTRAINED] = rows.pop(UNTRAINED)
    return evaluate(rows, scenario, episodes, models=common), notes


def _tuned_rules(evaluations: Sequence[Evaluation], recipe: Recipe) -> dict[str, list[Baseline]]:
    """Return the rules for a learning curve's lines, by label, as tuned in each evaluation."""
    return {
        name: [BASELINES[name.partition(":")[0]](**each[name].parameters) for each in evaluations]
        for name in (BEST_CONSTANT, *rules_for(recipe, recipe.scenario))
        if all(name in [result.policy for result in each] for each in evaluations)
    }


def _rivals(evaluation: Evaluation, recipe: Recipe) -> Iterator[tuple[Result, str]]:
    """Yield the (result, description) pairs with which a trained agent's reward is compared.

    They are the untrained policy and, where played, the best constant θ, the best other rule and
    the best polling baseline.
    """
    for description, names in {
        "the untrained policy": [UNTRAINED],
        "the best constant": [BEST_CONSTANT],
        "the rule {}": rules_for(recipe, evaluation.scenario),
        "polling": polls_for(evaluation.scenario),
    }.items():
        if played := [result for result in evaluation if result.policy in names]:
            strongest = max(played, key=lambda result: result.reward)
            yield strongest, description.format(strongest.policy.partition(":")[0])


def _verdict(own: Sequence[Result], rival: Result, label: str, recipe: Recipe) -> str:
    """Return a sentence on whether the agents in `own` earn more than `rival`, called `label`.

    `own` has a result for each training seed. The difference's interval pairs the episodes, and
    includes the spread between those seeds.
    """
    name, sign = reward_axis(recipe)
    by_seed = np.array([each.episode_values["reward"] for each in own])
    change, interval = difference_with_interval(
        sign * by_seed, sign * rival.episode_values["reward"]
    )
    verdict = "no clear difference"
    if interval is not None and not interval[0] <= 0 <= interval[1]:
        verdict = "better" if sign * change > 0 else "worse"
    form = "+" + number_format([{"reward": rival.reward}], "reward")
    shown = estimate_cell(interval_cells(name, change, interval), name, form)
    share = f" ({change / abs(rival.reward):+.1%})" if rival.reward else ""
    return f"Against {label}, {name}: {shown}{share}, {verdict}."


def _save_spread(folder: Path, recipes: Sequence[Recipe], results: Sequence[Result]) -> str:
    """Write each training seed's VoI and objective to spread.json; return a summary sentence."""
    lead = objective_metric(recipes[0].scenario)
    document = {"format_version": FORMAT_VERSION, "seeds": [each.seed for each in recipes]}
    for name in dict.fromkeys(["voi", lead]):
        by_seed = [getattr(result, name) for result in results]
        mean, interval = mean_with_interval(np.array(by_seed))
        spread = {"mean": mean, "ci95": interval, "lowest": min(by_seed), "highest": max(by_seed)}
        document |= {f"{name}_by_seed": by_seed, name: spread}
    with optional_write(folder / SPREAD_FILE):
        write_text(folder / SPREAD_FILE, json.dumps(document, indent=2) + "\n")
    title = {"voi": "VoI", "twin_error": "The twin's error", "aoi_frames": "The age"}[lead]
    row = interval_cells(lead, mean, interval)  # the loop ended with the objective's metric
    shown = estimate_cell(row, lead, form := number_format([row], lead))
    span = f"from {min(by_seed):{form}} to {max(by_seed):{form}}"
    return f"{title} over {len(recipes)} training seeds: {shown}, {span}."
