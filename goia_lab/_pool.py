"""The processes behind sweeps and training seeds."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from multiprocessing.connection import Connection, wait
from typing import Any

from goia_env import GoiaError

# A forked worker inherits the compiled simulator and users' objects, picklable or not.
CAN_FORK = sys.platform == "linux"

# In a worker: what its pool was given to share.
shared: dict[str, Any] = {}


@contextlib.contextmanager
def process_pool(
    workers: int, given: Mapping[str, Any], *, fork: bool, remedy: str
) -> Iterator[ProcessPoolExecutor]:
    """Workers that find `given` in `shared`. They end with the block, or with this process."""
    context: Any = multiprocessing.get_context("fork" if fork else "spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (given, lifeline, held_end))
    try:
        with lifeline, pool, held_end:
            yield pool
    except BrokenProcessPool:
        raise GoiaError(f"A worker process died, perhaps for lack of memory. {remedy}") from None


def _start_worker(given: Mapping[str, Any], lifeline: Connection, held_end: Connection) -> None:
    def end_with_parent() -> None:
        wait([lifeline])  # the parent's end closes even on SIGKILL
        os._exit(0)

    held_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    threading.Thread(target=end_with_parent, daemon=True).start()
    shared.update(given)
