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
from agents._progress import read_log, steps_done
from agents._recipe import read_recipe
from agents._runs import seed_folders
from agents._settings import _PAIRINGS
from agents._trainer import checkpoint_scores, untrained_agent
from goia_env import load_scenario, observation_layout
from goia_env._internal import ADMISSION, THRESHOLD, UE_THRESHOLD, write_text
from goia_lab import Result, evaluate
from goia_lab._cli import main as goia
from goia_lab._report.rows import lead_name
from goia_lab._training.rivals import BEST_CONSTANT

SEEDS, ALGORITHM_SEEDS = 5, 2
ORACLE = "poia:theta=0"
ADAPTIVE = "adaptive:offered=best"
DENSITY = "density:base=best,slope=best"
INDEX = "index:base=best,slope=best,power=best"
LOC_THRESHOLD = "loc_threshold:base=best,slope=best"
VERIFIED = {"delivery": "verified"}


class Task(NamedTuple):
    preset: str
    env_id: str
    rules: Sequence[str]
    reference: str | None  # None for the bound on the twin's error
    fields: Mapping[str, str] = {}
    variants: Mapping[str, str] = {}  # further agents: their label, and their --hyper
    guests: Mapping[str, str] = {}  # further agents: their label, and the task that trains them


TASKS = {
    "paper": Task("paper", THRESHOLD, [ADAPTIVE], "genie"),
    "bursty": Task("bursty", THRESHOLD, [ADAPTIVE], "genie"),
    "factory": Task("factory", THRESHOLD, [ADAPTIVE], "genie"),
    "drift": Task("drift", THRESHOLD, [ADAPTIVE], ORACLE),
    "admission": Task("paper", ADMISSION, [DENSITY], ORACLE),
    "verified": Task(
        "paper",
        ADMISSION,
        [DENSITY],
        ORACLE,
        VERIFIED,
        guests={"PPO trained under assumed": "admission"},
    ),
    "isac": Task("isac", ADMISSION, [DENSITY], ORACLE),
    "ue-threshold": Task("paper", UE_THRESHOLD, [LOC_THRESHOLD], ORACLE),
    "twin": Task("twin", ADMISSION, [DENSITY, INDEX], None, variants={"PPO, γ = 0": "gamma=0"}),
    "twin-ue-threshold": Task("twin", UE_THRESHOLD, [LOC_THRESHOLD], None),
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
    yield "PPO", trained_runs(out / name, task)
    for label, hyper in task.variants.items():
        yield label, trained_runs(out / f"{name}-{hyper}", task, "--hyper", hyper)
    for label, other in task.guests.items():
        yield label, trained_runs(out / other, TASKS[other])


def measure(name: str, out: Path, episodes: int) -> Measured:
    task, runs = TASKS[name], dict(agents_of(name, out))
    scenario = load_scenario(task.preset, **task.fields)
    lead = lead_name(scenario)

    def figures(role: str, policies: Sequence[Any], **fields: Any) -> dict[str, Any]:
        results = evaluate(policies, scenario, episodes, audit=True, **fields)
        values = np.array([each.episode_values[lead] for each in results])
        return {
            "role": role,
            "parameters": results[0].parameters,
            "by_episode": values.mean(axis=0).tolist(),
            "by_seed": values.mean(axis=1).tolist(),
            "misses": [_mean(results, each) for each in ("peb_miss_rate", "rate_miss_rate")],
        }

    policies = {
        "untrained": figures("untrained", [untrained_agent(read_recipe(runs["PPO"][0]), None)])
    }
    curves = {label: list(map(curve_of, own)) for label, own in runs.items()}
    for role, rule in [("constant", BEST_CONSTANT), *(("rule", each) for each in task.rules)]:
        label = rule.partition(":")[0]
        policies[label] = figures(role, [rule])
        tuned = baselines.BASELINES[label](**policies[label]["parameters"])
        # On the same episodes as the agents' checkpoints.
        scores = (checkpoint_scores(tuned, read_recipe(run), None) for run in runs["PPO"])
        policies[label]["checkpoint_rewards"] = [each.reward for each in scores]
    policies |= {label: figures("agent", own) for label, own in runs.items()}
    if task.reference is not None:
        exact = {"scheduler": "exact"} if task.reference == ORACLE else {}
        policies[task.reference] = figures("reference", [task.reference], **exact)
    return Measured(
        title=", ".join([f"`{task.preset}`", *task.fields.values()]),
        env_id=task.env_id,
        lead=lead,
        policies=policies,
        bound=None if task.reference else float(baselines.twin_error_bound(scenario)),
        curves={label: own for label, own in curves.items() if label not in task.guests},
    )


def _mean(results: Sequence[Result], name: str) -> float:
    return float(np.mean([getattr(each, name) or 0 for each in results]))


def curve_of(run: Path) -> list[tuple[int, float]]:
    return [(row.steps, row.checkpoint_reward) for row in read_log(run).log]


def measure_algorithms(out: Path, episodes: int) -> dict[str, dict[str, list[float]]]:
    """By id and algorithm, the VoI of each seed."""
    figures: dict[str, dict[str, list[float]]] = {}
    for algo, env_id in _PAIRINGS:
        task = Task("paper" if observation_layout(env_id).ue_features else "bursty", env_id, [], "")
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
