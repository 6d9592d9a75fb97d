"""Threads across the batch.

Numba's own threading layers are not all safe after a fork. Plain Python threads around kernels
that release the GIL are, once the child forgets its parent's pool.

Waking a thread takes as long as dozens of frames, and cores differ in speed. So each thread of the
main kernel claims small blocks of worlds: first from its own share, which its core has in cache,
then from the others'. Once none is left, the caller polls for the last blocks, and the other
threads for the next call, for a fraction of a millisecond before they sleep.
"""

import functools
import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

import numpy as np
from numba.extending import intrinsic

from goia_env._compiled.jit import Ints, inline
from goia_env._support.errors import GoiaError
from goia_env._support.seeds import whole_number

MAX_THREADS = 256
THREADS_VARIABLE = "GOIA_NUM_THREADS"
_FINISHED, _CLAIMED = range(2)  # in `progress`: the worlds done, then those claimed in each share
_MAX_POLLS = 500_000  # a cycle or two each
# The number of calls that have been shared among threads.
CALLS: Ints = np.zeros(1, np.int64)

_Work = Callable[[int], bool | None]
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


def _emit_fetch_and_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    counters = context.make_array(signature.args[0])(context, builder, arguments[0])
    address = builder.gep(counters.data, [arguments[1]])
    return builder.atomic_rmw("add", address, arguments[2], "acq_rel")


def _type_fetch_and_add(_: Any, counters: Any, place: Any, amount: Any) -> Any:
    return counters.dtype(counters, counters.dtype, counters.dtype), _emit_fetch_and_add


def _emit_read_first(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    counters = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.load_atomic(counters.data, "acquire", 8)


def _type_read_first(_: Any, counters: Any) -> Any:
    return counters.dtype(counters), _emit_read_first


# In compiled code, atomically: add `amount` to `counters[place]` and return its former value; and
# read `counters[0]`.
_fetch_and_add = intrinsic(_type_fetch_and_add)
_read_first = intrinsic(_type_read_first)


def new_progress(shares: int) -> Ints:
    """The counters that the threads of one call share."""
    return np.zeros(_CLAIMED + shares, np.int64)


@inline
def claim(progress: Ints, own_share: int, count: int, total: int) -> tuple[int, int]:
    """The start and end of up to `count` worlds that no other thread will get; equal if none."""
    shares = len(progress) - _CLAIMED
    for turn in range(shares):
        share = (own_share + turn) % shares
        start = total * share // shares + _fetch_and_add(progress, _CLAIMED + share, count)
        end = total * (share + 1) // shares
        if start < end:
            return start, min(start + count, end)
    return total, total


@inline
def report_finished(progress: Ints, count: int) -> None:
    _fetch_and_add(progress, _FINISHED, count)


@inline
def announce_call(calls: Ints, progress: Ints, share: int) -> None:
    """End the other threads' polling, now that the caller has released the GIL."""
    if share == 0 and len(progress) > _CLAIMED + 1:
        _fetch_and_add(calls, 0, 1)


@inline
def leave_call(calls: Ints, progress: Ints, share: int, total: int) -> bool:
    """Poll until all the worlds are done (share 0), or the next call starts. True if it came."""
    counters, target = (progress, total) if share == 0 else (calls, _read_first(calls) + 1)
    polls = 0
    while polls < _MAX_POLLS and _read_first(counters) < target:
        polls += 1
    return polls < _MAX_POLLS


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
    """Call `work(0)`, ..., `work(shares - 1)` side by side, the first on this thread.

    If `work(0)` returns True, it has seen all the work done, and the others are not waited for.
    """
    replies: SimpleQueue[BaseException | None] = SimpleQueue()
    for share in range(1, shares):
        _pool(threads - 1).put((work, share, replies))
    done = None
    try:
        done = work(0)
    finally:
        problems = [] if done else [replies.get() for _ in range(1, shares)]
    for problem in filter(None, problems):
        raise problem
