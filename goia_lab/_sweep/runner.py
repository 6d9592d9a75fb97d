"""Getting the figures of planned points: from disk where they are saved, else from workers."""

import contextlib
import dataclasses
import os
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from goia_env import GoiaError
from goia_env._internal import MAX_THREADS, thread_count, whole_number
from goia_lab._report.rows import Row
from goia_lab._sweep.cluster import compute_on_cluster, connect
from goia_lab._sweep.job import Job, Measured
from goia_lab._sweep.local import compute_locally
from goia_lab._sweep.points import Point
from goia_lab._sweep.store import UNFINISHED_FILE, Store, open_store

_LOG_SECONDS = 15  # between updates of a progress bar that goes to a file


class _Bar(tqdm):  # type: ignore[type-arg]
    monitor_interval = 0  # its thread would bar forking


@dataclasses.dataclass(frozen=True)
class Runner:
    store: Store | None
    workers: int | None
    client: Any
    progress: bool

    def rows(self, points: Sequence[Point], title: str) -> list[Row]:
        """A row for each point, in order."""
        return [*map(Point.row, points, self.measure(points, title))]

    def measure(self, points: Sequence[Point], title: str) -> list[Measured]:
        jobs = {point.job.key: point.job for point in points}
        served = defaultdict(list)
        for point in points:
            served[point.job.key].append(point)
        done = {key: saved for key, job in jobs.items() if (saved := self._saved(job))}
        pending = [job for key, job in jobs.items() if key not in done]
        _rehearse(pending)
        self._say_what_is_kept(len(done), list(jobs.values()))
        if self.client is None:
            finished = compute_locally(pending, self.workers)
        else:
            finished = compute_on_cluster(pending, self.client)
        bar = _Bar(
            desc=title,
            total=len(jobs),
            initial=len(done),
            unit="point",
            mininterval=0.1 if os.isatty(2) else _LOG_SECONDS,
            disable=not self.progress,
        )
        with bar, contextlib.closing(finished):
            for job, measured in finished:
                done[job.key] = measured
                if self.store and job.lasting:
                    self.store.save(job.key, measured)
                elif self.store:
                    self.store.note([point.row(measured) for point in served[job.key]])
                bar.update()
        return [done[point.job.key] for point in points]

    def _saved(self, job: Job) -> Measured | None:
        return self.store.load(job.key) if self.store and job.lasting else None

    def _say_what_is_kept(self, reused: int, jobs: list[Job]) -> None:
        if self.store is None:
            return
        if unsaved := dict.fromkeys(job.tested.label for job in jobs if not job.lasting):
            print(
                f"The points of {', '.join(unsaved)} are not saved for a resume: they run your own "
                "code, in which a change could go unnoticed. Until the sweep ends, those that are "
                f"done stand in {UNFINISHED_FILE}.",
                file=sys.stderr,
            )
        if not self.progress:
            return
        if reused:
            print(f"Reusing {reused} of {len(jobs)} points, saved earlier.", file=sys.stderr)
        if reused < len(jobs) and (others := self.store.count() - reused):
            print(f"{others} saved points are for other settings or code.", file=sys.stderr)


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
    whole_number("workers", thread_count(None) if workers is None else workers, 1, MAX_THREADS)
    with contextlib.ExitStack() as held:
        folder = None if out is None else Path(out).expanduser()
        store = None if folder is None else held.enter_context(open_store(folder, outputs))
        client = None if cluster is None else held.enter_context(connect(cluster))
        yield Runner(store, workers, client, progress)


def _rehearse(jobs: list[Job]) -> None:
    """Once for each kind of compiled code. A user's model can fail on any one scenario."""
    kinds = {}
    for job in jobs:
        scenario, models = job.tested.scenario, job.tested.models
        named = (each for each in scenario.to_dict().values() if isinstance(each, str))
        choices = (*named, scenario.ue_classes is None)
        kinds[job.tested.env_id, (scenario, id(models)) if models.names() else choices] = job
    for job in kinds.values():
        job.rehearse()
