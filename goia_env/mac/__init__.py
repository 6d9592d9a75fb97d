"""Medium access: the push subframe, its exact analysis, and the pull schedule.

Equation numbers are those of the paper. In shapes, U counts the UEs, L the APs, S the requests
that were heard, P the push REs and Q the pull REs.

The analysis (the three distributions, `expected_pushed_voi` and `best_push_threshold`) is for plain
framed slotted ALOHA. It does not hold with capture or IRSA.
"""

from goia_env.mac._analysis import (
    attempt_distribution,
    best_push_threshold,
    expected_pushed_voi,
    occupancy_distribution,
    success_distribution,
)
from goia_env.mac._capture import capture_push
from goia_env.mac._irsa import irsa_push
from goia_env.mac._pull import allocate_res, exact_schedule, greedy_schedule, heuristic_schedule
from goia_env.mac._push import framed_slotted_aloha, oracle_push

__all__ = [
    "allocate_res",
    "attempt_distribution",
    "best_push_threshold",
    "capture_push",
    "exact_schedule",
    "expected_pushed_voi",
    "framed_slotted_aloha",
    "greedy_schedule",
    "heuristic_schedule",
    "irsa_push",
    "occupancy_distribution",
    "oracle_push",
    "success_distribution",
]
