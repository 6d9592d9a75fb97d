"""Tunes the two references of the benchmark's tasks and variants, on the tuning seeds.

python benchmarks/references.py                          # the 21 variants
python benchmarks/references.py GoiaPull-v0 GoiaTwin-v0/fixed_sizes

It prints what goia_lab/_benchmark/tasks.toml holds. A single option gets the search of "best".
Several follow its fitted quadratic from the task's own options, and only those in SEARCHED move.
"""

import argparse
import functools

import numpy as np

from baselines import Baseline, make_baseline
from baselines._search import _follow_fit
from goia_env import GoiaVectorEnv, Scenario, base_seed, load_scenario
from goia_env._internal import Floats, play_frames
from goia_lab._benchmark.tasks import SETTINGS

SEARCHED = {
    "bayes": ("offered", "growth", "caution"),
    "index": ("base", "slope", "power"),
    "log_linear": ("bias", "w_demand", "w_voi", "w_two_gaps", "w_area"),
    "lookahead": ("base", "slope"),
    "barring": ("base", "slope", "floor", "gain", "carry", "hold"),
    "whittle": ("step_power", "age_power", "voi_power"),
}
RIVALS = {"GoiaFleet-v0": ["lookahead"]}  # `turned` cannot shed a heavier load
EPISODES, FINAL_BLOCKS = 16, range(100, 112)  # of a block; those that choose among the finalists


@functools.lru_cache(1)
def worlds(scenario: Scenario, env_id: str) -> GoiaVectorEnv:
    return GoiaVectorEnv(EPISODES, scenario, env_id=env_id, threads=1)


def rewards(rule: Baseline, scenario: Scenario, blocks: range | list[int]) -> Floats:
    """Return the reward of each episode in some numbered blocks of tuning episodes."""
    env, totals = worlds(scenario, rule.env_id), np.zeros((len(blocks), EPISODES))
    for block, total in zip(blocks, totals, strict=True):
        for frame in play_frames(rule, env, base_seed("tuning", 0) + block * EPISODES):
            total += frame.info["reward"]
    return totals.ravel()


def written(rule: Baseline) -> str:
    options = ",".join(f"{name}={value:.3g}" for name, value in rule.parameters.items())
    return f"{rule.name}:{options}".removesuffix(":")


def tuned(start: Baseline, scenario: Scenario) -> Baseline:
    if len(start.parameters) == 1:
        return make_baseline(f"{start.name}:best").tuned(scenario)
    axes = {name: start._axes[name] for name in SEARCHED.get(start.name, ())}
    if not axes:
        return start

    def at(point: tuple[float, ...]) -> Baseline:
        shares = zip(axes.items(), point, strict=True)
        return start._with({name: axis.value_at(share) for (name, axis), share in shares})

    first = tuple(axis.share_of(start.parameters[name]) for name, axis in axes.items())
    return at(_follow_fit(lambda point, blocks: rewards(at(point), scenario, [*blocks]), first))


def references(task: str, variant: str) -> tuple[str, str]:
    """Return the baselines that score 0 and 1. The present rule stays unless a search beats it."""
    own, scenario = SETTINGS[task][""], load_scenario(task, **SETTINGS[task][variant].fields)
    starts = [*map(make_baseline, [own.rule, *RIVALS.get(task, [])])]
    found = (written(tuned(each, scenario)) for each in starts)
    finalists = dict.fromkeys([SETTINGS[task][variant].rule, own.rule, *found])
    rule = max(finalists, key=lambda x: rewards(make_baseline(x), scenario, FINAL_BLOCKS).mean())
    if own.constant == "max_age":
        return own.constant, rule
    return written(tuned(make_baseline("goia"), scenario)), rule


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    variants = [f"{task}/{name}" for task, own in SETTINGS.items() for name in own if name]
    parser.add_argument("settings", nargs="*", metavar="TASK[/VARIANT]", default=variants)
    for setting in parser.parse_args().settings:
        task, _, variant = setting.partition("/")
        print(setting, *references(task, variant), flush=True)


if __name__ == "__main__":
    main()
