"""Plots learning curves, with the rewards of the best constant θ and the best baseline rule."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from agents._internal import (
    ReferenceLine,
    checkpoint_totals,
    draw_curve,
    each_run,
    read_recipe,
    require_one_recipe,
    resume_hint,
    save_curve,
    seed_folders,
    steps_done,
)
from baselines import Baseline, make_baseline
from goia_env import GoiaError, Models
from goia_env._internal import HeldFolder, write_bytes
from goia_lab._training.rivals import BEST_CONSTANT, make_rival, rules_for

# By a rule's name, the rule as tuned for each scenario that the run trains on.
Tuned = Mapping[str, Sequence[Baseline]]


def save_curves(held: HeldFolder, rules: Tuned | None = None, models: Models | None = None) -> None:
    """Save the learning curve of each training run in `held`, and their mean if it holds seeds.

    `rules` are tuned baselines, from whose rewards the reference lines are drawn.
    """
    rewards: dict[Path, dict[str, float]] = {}
    for run in each_run(held):
        if steps_done(run.path):
            rewards[run.path] = _rewards(run.path, rules or {}, models)
            save_curve(run.path, [run.path], _reference_lines(rules or {}, [rewards[run.path]]))
    if rewards and seed_folders(held.path):
        save_curve(held.path, list(rewards), _reference_lines(rules or {}, list(rewards.values())))


def plot_run(folder: Path, out: Path) -> None:
    """Write the learning curve of a run or a folder of seeds to `out`, in its suffix's format."""
    runs = seed_folders(folder) or [folder]
    require_one_recipe(runs)
    if idle := [run for run in runs if not steps_done(run)]:
        raise GoiaError(f"{idle[0]} has no training to plot. Carry on with {resume_hint(folder)}")
    recipe, rules = read_recipe(runs[0]), {}
    # A user's models are not at hand, and only that of the observation changes no rule's reward.
    if recipe.models.keys() <= {"observation"}:
        for name in (BEST_CONSTANT, *rules_for(recipe, recipe.scenario)):
            with contextlib.suppress(GoiaError):  # it cannot play one of the scenarios
                rules[name] = [*map(make_baseline(name).tuned, recipe.scenarios)]
    lines = _reference_lines(rules, [_rewards(run, rules, None) for run in runs])
    (content,) = draw_curve(runs, lines, [out.suffix[1:].lower()])
    write_bytes(out, content)


def _rewards(run: Path, rules: Tuned, models: Models | None) -> dict[str, float]:
    """Return each tuned baseline's mean reward on the episodes that score `run`'s checkpoints."""
    recipe, rewards = read_recipe(run), {}
    for name, tuned in rules.items():
        by_scenario = []
        for rule, scenario in zip(tuned, recipe.scenarios, strict=True):
            rival, own_models = make_rival(rule, recipe.env_id, scenario, models or Models())
            played = rival.apply_protocol(scenario)
            totals = checkpoint_totals(rival, played, rival.env_id, recipe, own_models)
            by_scenario.append(totals["reward"].mean)
        rewards[name] = float(np.mean(by_scenario))
    return rewards


def _reference_lines(rules: Tuned, by_run: Sequence[Mapping[str, float]]) -> list[ReferenceLine]:
    """Return a learning curve's reference lines: the best constant θ and the best other baseline.

    `by_run` has each training run's rewards by baseline name, and a line lies at their mean.
    """
    means = {name: float(np.mean([each[name] for each in by_run])) for name in rules}
    lines = []
    if BEST_CONSTANT in means:
        first, *others = rules[BEST_CONSTANT]
        which = "for each scenario" if others else f"θ = {first.parameters['theta']:.3g}"
        lines.append(ReferenceLine(f"best constant threshold, {which}", means.pop(BEST_CONSTANT)))
    if means:
        strongest = max(means, key=means.__getitem__)
        lines.append(ReferenceLine(f"strongest rule: {rules[strongest][0].name}", means[strongest]))
    return lines
