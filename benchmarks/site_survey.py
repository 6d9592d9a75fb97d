"""What a survey of the built-in hall costs, and what a policy earns on its result."""

import argparse
import resource
import sys
import time
import warnings

import numpy as np

from goia_env import sites
from goia_lab import evaluate

POLICY = "goia:theta=0.52"


def timed_survey(cell_m: float, seed: int) -> sites.Site:
    started = time.process_time()
    site = sites.survey("hall", "hall", cell_m=cell_m, seed=seed, threads=1)
    unit = 1 if sys.platform == "darwin" else 1024
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20
    print(
        f"{site.free.size} cells: {time.process_time() - started:.1f} s on one core, "
        f"{peak_mib:.0f} MiB at most",
        flush=True,
    )
    return site


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=1000, help="default: 1000")
    episodes = parser.parse_args().episodes
    sites.survey("hall", "hall", cell_m=30)  # so that no import is timed
    timed_survey(2, seed=1)
    fine = timed_survey(2 / 10**0.5, seed=2)

    fresh_m = np.linalg.norm(fine.errors_m[fine.free], axis=1)
    (row,) = evaluate(POLICY, "hall", episodes, peb_target_m=0.5).rows
    print(
        f"Fixes over 0.5 m off: {row['fix_miss_rate']:.2%} on the preset, and "
        f"{np.mean(fresh_m > 0.5):.2%} of {len(fresh_m)} fresh ones"
    )
    warnings.simplefilter("ignore")  # that a narrow band locates poorly
    for mhz in 100, 9:
        for aps in 12, 6:
            site = sites.survey("hall", "hall", bandwidth_hz=mhz * 1e6, num_aps=aps)
            (row,) = evaluate(POLICY, "hall", episodes, site=site).rows
            print(
                f"{mhz} MHz, {aps} APs: VoI {row['voi']:.2f}, "
                f"fix misses {row['fix_miss_rate']:.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
