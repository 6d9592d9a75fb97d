"""Train the agents, print the tables of docs/results.md, and draw its learning curves.

Finished runs under --out are reused, and stopped ones carry on. Each task's figures are saved
there too, so the tasks can be measured one at a time. With --no-training, only the fixed
policies and the shipped agents play.
"""

import argparse
import functools
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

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
from goia_env import Scenario, load_scenario, observation_layout
from goia_env._internal import ADMISSION, NAMED_TASKS, THRESHOLD, UE_THRESHOLD, write_text
from goia_lab import Result, Seeds, benchmark, evaluate
from goia_lab._benchmark.tasks import SETTINGS
from goia_lab._cli import main as goia
from goia_lab._report.rows import objective_metric
from goia_lab._results import by_seed
from goia_lab._training.rivals import (
    ADAPTIVE,
    BEST_CONSTANT,
    COVER,
    DENSITY,
    LOC_THRESHOLD,
    polls_for,
)

SEEDS, ALGORITHM_SEEDS = 5, 2
ORACLE, BOUND = "poia:theta=0", "bound"
LOCAL = {"PPO, local": "policy=local"}
# For a task of the benchmark, which fixes its constant and its strongest rule, the id.
NAMED = {task.scenario: task_id for task_id, task in NAMED_TASKS.items()}
MISSES = ("peb_miss_rate", "rate_miss_rate")


class Task(NamedTuple):
    preset: str
    env_id: str
    rules: Sequence[str]  # to tune, beside any that the benchmark fixes
    reference: str | None = None  # a policy, or the BOUND on the twin's error
    fields: Mapping[str, str] = {}
    variants: Mapping[str, str] = {}  # further agents: their label, and their --hyper
    guests: Mapping[str, str] = {}  # further agents: their label, and the task that trains them
    audit: bool = False


TASKS = {
    "field": Task("field", ADMISSION, [DENSITY, COVER]),
    "field-ue-threshold": Task("field", UE_THRESHOLD, [LOC_THRESHOLD]),
    "twin": Task("twin", ADMISSION, [], BOUND, variants=LOCAL),
    "twin-ue-threshold": Task("twin", UE_THRESHOLD, [LOC_THRESHOLD], BOUND),
    "fleet": Task("fleet", ADMISSION, []),
    "paper": Task("paper", THRESHOLD, [ADAPTIVE], "genie"),
    "bursty": Task("bursty", THRESHOLD, [], "genie"),
    "factory": Task("factory", THRESHOLD, [], "genie"),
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


@functools.cache
def fixed_result(spec: str, scenario: Scenario, episodes: int, audit: bool) -> Result:
    """Tune and play a fixed policy, only once for all the tasks that share its scenario."""
    return evaluate(spec, scenario, episodes, audit=audit)[0]


def measure(name: str, episodes: int, agents: Mapping[str, list[Path]]) -> Measured:
    """Play a task's fixed policies, and the runs of each of its `agents`, if there are any."""
    task, groups = TASKS[name], {label: Seeds(runs) for label, runs in agents.items()}
    scenario = load_scenario(task.preset, **task.fields)
    metric, recipes = (
        objective_metric(scenario),
        [*map(read_recipe, next(iter(agents.values()), []))],
    )
    policies: dict[str, dict[str, Any]] = {}

    def fixed(spec: str) -> Result:
        return fixed_result(spec, scenario, episodes, task.audit)

    def add(label: str, role: str, result: Result) -> None:
        policies[label] = {
            "role": role,
            "parameters": result.parameters,
            "values": by_seed(result, metric).tolist(),
            "misses": {each: getattr(result, each) or 0 for each in MISSES if task.audit},
        }

    scores: list[dict[str, Any]] = []
    rules = {spec.partition(":")[0]: fixed(spec) for spec in task.rules}
    if named := NAMED.get(name):
        scored = benchmark({named: {"shipped": f"pretrained:{name}", **groups}}, episodes)
        constant, strongest, _, *trained = scored.evaluations[named]
        scores = [*scored]
        rules[SETTINGS[named][""].rule.partition(":")[0]] = strongest
    else:
        constant = fixed(BEST_CONSTANT)
        trained = [*evaluate(groups, scenario, episodes, audit=task.audit)] if groups else []
    for label, result in {"goia": constant, **rules}.items():
        add(label, "constant" if result is constant else "rule", result)
        tuned = baselines.BASELINES[label](**result.parameters)
        # On the same episodes as the agents' checkpoints.
        rewards = [checkpoint_scores(tuned, recipe, None).reward for recipe in recipes]
        policies[label]["checkpoint_rewards"] = rewards
    for spec in polls_for(scenario):
        add(spec.replace(":theta=best", ""), "poll", fixed(spec))
    if recipes:
        untrained = untrained_agent(recipes[0], None)
        add("untrained", "untrained", evaluate(untrained, scenario, episodes, audit=task.audit)[0])
    for result, (label, runs) in zip(trained, agents.items(), strict=True):
        add(label, "guest" if label in task.guests else "agent", result)
        policies[label]["curves"] = [*map(curve_of, runs)]
    title = ", ".join([f"`{task.preset}`", *task.fields.values()])
    reference = reference_of(task, scenario, episodes)
    return Measured(title, task.env_id, metric, policies, reference, scores)


def reference_of(task: Task, scenario: Scenario, episodes: int) -> float | None:
    if task.reference is None:
        return None
    if task.reference == BOUND:
        return float(baselines.twin_error_bound(scenario))
    if task.reference == ORACLE:
        scenario = scenario.replace(scheduler="exact")
    return float(fixed_result(task.reference, scenario, episodes, False).voi)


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
    parser.add_argument("--no-training", action="store_true", help="leave out the trained seeds")
    arguments = parser.parse_args()
    if arguments.episodes < 2:
        parser.error("an interval needs --episodes of at least 2")
    out, episodes, trains = arguments.out, arguments.episodes, not arguments.no_training
    out.mkdir(parents=True, exist_ok=True)
    files = {name: out / f"{name}{'' if trains else '-no-training'}.json" for name in names}
    for name in arguments.tasks:
        if name in TASKS:
            agents = dict(agents_of(name, out)) if trains else {}
            write_text(files[name], json.dumps(measure(name, episodes, agents)))
        elif trains:
            write_text(files[name], json.dumps(measure_algorithms(out, episodes)))
    saved = {name: json.loads(file.read_bytes()) for name, file in files.items() if file.exists()}
    algorithms = saved.pop("algorithms", {})
    measured = {name: Measured(*each) for name, each in saved.items()}
    print(*tables(measured, algorithms), sep="\n\n")
    if trains:
        draw_curves(measured, arguments.plot)


if __name__ == "__main__":
    main()
