"""Medium access: the push subframe, its exact analysis, and the pull schedule."""

from goia_env.mac._pull import allocate_res, exact_schedule, greedy_schedule, heuristic_schedule
from goia_env.mac._push import framed_slotted_aloha, oracle_push

__all__ = [
    "allocate_res",
    "exact_schedule",
    "framed_slotted_aloha",
    "greedy_schedule",
    "heuristic_schedule",
    "oracle_push",
]
