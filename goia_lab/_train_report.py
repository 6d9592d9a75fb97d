"""The table that ends a training run, and the spread across training seeds."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from agents import Agent, load_agent
from agents._checkpoint import read_progress
from agents._recipe import read_recipe
from agents._train import EVALUATION_FILE
from goia_env import Models
from goia_env._internal import ADMISSION, UE_THRESHOLD, write_text
from goia_lab._evaluate import evaluate
from goia_lab._results import Evaluation, Result, paired
from goia_lab._statistics import Interval, mean_with_interval
from goia_lab._tables import FORMAT_VERSION

BEST_CONSTANT = "goia:theta=best"
SPREAD_FILE = "spread.json"
_BASELINES = ("goia", "goca", "poia", "viba", BEST_CONSTANT)
# Their two parameters would take longer to search for than the rest of the table.
_PER_UE_RULES = {ADMISSION: "density", UE_THRESHOLD: "loc_threshold"}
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
        interval = "" if self.ci95 is None else f" +/- {self.ci95[1] - self.mean:.3f}"
        return f"{self.mean:.3f}{interval}, from {self.lowest:.3f} to {self.highest:.3f}"


def report(folder: Path, runs: Sequence[Path], episodes: int | None, models: Models | None) -> str:
    """Evaluate the runs beside the baselines, save the figures in `folder`, and describe them."""
    alone = list(runs) == [folder]
    agents = {"agent" if alone else f"agent {run.name}": load_agent(run) for run in runs}
    evaluation = _compare(agents, episodes, models or Models())
    write_text(folder / EVALUATION_FILE, evaluation.to_json())
    own = evaluation.results[: len(runs)]
    constant = next(result for result in evaluation if result.policy == BEST_CONSTANT)
    lines = ["", str(evaluation), ""]
    if alone:
        progress = read_progress(folder)
        assert progress is not None
        lines.append(
            f"The agent is the best checkpoint of {folder}: step {progress.best.steps:,} of "
            f"{progress.steps:,}."
        )
    else:
        spread = Spread.of([result.voi for result in own])
        _write_spread(folder, runs, own, spread)
        lines.append(f"VoI over {len(runs)} training seeds: {spread}.")
    if "reward" in evaluation.models:
        reward = np.mean([result.reward for result in own])
        lines.append(
            f"Its reward is {reward:.3f}; the best constant theta's is {constant.reward:.3f}."
        )
    elif constant.voi > 0:
        share = np.mean([result.voi for result in own]) / constant.voi
        lines.append(f"It earns {share:.1%} of the VoI of the best constant theta.")
    return "\n".join(lines)


def _compare(agents: Mapping[str, Agent], episodes: int | None, models: Models) -> Evaluation:
    first = next(iter(agents.values()))
    scenario = first.scenario
    if episodes is None:
        episodes = min(max(_FRAMES // scenario.frames_per_episode, _MIN_EPISODES), _MAX_EPISODES)
    names = list(_BASELINES)
    if len(scenario.load_levels) > 1 and scenario.push == "fsa":
        names.append("adaptive:offered=best")
    if first.env_id in _PER_UE_RULES:
        names.append(_PER_UE_RULES[first.env_id])
    own = evaluate(agents, scenario, episodes, models=models)
    # An observation model is written for the agent's id, and the rules read the built-in one.
    others = evaluate(
        names, scenario, episodes, models=dataclasses.replace(models, observation=None)
    )
    return dataclasses.replace(own, results=paired([*own, *others]))


def _write_spread(
    folder: Path, runs: Sequence[Path], results: Sequence[Result], spread: Spread
) -> None:
    document = {
        "format_version": FORMAT_VERSION,
        "seeds": [read_recipe(run).seed for run in runs],
        "voi_by_seed": [result.voi for result in results],
        "voi": dataclasses.asdict(spread),
    }
    write_text(folder / SPREAD_FILE, json.dumps(document, indent=2) + "\n")
