"""Print the table of docs/results.md: rules, polls, pulls and agents, under both size models."""

import argparse
from typing import Any

from goia_env import load_scenario
from goia_env._internal import NAMED_TASKS
from goia_lab import evaluate
from goia_lab._benchmark.tasks import SETTINGS
from goia_lab._report.rows import objective_metric

# By preset, its shipped agent and, where the benchmark fixes none, the rule to tune.
PRESETS = {
    "paper": ("admission", "density:best"),
    "isac": ("isac", "density:best"),
    "bursty": ("bursty", ""),
    "factory": ("factory", ""),
    "alarms": ("alarms", ""),
    "twin": ("twin", ""),
    "field": ("field", ""),
    "fleet": ("fleet", "turned:refresh=9"),
}
TASKS = {task.scenario: task_id for task_id, task in NAMED_TASKS.items()}


def policies_on(preset: str, sizes: str) -> dict[str, str]:
    agent, rule = PRESETS[preset]
    variants = SETTINGS.get(TASKS.get(preset, ""), {})
    fixed = variants.get("fixed_sizes" if sizes == "fixed" else "")
    policies = {"constant": "goia:theta=best", "rule": rule} | (fixed.ends() if fixed else {})
    policies |= {"agent": f"pretrained:{agent}", "poll": "poll:theta=best"}
    policies |= {"pull": "pull"} if sizes == "fixed" else {}
    return policies | ({"fill": "fill:load=best"} if preset in ("paper", "isac", "twin") else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", nargs="+", choices=PRESETS, default=list(PRESETS))
    parser.add_argument("--episodes", type=int, default=500)
    arguments = parser.parse_args()
    for preset in arguments.presets:
        for sizes in ("geometric", "fixed"):
            # So that all policies of a row share one accounting, which `pull` needs.
            scenario = load_scenario(preset, size_model=sizes, delivery="verified")
            metric, cells = objective_metric(scenario), []
            for label, policy in policies_on(preset, sizes).items():
                (result,) = evaluate(policy, scenario, arguments.episodes)
                value: Any = result.metrics[metric]
                low, high = result.metrics[f"{metric}_ci95"]
                cells.append(f"{label} {value:#.4g} (±{(high - low) / 2 / value:.1%})")
                if missed := result.metrics.get("deadline_miss_rate.alarms"):
                    cells[-1] += f" missing {missed:.1%}"
            print(preset, sizes, *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
