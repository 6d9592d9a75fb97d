"""The pool of worker processes that computes sweeps and trains seeds."""

import contextlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from multiprocessing.connection import Connection, wait
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any

from goia_env import GoiaError
from goia_lab._process.warning_lines import OneLineWarnings

_MAX_WINDOWS_WORKERS = 61  # Windows cannot wait for more at once

# In a worker, the objects that were given to `process_pool`.
shared: dict[str, Any] = {}


class _Spawned(SpawnProcess):
    def start(self) -> None:
        """Start the process without running the user's script again, and with Ctrl-C blocked."""
        with contextlib.ExitStack() as undo:
            undo.callback(sys.modules.__setitem__, "__main__", sys.modules["__main__"])
            sys.modules["__main__"] = ModuleType("__main__")
            if hasattr(signal, "pthread_sigmask"):
                usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
                undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, usual)
            super().start()


class _Spawning(SpawnContext):
    Process = _Spawned


@contextlib.contextmanager
def process_pool(
    workers: int, given: Mapping[str, Any], remedy: str
) -> Iterator[ProcessPoolExecutor]:
    """Yield a pool of processes that end when the block exits or the calling process dies.

    Each worker finds the items of `given` in this module's dictionary `shared`. If a worker dies,
    raise a `GoiaError` whose message ends with the sentence `remedy`.
    """
    context = _Spawning()  # a forked worker could hang on a lock of PyTorch's threads
    if sys.platform == "win32":
        workers = min(workers, _MAX_WINDOWS_WORKERS)
    lifeline, held_end = context.Pipe(duplex=False)
    show: Any = warnings.showwarning
    start = given, lifeline, show if isinstance(show, OneLineWarnings) else None
    pool = ProcessPoolExecutor(workers, context, _start_worker, start)
    try:
        with lifeline, pool, held_end:
            yield pool
    except BrokenProcessPool:
        raise GoiaError(f"A worker process died, perhaps for lack of memory. {remedy}") from None


def _start_worker(
    given: Mapping[str, Any], lifeline: Connection, show: OneLineWarnings | None
) -> None:
    """Set up a new worker: ignore Ctrl-C, print warnings with `show`, and put `given` in `shared`.

    The worker exits when its parent dies, or closes the other end of the pipe `lifeline`.
    """

    def end_with_parent() -> None:
        wait([lifeline])  # the parent's end closes even on SIGKILL
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    threading.Thread(target=end_with_parent, daemon=True).start()
    warnings.showwarning = show or warnings.showwarning
    shared.update(given)
