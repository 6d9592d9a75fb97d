"""Jobs on this machine's cores."""

import multiprocessing
import pickle
import time
import warnings
from collections.abc import Generator, Hashable
from concurrent.futures import as_completed

from goia_env import GoiaError
from goia_env._internal import thread_count
from goia_lab._process.pool import can_fork, process_pool, shared
from goia_lab._process.user_code import pack
from goia_lab._sweep.job import Figures, Job, compute

# A new interpreter takes about this long to start, and the simulator plays this much meanwhile.
_START_SECONDS, _START_UE_FRAMES = 2, 10**8
# A bundle's points are saved together, so it is kept to some seconds and a small part of the work.
_BUNDLE_JOBS, _BUNDLE_UE_FRAMES, _BUNDLES_PER_WORKER = 8, 2 * 10**9, 4
_REMEDY = "Run the sweep again, with fewer --workers; it carries on from its saved points."


def compute_locally(
    jobs: list[Job], workers: int | None
) -> Generator[tuple[Job, Figures], None, None]:
    """Each job with its figures, as they finish."""
    bundles, fork = _bundles(jobs, thread_count(workers)), can_fork()
    if workers is None and not fork and sum(job.size for job in jobs) < _START_UE_FRAMES:
        deadline = time.monotonic() + _START_SECONDS
        while bundles and time.monotonic() < deadline:
            bundle = bundles.pop(0)
            yield from zip(bundle, compute(bundle), strict=True)
    workers = min(thread_count(workers), len(bundles))
    given = None
    if workers > 1 and not multiprocessing.current_process().daemon:  # which may have no children
        try:
            given = {"bundles": bundles} if fork else {"packed": pack([bundles])[0]}
        except GoiaError as problem:
            warnings.warn(f"{problem} The sweep runs on one core.", stacklevel=2)
    if given is None:
        for bundle in bundles:
            yield from zip(bundle, compute(bundle), strict=True)
        return
    with process_pool(workers, given, fork=fork, remedy=_REMEDY) as pool:
        futures = {pool.submit(_compute, index): bundle for index, bundle in enumerate(bundles)}
        for future in as_completed(futures):
            yield from zip(futures[future], future.result(), strict=True)


def _bundles(jobs: list[Job], workers: int) -> list[list[Job]]:
    """The jobs in groups that share a world, in which the UEs are then moved only once."""
    most = min(_BUNDLE_JOBS, len(jobs) // (workers * _BUNDLES_PER_WORKER))
    bundles: list[list[Job]] = []
    latest: dict[Hashable, list[Job]] = {}
    for job in jobs:
        world = job.contender.world or job.key
        if world not in latest or len(latest[world]) >= min(most, _BUNDLE_UE_FRAMES // job.size):
            latest[world] = []
            bundles.append(latest[world])
        latest[world].append(job)
    return bundles


def _compute(index: int) -> list[Figures]:
    if "bundles" not in shared:
        shared["bundles"] = pickle.loads(shared["packed"])
    return compute(shared["bundles"][index])
