"""Threads across the batch.

Numba's own threading layers are not all safe after a fork. Plain Python threads around kernels
that release the GIL are, once the child forgets its parent's pool.
"""

import functools
import os
import threading
from collections.abc import Callable
from queue import SimpleQueue

from goia_env._support.errors import GoiaError
from goia_env._support.seeds import whole_number

MAX_THREADS = 256
THREADS_VARIABLE = "GOIA_NUM_THREADS"

_Work = Callable[[int], None]
_Job = tuple[_Work, int, SimpleQueue[BaseException | None]]


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(threads: int | None) -> int:
    """`threads` if given, else GOIA_NUM_THREADS, else the number of cores."""
    if threads is not None:
        return whole_number("threads", threads, 1, MAX_THREADS)
    setting = os.environ.get(THREADS_VARIABLE, "").strip()
    if not setting:
        return min(available_cores(), MAX_THREADS)
    if not setting.isdecimal():
        raise GoiaError(f"{THREADS_VARIABLE} must be a whole number, not {setting!r}.")
    return whole_number(THREADS_VARIABLE, int(setting), 1, MAX_THREADS)


def _serve(jobs: SimpleQueue[_Job]) -> None:
    while True:
        work, share, replies = jobs.get()
        try:
            work(share)
            replies.put(None)
        except BaseException as problem:
            replies.put(problem)
        del work  # or an idle thread would keep a closed batch in memory


@functools.cache
def _pool(size: int) -> SimpleQueue[_Job]:
    """Bare threads: an executor's futures hold the GIL for as long as dozens of frames take."""
    jobs: SimpleQueue[_Job] = SimpleQueue()
    for _ in range(size):
        threading.Thread(target=_serve, args=(jobs,), name="goia", daemon=True).start()
    return jobs


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_shares(work: _Work, shares: int, threads: int) -> None:
    """Call `work(0)`, ..., `work(shares - 1)` side by side, the first on this thread."""
    replies: SimpleQueue[BaseException | None] = SimpleQueue()
    for share in range(1, shares):
        _pool(threads - 1).put((work, share, replies))
    try:
        work(0)
    finally:
        problems = [replies.get() for _ in range(1, shares)]
    for problem in filter(None, problems):
        raise problem
