"""How often each metric's 95% interval covers its long-run value, on each preset.

One pool of episodes for each preset stands for the long run, and evaluations are drawn from it
with replacement. A miss is silent if the metric had an interval and no warning on rare events.
Events too rare to occur in the pool are beyond this check. It fails if a metric misses silently
in more than a tenth of the evaluations.
"""

import argparse
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from baselines import make_baseline
from goia_env import base_seed, load_scenario
from goia_env._internal import PRESETS, Tally, Totals, metric_named, play_episodes
from goia_lab._report.statistics import estimates
from goia_lab._report.table import Table
from goia_lab._report.warnings import metric_warnings

EPISODES = (40, 1000)
MOST_SILENT = 0.1
# Near its best θ where the paper's 0.7 would leave the pull nearly idle.
POLICIES = {"drift": "goia:theta=0.2", "twin": "goia:theta=0.05", "field": "goia:theta=0.01"}


def pool_of(preset: str, episodes: int, folder: Path | None) -> Totals:
    file = folder and folder / f"{preset}-{episodes}.npz"
    if file and file.exists():
        with np.load(file) as saved:
            return {name: Tally(metric_named(name), *sums) for name, sums in saved.items()}
    policy, first = make_baseline(POLICIES.get(preset, "goia")), base_seed("evaluation", 0)
    pool = play_episodes(policy, PRESETS[preset], policy.env_id, first, episodes, audit=True)
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        sums: dict[str, Any] = {name: (each.top, each.bottom) for name, each in pool.items()}
        np.savez(file, **sums)
    return pool


def count_outcomes(
    pool: Totals, frames: int, episodes: int, trials: int
) -> dict[str, Counter[str]]:
    """For each metric, how many evaluations gave an interval, covered, and were warned."""
    random, long_run = np.random.default_rng(0), estimates(pool)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for _ in range(trials):
        drawn = random.integers(len(pool["voi"].top), size=episodes)
        totals = {
            name: Tally(each.metric, each.top[drawn], each.bottom[drawn])
            for name, each in pool.items()
        }
        metrics, warned = estimates(totals), metric_warnings([totals], frames)
        for name in pool:
            if (interval := metrics[f"{name}_ci95"]) is None:
                continue
            rounding = 1e-12 * abs(long_run[name])
            covers = interval[0] - rounding <= long_run[name] <= interval[1] + rounding
            is_warned = name in warned.get("rare_events", ())
            counts[name].update(
                given=1, covers=covers, warned=is_warned, silent=not (covers or is_warned)
            )
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=list(PRESETS))
    parser.add_argument("--pool", type=int, default=8000, help="episodes (default: %(default)s)")
    parser.add_argument("--trials", type=int, default=1000, help="default: %(default)s")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the pools for a later run")
    arguments = parser.parse_args()
    rows, worst = [], (0.0, "")
    for preset in arguments.presets:
        frames = load_scenario(preset).frames_per_episode
        pool = pool_of(preset, arguments.pool, arguments.keep)
        for episodes in EPISODES:
            for name, own in count_outcomes(pool, frames, episodes, arguments.trials).items():
                shares = [own[key] / own["given"] for key in ("covers", "warned", "silent")]
                cells = [preset, name, str(episodes), str(own["given"])]
                rows.append(cells + [f"{share:.1%}" for share in shares])
                worst = max(worst, (shares[-1], f"{name} on {preset} with {episodes} episodes"))
    head = ["preset", "metric", "episodes", "intervals", "cover", "warned", "miss silently"]
    footer = [
        f"{arguments.trials} evaluations from pools of {arguments.pool} episodes, in "
        f"{time.process_time():.0f} s of CPU time.",
        f"The most silent misses: {worst[0]:.1%}, for {worst[1]}.",
    ]
    print(Table(head, rows, footer, labels=3).text())
    return int(worst[0] > MOST_SILENT)


if __name__ == "__main__":
    sys.exit(main())
