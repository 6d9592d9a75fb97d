"""Running a sweep's jobs on this machine's cores."""

import multiprocessing
import pickle
import time
import warnings
from collections.abc import Generator
from concurrent.futures import as_completed

from goia_env import GoiaError
from goia_env._internal import thread_count
from goia_lab._process.pool import can_fork, process_pool, shared
from goia_lab._process.user_code import pack
from goia_lab._sweep.job import Job, JobResult, compute

# A new interpreter takes about this long to start, and the simulator plays this much meanwhile.
_START_SECONDS, _START_UE_FRAMES = 2, 10**8
_REMEDY = "Run the sweep again, with fewer --workers; it carries on from its saved points."


def compute_locally(
    jobs: list[Job], workers: int | None
) -> Generator[tuple[Job, JobResult], None, None]:
    """Run a sweep's jobs in processes on this machine, and yield (job, result) as each finishes.

    If `workers` is None and processes cannot be forked, a small sweep begins in this process, which
    may be done before new interpreters would have started.
    """
    jobs, fork = list(jobs), can_fork()
    if workers is None and not fork and sum(job.ue_frames for job in jobs) < _START_UE_FRAMES:
        deadline = time.monotonic() + _START_SECONDS
        while jobs and time.monotonic() < deadline:
            job = jobs.pop(0)
            yield job, compute(job)
    workers = min(thread_count(workers), len(jobs))
    payload = None
    if workers > 1 and not multiprocessing.current_process().daemon:  # which may have no children
        try:
            payload = {"jobs": jobs} if fork else {"packed": pack([jobs])[0]}
        except GoiaError as problem:
            warnings.warn(f"{problem} The sweep runs on one core.", stacklevel=2)
    if payload is None:
        yield from ((job, compute(job)) for job in jobs)
        return
    with process_pool(workers, payload, fork=fork, remedy=_REMEDY) as pool:
        futures = {pool.submit(_compute, index): job for index, job in enumerate(jobs)}
        for future in as_completed(futures):
            yield futures[future], future.result()


def _compute(index: int) -> JobResult:
    """In a worker process, compute job `index` of a sweep's jobs, which every worker was given."""
    if "jobs" not in shared:
        shared["jobs"] = pickle.loads(shared["packed"])
    return compute(shared["jobs"][index])
