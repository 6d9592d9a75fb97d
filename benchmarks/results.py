"""Train the agents, print the tables of docs/results.md, and draw its learning curves.

Finished runs under --out are reused, and stopped ones carry on. Each task's figures are saved
there too, so the tasks can be measured one at a time.
"""

import argparse
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from results_page import Measured, draw_curves, tables

import baselines
from agents import load_agent
from agents._internal import (
    checkpoint_scores,
    read_log,
    read_recipe,
    seed_folders,
    steps_done,
    untrained_agent,
)
from agents._settings import _PAIRINGS
from goia_env import load_scenario, observation_layout
from goia_env._internal import ADMISSION, THRESHOLD, UE_THRESHOLD, write_text
from goia_lab import evaluate
from goia_lab._cli import main as goia
from goia_lab._report.rows import objective_metric
from goia_lab._training.rivals import (
    ADAPTIVE,
    BEST_CONSTANT,
    COVER,
    DENSITY,
    INDEX,
    LOC_THRESHOLD,
    LOG_LINEAR,
)

SEEDS, ALGORITHM_SEEDS = 5, 2
ORACLE, BOUND = "poia:theta=0", "bound"
LOCAL = {"PPO, local": "policy=local"}
MISSES = ("peb_miss_rate", "rate_miss_rate")


class Task(NamedTuple):
    preset: str
    env_id: str
    rules: Sequence[str]
    reference: str | None = None  # a policy, or the BOUND on the twin's error
    fields: Mapping[str, str] = {}
    variants: Mapping[str, str] = {}  # further agents: their label, and their --hyper
    guests: Mapping[str, str] = {}  # further agents: their label, and the task that trains them
    audit: bool = False


TASKS = {
    "field": Task("field", ADMISSION, [DENSITY, COVER, LOG_LINEAR]),
    "field-ue-threshold": Task("field", UE_THRESHOLD, [LOC_THRESHOLD]),
    "twin": Task("twin", ADMISSION, [DENSITY, INDEX], BOUND, variants=LOCAL),
    "twin-ue-threshold": Task("twin", UE_THRESHOLD, [LOC_THRESHOLD], BOUND),
    "paper": Task("paper", THRESHOLD, [ADAPTIVE], "genie"),
    "bursty": Task("bursty", THRESHOLD, [ADAPTIVE], "genie"),
    "factory": Task("factory", THRESHOLD, [ADAPTIVE], "genie"),
    "drift": Task("drift", THRESHOLD, [ADAPTIVE], ORACLE),
    "admission": Task("paper", ADMISSION, [DENSITY], ORACLE, variants=LOCAL, audit=True),
    "verified": Task(
        "paper",
        ADMISSION,
        [DENSITY],
        ORACLE,
        {"delivery": "verified"},
        guests={"PPO, trained under assumed delivery": "admission"},
    ),
    "isac": Task("isac", ADMISSION, [DENSITY], ORACLE, audit=True),
    "hall": Task("hall", ADMISSION, [DENSITY], ORACLE),
    "ue-threshold": Task("paper", UE_THRESHOLD, [LOC_THRESHOLD], ORACLE),
}


def trained_runs(folder: Path, task: Task, *options: str, seeds: int = SEEDS) -> list[Path]:
    start = ["--scenario", task.preset, "--env", task.env_id, "--seeds", str(seeds), *options]
    start += [f"--set={name}={value}" for name, value in task.fields.items()]
    runs = seed_folders(folder)
    if runs and all(steps_done(run) >= read_recipe(run).steps for run in runs):
        return runs
    arguments = ["--resume"] if folder.exists() else [*start, "--out"]
    if status := goia(["train", "--episodes", "0", *arguments, str(folder)]):
        sys.exit(status)
    return seed_folders(folder)


def agents_of(name: str, out: Path) -> Iterator[tuple[str, list[Path]]]:
    task = TASKS[name]
    runs = trained_runs(out / name, task)
    reach = load_agent(runs[0]).reach
    yield "PPO" if reach is None else f"PPO, {reach}", runs
    for label, hyper in task.variants.items():
        yield label, trained_runs(out / f"{name}-{hyper}", task, "--hyper", hyper)
    for label, other in task.guests.items():
        yield label, trained_runs(out / other, TASKS[other])


