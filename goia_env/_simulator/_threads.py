"""Threads across the batch.

Numba's own threading layers are not all safe after a fork. Plain Python threads around kernels
that release the GIL are, once the child forgets its parent's pool.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from goia_env._errors import GoiaError
from goia_env._seeds import whole_number

MAX_THREADS = 256
_THREADS_VARIABLE = "GOIA_NUM_THREADS"


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(threads: int | None) -> int:
    """`threads` if given, else GOIA_NUM_THREADS, else the number of cores."""
    if threads is not None:
        return whole_number("threads", threads, 1, MAX_THREADS)
    setting = os.environ.get(_THREADS_VARIABLE, "").strip()
    if not setting:
        return min(available_cores(), MAX_THREADS)
    if not setting.isdecimal():
        raise GoiaError(f"{_THREADS_VARIABLE} must be a whole number, not {setting!r}.")
    return whole_number(_THREADS_VARIABLE, int(setting), 1, MAX_THREADS)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="goia")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_shares(work: Callable[[int], None], shares: int) -> None:
    """Call `work(0)`, ..., `work(shares - 1)` side by side, the first on this thread."""
    others = [_pool().submit(work, share) for share in range(1, shares)]
    try:
        work(0)
    finally:
        for other in others:
            other.result()
