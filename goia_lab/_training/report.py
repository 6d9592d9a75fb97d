"""The table that ends a training run, and the spread across training seeds."""

import dataclasses
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from agents import Agent, load_agent
from agents._checkpoint import dispensable
from agents._curve import Level, draw_curve, reward_axis
from agents._files import EVALUATION_FILE, SPREAD_FILE
from agents._progress import read_log, steps_done
from agents._recipe import Recipe, read_recipe
from agents._runs import each_run, seed_folders
from agents._trainer import checkpoint_scores, untrained_agent
from baselines import GOIA, make_baseline
from goia_env import GoiaError, Models
from goia_env._internal import ADMISSION, UE_THRESHOLD, HeldFolder, write_text
from goia_lab._evaluate import evaluate
from goia_lab._report.rows import FORMAT_VERSION, lead_name
from goia_lab._report.statistics import Interval, mean_with_interval
from goia_lab._results import Evaluation, Result, paired

BEST_CONSTANT, UNTRAINED = "goia:theta=best", "untrained"
_BASELINES = ("goia", "goca", "poia", "viba", BEST_CONSTANT)
# Their options would take longer to search for than the rest of the table.
_PER_UE_RULES = {
    (ADMISSION, "voi"): "density",
    (ADMISSION, "twin_error"): "index",
    (UE_THRESHOLD, "voi"): "loc_threshold",
}
_MAX_EPISODES, _MIN_EPISODES, _FRAMES = 1000, 10, 100_000


@dataclasses.dataclass(frozen=True)
class Spread:
    """One figure of each training seed's agent, all measured on the same episodes."""

    mean: float
    ci95: Interval | None  # Student's, over the seeds
    lowest: float
    highest: float

    @classmethod
    def of(cls, figures: Sequence[float]) -> "Spread":
        return cls(*mean_with_interval(np.array(figures)), min(figures), max(figures))

    def __str__(self) -> str:
        form = number_form(self.mean)
        estimate = estimate_text(self.mean, self.ci95, form)
        return f"{estimate}, from {self.lowest:{form}} to {self.highest:{form}}"


def number_form(typical: float) -> str:
    return ".5f" if 0 < abs(typical) < 0.5 else ".3f"


def estimate_text(mean: float, interval: Interval | None, form: str) -> str:
    reach = "" if interval is None else f" +/- {interval[1] - mean:{form.lstrip('+')}}"
    return f"{mean:{form}}{reach}"


def report(held: HeldFolder, episodes: int | None, models: Models | None) -> str:
    """Evaluate a run or its seeds beside the baselines, save the figures, and describe them."""
    seeds, models = seed_folders(held.path), models or Models()
    recipes = [read_recipe(run) for run in seeds or [held.path]]
    agents = {f"agent {run.name}": load_agent(run) for run in seeds}
    evaluation, notes = _compare(
        agents or {"agent": load_agent(held.path)}, recipes[0], episodes, models
    )
    own, by_label = evaluation.results[: len(recipes)], {each.policy: each for each in evaluation}
    with dispensable():
        write_text(held.path / EVALUATION_FILE, evaluation.to_json())
    constant = by_label.get(BEST_CONSTANT)
    draw_curves(held, constant and constant.parameters["theta"], models)
    lines = ["", str(evaluation), *notes, ""]
    if seeds:
        lines.append(_save_spread(held.path, recipes, own))
    else:
        log = read_log(held.path)
        lines.append(
            f"The agent is the best checkpoint of {held.path}: step {log.best.steps:,} of "
            f"{log.steps:,}."
        )
    for label, rival in ((UNTRAINED, "the untrained policy"), (BEST_CONSTANT, "the best constant")):
        if label in by_label:
            lines.append(_verdict(own, by_label[label], rival, recipes[0]))
    return "\n".join(lines)


def draw_curves(held: HeldFolder, theta: float | None = None, models: Models | None = None) -> None:
    """Each run's learning curve, with the best constant `theta` on its checkpoint episodes."""
    for run in each_run(held):
        constant = None
        if theta is not None:
            scores = checkpoint_scores(GOIA(theta), read_recipe(run.path), _for_rules(models))
            constant = Level(f"best constant, θ = {theta:.3g}", scores.reward, scores.half_width)
        if steps_done(run.path):
            draw_curve(run, constant)


def _for_rules(models: Models | None) -> Models:
    """An observation model is written for the agent's id, and the rules read the built-in one."""
    return dataclasses.replace(models or Models(), observation=None)


def _compare(
    agents: Mapping[str, Agent], recipe: Recipe, episodes: int | None, models: Models
) -> tuple[Evaluation, list[str]]:
    scenario = recipe.scenario
    if episodes is None:
        episodes = min(max(_FRAMES // scenario.frames_per_episode, _MIN_EPISODES), _MAX_EPISODES)
    untrained = {UNTRAINED: untrained_agent(recipe, models)}
    own = evaluate({**agents, **untrained}, scenario, episodes, models=models)
    others: list[Result] = []
    notes = []
    for name in _rivals(recipe):
        try:
            rival = {name: make_baseline(name)}  # a folder may have the same name
            others += evaluate(rival, scenario, episodes, models=_for_rules(models))
        except GoiaError as problem:  # as when a user's model overrides its protocol
            notes.append(f"{name} is left out. {problem}")
        if name in _PER_UE_RULES.values():
            notes.append(f"{name} plays its default options. Tuned, it may do better.")
    return dataclasses.replace(own, results=paired([*own[:-1], *others, own[-1]])), notes


def _rivals(recipe: Recipe) -> Iterator[str]:
    yield from _BASELINES
    if len(recipe.scenario.load_levels) > 1 and recipe.scenario.push != "oracle":
        yield "adaptive:offered=best"
    if rule := _PER_UE_RULES.get((recipe.env_id, lead_name(recipe.scenario))):
        yield rule


def _verdict(own: Sequence[Result], rival: Result, label: str, recipe: Recipe) -> str:
    """By the reward, which is what the agent was trained for, paired by episode."""
    name, sign = reward_axis(recipe)
    gains = np.mean([each.episode_values["reward"] for each in own], axis=0)
    gain, interval = mean_with_interval(gains - rival.episode_values["reward"])
    clear = interval is not None and interval[0] * interval[1] > 0
    verdict = ("better" if gain > 0 else "worse") if clear else "no clear difference"
    form = f"+{number_form(rival.reward)}"
    shown = estimate_text(sign * gain, interval and (0, sign * gain + interval[1] - gain), form)
    share = f" ({sign * gain / abs(rival.reward):+.1%})" if rival.reward else ""
    return f"Against {label}, {name}: {shown}{share}, {verdict}."


def _save_spread(folder: Path, recipes: Sequence[Recipe], results: Sequence[Result]) -> str:
    lead = lead_name(recipes[0].scenario)
    document = {"format_version": FORMAT_VERSION, "seeds": [each.seed for each in recipes]}
    for name in dict.fromkeys(["voi", lead]):
        by_seed = [getattr(result, name) for result in results]
        spread = Spread.of(by_seed)
        document |= {f"{name}_by_seed": by_seed, name: dataclasses.asdict(spread)}
    with dispensable():
        write_text(folder / SPREAD_FILE, json.dumps(document, indent=2) + "\n")
    title = "VoI" if lead == "voi" else "The twin's error"
    unequal = " They were trained for different numbers of steps." * (
        len({each.steps for each in recipes}) > 1
    )
    return f"{title} over {len(recipes)} training seeds: {spread}.{unequal}"
