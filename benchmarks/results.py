"""Train the agents, and print the tables of docs/results.md.

Finished runs under --out are reused, and stopped ones carry on.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents._runs import seed_folders
from agents._settings import _PAIRINGS, ALGORITHMS
from goia_env import ENV_IDS, observation_layout
from goia_lab import Result, evaluate
from goia_lab._cli import main as goia
from goia_lab._statistics import mean_with_interval
from goia_lab._train_report import BEST_CONSTANT, Spread

SEEDS, ALGORITHM_SEEDS = 5, 2
ORACLE = "poia:theta=0"


class Task(NamedTuple):
    scenario: str
    env_id: str
    rule: str
    bound: str


TASKS = {
    "paper": Task("paper", "GoiaThreshold-v0", "adaptive:offered=best", "genie"),
    "bursty": Task("bursty", "GoiaThreshold-v0", "adaptive:offered=best", "genie"),
    "drift": Task("drift", "GoiaThreshold-v0", "adaptive:offered=best", ORACLE),
    "admission": Task("paper", "GoiaAdmission-v0", "density:base=best,slope=best", ORACLE),
    "ue-threshold": Task(
        "paper", "GoiaUeThreshold-v0", "loc_threshold:base=best,slope=best", ORACLE
    ),
}


def trained_runs(folder: Path, scenario: str, env_id: str, algo: str, seeds: int) -> list[Path]:
    start = ["--scenario", scenario, "--env", env_id, "--algo", algo, "--seeds", str(seeds)]
    arguments = ["--resume"] if folder.exists() else [*start, "--out"]
    if status := goia(["train", "--episodes", "0", *arguments, str(folder)]):
        sys.exit(status)
    return seed_folders(folder)


def row(label: str, results: Sequence[Result], rule: Result, *, twin: bool) -> list[str]:
    """One policy, or the mean of several, with intervals over the episodes."""
    episode_voi = np.mean([result.episode_voi for result in results], axis=0)
    cells = [label]
    for samples, sign in ((episode_voi, ""), (episode_voi - rule.episode_voi, "+")):
        mean, interval = mean_with_interval(samples)
        assert interval is not None
        cells.append(f"{mean:{sign}.3f} ± {interval[1] - mean:.3f}" if samples.any() else "")
    shown = {"twin_voi": ".3f"} if twin else {}
    for name, style in (shown | {"peb_miss_rate": ".1%", "rate_miss_rate": ".1%"}).items():
        cells.append(format(np.mean([getattr(result, name) for result in results]), style))
    return cells


def described(result: Result) -> str:
    found = ", ".join(f"{name}={value:g}" for name, value in result.parameters.items())
    tuned = result.policy.endswith("best")
    return f"`{result.policy.partition(':')[0]}`, {found}" if tuned else f"`{result.policy}`"


def table(task: Task, runs: Sequence[Path], episodes: int) -> str:
    constant, rule, *agents = evaluate(
        [BEST_CONSTANT, task.rule, *runs], task.scenario, episodes, audit=True
    )
    exact = task.bound == ORACLE
    scheduler = "exact" if exact else "heuristic"
    (bound,) = evaluate(task.bound, task.scenario, episodes, audit=True, scheduler=scheduler)
    twin = task.scenario == "drift"
    kind = "myopic reference" if twin else "bound"
    header = ["policy", "VoI per frame", "less the rule", *["twin's mean V"] * twin]
    header += ["PEB misses", "rate misses"]
    policies = {
        f"best constant: {described(constant)}": [constant],
        f"rule: {described(rule)}": [rule],
        f"PPO, mean of {len(agents)} seeds": agents,
        f"{kind}: {described(bound)}{', exact scheduler' * exact}": [bound],
    }
    rows = [row(label, results, rule, twin=twin) for label, results in policies.items()]
    spread = str(Spread.of([agent.voi for agent in agents])).replace("+/-", "±")
    return f"{markdown([header, *rows])}\n\nOver the training seeds: {spread}."


def algorithm_table(out: Path, episodes: int) -> str:
    rows = [["id", "scenario", *ALGORITHMS]]
    for env_id in ENV_IDS:
        scenario = "paper" if observation_layout(env_id).ue_features else "bursty"
        cells = dict.fromkeys(ALGORITHMS, "")
        for algo in (each for each in ALGORITHMS if (each, env_id) in _PAIRINGS):
            runs = trained_runs(out / f"{env_id}-{algo}", scenario, env_id, algo, ALGORITHM_SEEDS)
            figures = sorted(result.voi for result in evaluate(runs, scenario, episodes))
            cells[algo] = ", ".join(f"{voi:.2f}" for voi in figures)
        rows.append([f"`{env_id}`", f"`{scenario}`", *cells.values()])
    return markdown(rows)


def markdown(rows: list[list[str]]) -> str:
    header, *body = rows
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *body))


def main() -> None:
    tables = [*TASKS, "algorithms"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=tables, default=tables)
    parser.add_argument("--out", type=Path, default=Path("runs/results"))
    parser.add_argument("--episodes", type=int, default=2000)
    arguments = parser.parse_args()
    if arguments.episodes < 2:
        parser.error("an interval needs --episodes of at least 2")
    for name in arguments.tasks:
        if name not in TASKS:
            print(f"## Other algorithms\n\n{algorithm_table(arguments.out, arguments.episodes)}\n")
            continue
        task = TASKS[name]
        runs = trained_runs(arguments.out / name, task.scenario, task.env_id, "ppo", SEEDS)
        print(f"## {task.env_id} on `{task.scenario}`\n")
        print(table(task, runs, arguments.episodes), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
