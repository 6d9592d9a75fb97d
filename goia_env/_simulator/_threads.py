"""Threads across the batch.

Numba's own threading layers are not all safe after a fork. Plain Python threads around kernels
that release the GIL are, once the child forgets its parent's pool.

Waking a thread takes as long as dozens of frames, and cores differ in speed. So the threads of the
main kernel claim small blocks of worlds from a shared counter, and the caller, once none is left,
waits for the last ones without going to sleep.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numba.extending import intrinsic

from goia_env._errors import GoiaError
from goia_env._jit import Ints, inline
from goia_env._seeds import whole_number

MAX_THREADS = 256
_THREADS_VARIABLE = "GOIA_NUM_THREADS"
_CLAIMED, _FINISHED = range(2)
_MAX_POLLS = 20_000  # about the time of a few blocks; then sleeping is better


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


def _emit_fetch_and_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    counters = context.make_array(signature.args[0])(context, builder, arguments[0])
    address = builder.gep(counters.data, [arguments[1]])
    return builder.atomic_rmw("add", address, arguments[2], "acq_rel")


def _type_fetch_and_add(_: Any, counters: Any, place: Any, amount: Any) -> Any:
    return counters.dtype(counters, counters.dtype, counters.dtype), _emit_fetch_and_add


# In compiled code: atomically add `amount` to `counters[place]`, and return its former value.
_fetch_and_add = intrinsic(_type_fetch_and_add)


def new_progress() -> Ints:
    """The counters that the threads of one call share."""
    return np.zeros(2, np.int64)


@inline
def claim(progress: Ints, count: int) -> int:
    """The place of the next `count` worlds, which no other thread will get."""
    return int(_fetch_and_add(progress, _CLAIMED, count))


@inline
def report_finished(progress: Ints, count: int) -> None:
    _fetch_and_add(progress, _FINISHED, count)


@inline
def all_finish_soon(progress: Ints, total: int) -> bool:
    polls = 0
    while polls < _MAX_POLLS and _fetch_and_add(progress, _FINISHED, 0) < total:
        polls += 1
    return polls < _MAX_POLLS


@functools.cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="goia")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_shares(work: Callable[[int], bool | None], shares: int, threads: int) -> None:
    """Call `work(0)`, ..., `work(shares - 1)` side by side, the first on this thread.

    If `work(0)` returns True, it has seen all the work done, and the others are not waited for.
    """
    others = [_pool(threads - 1).submit(work, share) for share in range(1, shares)]
    done = None
    try:
        done = work(0)
    finally:
        for other in others:
            if done:
                other.cancel()
            else:
                other.result()
