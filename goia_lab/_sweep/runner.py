"""Getting the figures of planned points: from disk where they are saved, else from workers."""

import contextlib
import dataclasses
import multiprocessing
import os
import pickle
import sys
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any

from tqdm import tqdm

from goia_env import GoiaError
from goia_env._internal import MAX_THREADS, thread_count, whole_number
from goia_lab import _pool
from goia_lab._sweep.cluster import compute_on_cluster, connect
from goia_lab._sweep.job import Figures, Job
from goia_lab._sweep.plan import Point
from goia_lab._sweep.store import PointStore
from goia_lab._tables import Row

_LOG_SECONDS = 15  # between updates of a progress bar that goes to a file


@dataclasses.dataclass(frozen=True)
class Runner:
    store: PointStore | None
    workers: int
    client: Any
    progress: bool

    def rows(self, points: Sequence[Point], title: str) -> list[Row]:
        """A row for each point, in order."""
        jobs = {point.job.key: point.job for point in points}
        done = {key: saved for key, job in jobs.items() if (saved := self._saved(job))}
        pending = [job for key, job in jobs.items() if key not in done]
        _rehearse(pending)
        self._say_what_is_kept(len(done), list(jobs.values()))
        if self.client is None:
            finished = _compute_locally(pending, self.workers)
        else:
            finished = compute_on_cluster(pending, self.client)
        bar = tqdm(
            desc=title,
            total=len(jobs),
            initial=len(done),
            unit="point",
            mininterval=0.1 if sys.stderr.isatty() else _LOG_SECONDS,
            disable=not self.progress,
        )
        with bar, contextlib.closing(finished):
            for job, figures in finished:
                done[job.key] = figures
                if self.store is not None and job.lasting:
                    self.store.save(job.key, figures)
                bar.update()
        return [point.row(done[point.job.key]) for point in points]

    def _saved(self, job: Job) -> Figures | None:
        return self.store.load(job.key) if self.store is not None and job.lasting else None

    def _say_what_is_kept(self, reused: int, jobs: list[Job]) -> None:
        if not self.progress or self.store is None:
            return
        if reused:
            print(f"Reusing {reused} of {len(jobs)} points, saved earlier.", file=sys.stderr)
        if reused < len(jobs) and (others := len(self.store) - reused):
            print(f"{others} saved points are for other settings or code.", file=sys.stderr)
        if unsaved := dict.fromkeys(job.contender.label for job in jobs if not job.lasting):
            print(
                f"The points of {', '.join(unsaved)} are not saved for a resume: they run your own "
                "code, in which a change could go unnoticed.",
                file=sys.stderr,
            )


@contextlib.contextmanager
def open_runner(
    out: str | os.PathLike[str] | None,
    outputs: tuple[str, ...],
    workers: int | None,
    cluster: str | None,
    *,
    progress: bool,
) -> Iterator[Runner]:
    """A runner, once the folder `out` is known to take `outputs` and the cluster to answer."""
    if workers is not None and cluster is not None:
        raise GoiaError("A cluster has its own workers. Give --workers or --cluster, not both.")
    workers = whole_number(
        "workers", thread_count(None) if workers is None else workers, 1, MAX_THREADS
    )
    store = None if out is None else PointStore(Path(out), outputs)
    with contextlib.nullcontext() if cluster is None else connect(cluster) as client:
        yield Runner(store, workers, client, progress)


def _compute_locally(jobs: list[Job], workers: int) -> Generator[tuple[Job, Figures], None, None]:
    """Each job with its figures, as they finish."""
    workers = min(workers, len(jobs))
    if workers <= 1 or not _can_reach_workers(jobs):
        yield from ((job, job.compute()) for job in jobs)
        return
    remedy = "Run the sweep again, with fewer --workers; it carries on from its saved points."
    with _pool.process_pool(workers, {"jobs": jobs}, fork=_pool.CAN_FORK, remedy=remedy) as pool:
        futures = {pool.submit(_compute, index): job for index, job in enumerate(jobs)}
        yield from ((futures[future], future.result()) for future in as_completed(futures))


def _can_reach_workers(jobs: list[Job]) -> bool:
    try:
        pickle.dumps(None if _pool.CAN_FORK else jobs)
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
    return not multiprocessing.current_process().daemon  # which may have no children


def _compute(index: int) -> Any:
    return _pool.shared["jobs"][index].compute()


def _rehearse(jobs: list[Job]) -> None:
    """Once for each kind of compiled code. A user's model can fail on any one scenario."""
    kinds = {}
    for job in jobs:
        scenario = job.contender.scenario
        kinds[job.contender.env_id, scenario if job.models.names() else scenario.phy] = job
    for job in kinds.values():
        job.rehearse()