def measure(name: str, out: Path, episodes: int) -> Measured:
    task, agents = TASKS[name], dict(agents_of(name, out))
    scenario = load_scenario(task.preset, **task.fields)
    lead, recipes = objective_metric(scenario), [*map(read_recipe, next(iter(agents.values())))]

    def figures(role: str, policies: Sequence[Any], **fields: Any) -> dict[str, Any]:
        results = evaluate(policies, scenario, episodes, audit=task.audit, **fields)
        misses = {each: np.mean([getattr(one, each) or 0 for one in results]) for each in MISSES}
        return {
            "role": role,
            "parameters": results[0].parameters,
            "notes": results[0].note,
            "values": [each.episode_values[lead].tolist() for each in results],
            "misses": misses if task.audit else {},
        }

    policies = {"untrained": figures("untrained", [untrained_agent(recipes[0], None)])}
    for role, rule in [("constant", BEST_CONSTANT), *(("rule", each) for each in task.rules)]:
        label = rule.partition(":")[0]
        policies[label] = figures(role, [rule])
        tuned = baselines.BASELINES[label](**policies[label]["parameters"])
        # On the same episodes as the agents' checkpoints.
        scores = (checkpoint_scores(tuned, recipe, None) for recipe in recipes)
        policies[label]["checkpoint_rewards"] = [each.reward for each in scores]
    for label, runs in agents.items():
        policies[label] = figures("guest" if label in task.guests else "agent", runs)
        policies[label]["curves"] = [*map(curve_of, runs)]
    reference = None
    if task.reference == BOUND:
        reference = float(baselines.twin_error_bound(scenario))
    elif task.reference is not None:
        exact = {"scheduler": "exact"} if task.reference == ORACLE else {}
        reference = float(np.mean(figures("reference", [task.reference], **exact)["values"]))
    title = ", ".join([f"`{task.preset}`", *task.fields.values()])
    return Measured(title, task.env_id, lead, policies, reference)


def curve_of(run: Path) -> list[tuple[int, float]]:
    return [(row.steps, row.checkpoint_reward) for row in read_log(run).log]


def measure_algorithms(out: Path, episodes: int) -> dict[str, dict[str, list[float]]]:
    """By id and algorithm, the VoI of each seed."""
    figures: dict[str, dict[str, list[float]]] = {}
    for algo, env_id in _PAIRINGS:
        task = Task("paper" if observation_layout(env_id).ue_features else "bursty", env_id, [])
        runs = trained_runs(out / f"{env_id}-{algo}", task, "--algo", algo, seeds=ALGORITHM_SEEDS)
        row = figures.setdefault(f"`{env_id}` on `{task.preset}`", {})
        row[algo] = sorted(each.voi for each in evaluate(runs, episodes=episodes))
    return figures


def main() -> None:
    names = [*TASKS, "algorithms"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="*", choices=names, default=names, help="to measure anew")
    parser.add_argument("--out", type=Path, default=Path("runs/results"))
    parser.add_argument("--episodes", type=int, default=2000)
    parser.add_argument("--plot", type=Path, default=Path("docs/images/learning_curves.png"))
    arguments = parser.parse_args()
    if arguments.episodes < 2:
        parser.error("an interval needs --episodes of at least 2")
    out, episodes = arguments.out, arguments.episodes
    for name in arguments.tasks:
        found = measure(name, out, episodes) if name in TASKS else measure_algorithms(out, episodes)
        write_text(out / f"{name}.json", json.dumps(found))
    files = {name: out / f"{name}.json" for name in names}
    saved = {name: json.loads(file.read_bytes()) for name, file in files.items() if file.exists()}
    algorithms = saved.pop("algorithms", {})
    measured = {name: Measured(*each) for name, each in saved.items()}
    print(*tables(measured, algorithms), sep="\n\n")
    draw_curves(measured, arguments.plot)


if __name__ == "__main__":
    main()
