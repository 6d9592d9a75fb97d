"""Threads across the batch.

Numba's own threading layers are not all safe after a fork. Plain Python threads around kernels
that release the GIL are, and ours end before a fork, so that Python has no reason to warn of it.
"""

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
    """Return `threads` if it is given, else GOIA_NUM_THREADS, else the number of cores."""
    if threads is not None:
        return whole_number("threads", threads, 1, MAX_THREADS)
    setting = os.environ.get(THREADS_VARIABLE, "").strip()
    if not setting:
        return min(available_cores(), MAX_THREADS)
    if not setting.isdecimal():
        raise GoiaError(f"{THREADS_VARIABLE} must be a whole number, not {setting!r}.")
    return whole_number(THREADS_VARIABLE, int(setting), 1, MAX_THREADS)


class _Pool:
    """A pool of bare threads. An executor's futures would hold the GIL for dozens of frames."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []

    def submit(self, jobs: list[_Job]) -> None:
        """Queue the jobs, and start threads until there is one for each."""
        with self.lock:
            while len(self._threads) < len(jobs):
                self._threads.append(threading.Thread(target=self._serve, name="goia", daemon=True))
                self._threads[-1].start()
            for job in jobs:
                self._jobs.put(job)

    def lock_and_empty(self) -> None:
        """Take the pool's lock and end all its threads, as must be done before a fork."""
        self.lock.acquire()
        for _ in self._threads:
            self._jobs.put(None)
        while self._threads:
            self._threads.pop().join()

    def _serve(self) -> None:
        """Run queued jobs until None arrives, and reply to each with its exception or None."""
        while job := self._jobs.get():
            work, share, replies = job
            try:
                work(share)
                replies.put(None)
            except BaseException as problem:
                replies.put(problem)
            del job, work  # or an idle thread would keep a closed batch in memory


_POOL = _Pool()
if hasattr(os, "register_at_fork"):
    _release = _POOL.lock.release
    os.register_at_fork(
        before=_POOL.lock_and_empty, after_in_parent=_release, after_in_child=_release
    )


def run_shares(work: _Work, shares: int) -> None:
    """Call `work(0)`, ..., `work(shares - 1)` side by side, the first on this thread."""
    replies: SimpleQueue[BaseException | None] = SimpleQueue()
    _POOL.submit([(work, share, replies) for share in range(1, shares)])
    try:
        work(0)
    finally:
        problems = [replies.get() for _ in range(1, shares)]
    for problem in filter(None, problems):
        raise problem
