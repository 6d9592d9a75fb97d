"""Jobs on this machine's cores."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection, wait
from typing import Any

from goia_env import GoiaError
from goia_lab._sweep.job import Figures, Job

# A forked worker inherits the compiled simulator and users' objects, picklable or not.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"

_worker_jobs: list[Job] = []


def compute_locally(
    jobs: Sequence[Job], workers: int
) -> Generator[tuple[Job, Figures], None, None]:
    """Each job with its figures, as they finish."""
    workers = min(workers, len(jobs))
    if workers <= 1 or not _can_reach_workers(jobs):
        yield from ((job, job.compute()) for job in jobs)
        return
    context: Any = multiprocessing.get_context(_START_METHOD)
    lifeline, held_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (jobs, lifeline, held_end))
    try:
        futures = {pool.submit(_compute, index): job for index, job in enumerate(jobs)}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BrokenProcessPool:
        raise GoiaError(
            "A worker process died, perhaps for lack of memory. Run the sweep again, with fewer "
            "--workers; it carries on from its saved points."
        ) from None
    finally:
        held_end.close()
        pool.shutdown()
        lifeline.close()


def _can_reach_workers(jobs: Sequence[Job]) -> bool:
    if multiprocessing.current_process().daemon:  # which may have no children
        return False
    if _START_METHOD != "fork":
        try:
            pickle.dumps(jobs)
        except (pickle.PicklingError, TypeError, AttributeError):
            return False
    return True


def _start_worker(jobs: Sequence[Job], lifeline: Connection, held_end: Connection) -> None:
    """The worker ends when the parent's end of the lifeline closes, as it does even on SIGKILL."""

    def end_with_parent() -> None:
        wait([lifeline])
        os._exit(0)

    held_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to report
    threading.Thread(target=end_with_parent, daemon=True).start()
    _worker_jobs[:] = jobs


def _compute(index: int) -> Figures:
    return _worker_jobs[index].compute()
