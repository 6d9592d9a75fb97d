"""Getting the results of a sweep's points: from disk if they are saved, else from workers."""

import contextlib
import dataclasses
import os
import sys
from collections.abc import Iterator, Sequence

from goia_env import GoiaError
from goia_env._internal import MAX_THREADS, given_path, progress_bar, thread_count, whole_number
from goia_lab._sweep.cluster import compute_on_cluster
from goia_lab._sweep.job import Job, JobResult
from goia_lab._sweep.local import compute_locally
from goia_lab._sweep.points import Point
from goia_lab._sweep.store import Store, open_store


@dataclasses.dataclass(frozen=True)
class Runner:
    """Runs a sweep's evaluations locally or on a Dask `cluster`, and saves them in a `store`."""

    store: Store | None
    workers: int | None
    cluster: str | None
    progress: bool

    def measure(self, points: Sequence[Point], title: str) -> list[JobResult]:
        """Return each sweep point's result, in order, loading saved ones and computing the rest.

        `title` labels the progress bar.
        """
        jobs = {point.job.key: point.job for point in points}
        done = self.store.load_all(jobs.values()) if self.store else {}
        pending = [job for key, job in jobs.items() if key not in done]
        _warm_up(pending)
        self._report_reuse(len(done), list(jobs.values()))
        if self.cluster is None:
            finished = compute_locally(pending, self.workers)
        else:
            finished = compute_on_cluster(pending, self.cluster)
        bar = progress_bar(title, "point", shown=self.progress, total=len(jobs), initial=len(done))
        with bar, contextlib.closing(finished):
            for job, result in finished:
                if isinstance(result, BaseException):
                    raise result
                done[job.key] = result
                if self.store and job.reusable:
                    self.store.save(job.key, result)
                elif self.store:
                    rows = [point.row(result) for point in points if point.job.key == job.key]
                    self.store.append_unfinished(rows)
                bar.update()
        return [done[point.job.key] for point in points]

    def _report_reuse(self, reused: int, jobs: list[Job]) -> None:
        """Print to stderr how many of a sweep's `jobs` are `reused`, and which cannot be saved."""
        if self.store is None:
            return
        if unsaved := dict.fromkeys(job.tested.label for job in jobs if not job.reusable):
            print(
                f"{', '.join(unsaved)} runs your own code, so its points are not saved for a "
                f"resume. Until the sweep ends, they stand in {self.store.unfinished_file}.",
                file=sys.stderr,
            )
        if reused and self.progress:
            print(f"Reusing {reused} of {len(jobs)} points, saved earlier.", file=sys.stderr)


@contextlib.contextmanager
def open_runner(
    out: str | os.PathLike[str] | None,
    outputs: tuple[str, ...],
    workers: int | None,
    cluster: str | None,
    *,
    progress: bool,
) -> Iterator[Runner]:
    """Yield a `Runner` for a sweep, with the folder `out` locked.

    Raise `GoiaError` if the files `outputs` cannot be written there.
    """
    if workers is not None and cluster is not None:
        raise GoiaError("A cluster has its own workers. Give --workers or --cluster, not both.")
    whole_number("workers", thread_count(None) if workers is None else workers, 1, MAX_THREADS)
    with contextlib.nullcontext() if out is None else open_store(given_path(out), outputs) as store:
        yield Runner(store, workers, cluster, progress)


def _warm_up(jobs: list[Job]) -> None:
    """Compile the simulator for a sweep's `jobs` before workers start, by playing single frames.

    One frame is played per environment id and combination of the scenario's named choices. Jobs
    with a user's model play one per scenario, since the model may fail on any of them.
    """
    kinds = {}
    for job in jobs:
        scenario, models = job.tested.scenario, job.tested.models
        named = (each for each in scenario.to_dict().values() if isinstance(each, str))
        choices = (*named, scenario.ue_classes is None)
        kinds[job.tested.env_id, (scenario, id(models)) if models.names() else choices] = job
    for job in kinds.values():
        job.warm_up()
