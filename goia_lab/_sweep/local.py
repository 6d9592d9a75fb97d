"""This machine's cores as the executor of a sweep's jobs."""

import multiprocessing
import time
import warnings
from collections.abc import Generator

from goia_env import GoiaError
from goia_env._internal import thread_count
from goia_lab._process.pool import process_pool
from goia_lab._process.user_code import pack
from goia_lab._sweep.executor import Finished, run_jobs
from goia_lab._sweep.job import Job, compute

# A new interpreter takes about this long to start, and the simulator plays this much meanwhile.
_START_SECONDS, _START_UE_FRAMES = 2, 10**8
_REMEDY = "Run the sweep again, with fewer --workers; it carries on from its saved points."


def compute_locally(jobs: list[Job], workers: int | None) -> Generator[Finished, None, None]:
    """Run a sweep's jobs in processes on this machine, and yield each as it finishes.

    If `workers` is None, a small sweep begins in this process, which may be done before new
    interpreters would have started.
    """
    jobs = list(jobs)
    if workers is None and sum(job.ue_frames for job in jobs) < _START_UE_FRAMES:
        deadline = time.monotonic() + _START_SECONDS
        while jobs and time.monotonic() < deadline:
            job = jobs.pop(0)
            yield job, compute(job)
    count = min(thread_count(workers), len(jobs))
    if count > 1:
        try:
            pack(jobs)
        except GoiaError as problem:
            warnings.warn(f"{problem} The sweep runs on one core.", stacklevel=2)
            count = 1
    if count <= 1 or multiprocessing.current_process().daemon:  # which may have no children
        yield from ((job, compute(job)) for job in jobs)
        return
    with process_pool(count, {}, _REMEDY) as pool:
        yield from run_jobs(jobs, pool, lambda: count)
