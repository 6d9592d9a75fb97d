"""Runs a sweep's jobs on any `concurrent.futures` executor, such as a process pool or Dask's."""

import contextlib
import pickle
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import TypeAlias

from goia_lab._process.user_code import pack
from goia_lab._results import Result
from goia_lab._sweep import key
from goia_lab._sweep.job import Job, compute

Finished: TypeAlias = tuple[Job, Result | BaseException]  # with its result or its own error

# Each job carries its policy and models, so only this many wait beyond those that can run.
_SPARE_JOBS = 32


def run_jobs(jobs: list[Job], executor: Executor, threads: Callable[[], int]) -> Iterator[Finished]:
    """Yield each job as it finishes. Only the executor's own failures are raised.

    `threads` says how many jobs can run at once, and is asked at least once a second.
    """
    waiting, running = jobs[::-1], dict[Future[bytes], Job]()
    while waiting or running:
        for _ in range(min(threads() + _SPARE_JOBS - len(running), len(waiting))):
            job = waiting.pop()
            running[executor.submit(_attempt, pack(job), key.CODE_DIGEST)] = job
        wait(running, 1, FIRST_COMPLETED)
        for future in [*filter(Future.done, running)]:
            job = running.pop(future)
            if isinstance(future.exception(), ValueError):  # Dask's worker died as it answered
                waiting.append(job)
                continue
            outcome, trace = pickle.loads(future.result())
            if trace:
                outcome.__cause__ = Exception(f"In a worker:\n{trace}")
            yield job, outcome


def _attempt(sent: bytes, code_digest: str) -> bytes:
    """In a worker, compute a job. Return its result or its error, pickled with any traceback.

    Raised, an error would pass for the executor's, and `sys.exit` would end the worker.
    """
    try:
        key.require_code(code_digest)  # a cluster's worker may have joined since the start
        return pickle.dumps((compute(pickle.loads(sent)), ""))
    except BaseException as problem:
        trace = traceback.format_exc()
        for dump in pickle.dumps, pack:  # by name if possible, so that the caller can catch it
            with contextlib.suppress(Exception):
                pickle.loads(packed := dump((problem, trace)))
                return packed
        return pickle.dumps((RuntimeError(f"{type(problem).__name__}: {problem}"), trace))
