"""How often each metric's 95% interval misses its long-run value, on each preset.

One pool of episodes for each preset stands for the long run, and evaluations are drawn from it
with replacement. Events too rare to occur in the pool are beyond this check. It fails if, for some
metric, more than a tenth of the evaluations give an interval that misses.
"""

import argparse
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

from baselines import make_baseline
from goia_env import base_seed
from goia_env._internal import PRESETS, Tally, play_episodes
from goia_lab._report.statistics import estimates

EPISODES = (40, 1000)
MOST_MISSES = 0.1
# Near its best θ where the paper's 0.7 would leave the pull nearly idle.
POLICIES = {"drift": "goia:theta=0.2", "twin": "goia:theta=0.05", "field": "goia:theta=0.01"}


def outcomes(preset: str, size: int, trials: int) -> Iterator[tuple[str, str, int, bool, bool]]:
    """Yield (preset, metric, episodes, has an interval, misses) for each trial and metric."""
    policy, first = make_baseline(POLICIES.get(preset, "goia")), base_seed("evaluation", 0)
    pool = play_episodes(policy, PRESETS[preset], policy.env_id, first, size, audit=True)
    random, long_run = np.random.default_rng(0), estimates(pool)
    for episodes in np.repeat(EPISODES, trials):
        drawn = random.integers(size, size=episodes)
        metrics = estimates(
            {
                name: Tally(own.metric, own.top[drawn], own.bottom[drawn])
                for name, own in pool.items()
            }
        )
        for name in (name for name in pool if long_run[name] is not None):
            ends, value = metrics[f"{name}_ci95"], long_run[name]
            misses = ends is not None and not np.isclose(np.clip(value, *ends), value, 1e-12, 0)
            yield preset, name, episodes, ends is not None, misses


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=list(PRESETS))
    parser.add_argument("--pool", type=int, default=8000, help="episodes (default: %(default)s)")
    parser.add_argument("--trials", type=int, default=1000, help="default: %(default)s")
    given = parser.parse_args()
    rows = (row for name in given.presets for row in outcomes(name, given.pool, given.trials))
    keys = ["preset", "metric", "episodes"]
    shares = pd.DataFrame(rows, columns=[*keys, "intervals", "misses"]).groupby(keys).mean()
    print(shares.to_string(float_format="{:.1%}".format))
    print(f"The most misses: {shares.misses.max():.1%}, for {shares.misses.idxmax()}.")
    return int(shares.misses.max() > MOST_MISSES)


if __name__ == "__main__":
    sys.exit(main())
