"""Gets the results of a sweep's points: from disk if they are saved, else from workers."""

import contextlib
import sys
from collections.abc import Sequence

from goia_env._internal import progress_bar
from goia_lab._results import Result
from goia_lab._sweep.cluster import compute_on_cluster
from goia_lab._sweep.job import warm_up
from goia_lab._sweep.local import compute_locally
from goia_lab._sweep.points import Point
from goia_lab._sweep.store import Store


def measure(
    points: Sequence[Point],
    title: str,
    store: Store | None,
    workers: int | None,
    cluster: str | None,
    *,
    progress: bool = True,
) -> list[Result]:
    """Return each point's result, in order. Those that `store` lacks are computed and saved there.

    They are computed by local `workers`, or on a Dask `cluster`. `title` labels the progress bar.
    """
    jobs = {point.job.key: point.job for point in points}
    done = store.load_all(jobs.values()) if store else {}
    warm_up(pending := [job for key, job in jobs.items() if key not in done])
    if store and (unsaved := dict.fromkeys(each.label for each in points if not each.job.reusable)):
        print(
            f"{', '.join(unsaved)} runs your own code, so its points are not saved for a resume. "
            f"Until the sweep ends, they stand in {store.unfinished_file}.",
            file=sys.stderr,
        )
    if done and progress:
        print(f"Reusing {len(done)} of {len(jobs)} points, saved earlier.", file=sys.stderr)
    if cluster is None:
        finished = compute_locally(pending, workers)
    else:
        finished = compute_on_cluster(pending, cluster)
    bar = progress_bar(title, "point", shown=progress, total=len(jobs), initial=len(done))
    with bar, contextlib.closing(finished):
        for job, result in finished:
            if isinstance(result, BaseException):
                raise result
            done[job.key] = result
            if store and job.reusable:
                store.save(job.key, result)
            elif store:
                store.append_unfinished([each.row(result) for each in points if each.job is job])
            bar.update()
    return [done[point.job.key] for point in points]
