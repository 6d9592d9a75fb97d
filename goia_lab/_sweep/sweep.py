"""The function `sweep`, which evaluates policies over a grid of settings."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections import defaultdict
from typing import Any

from goia_env._internal import ModelsLike, ScenarioLike, as_models, given_path, grid_size
from goia_lab._policies.arguments import check_workers, refuse_misplaced
from goia_lab._policies.loading import Policies
from goia_lab._report.notes import clipping_notes
from goia_lab._report.rows import Row, make_row
from goia_lab._results import Result, differences
from goia_lab._sweep.axes import Over
from goia_lab._sweep.points import Grid, Point, make_grid
from goia_lab._sweep.results import OUTPUTS, Sweep
from goia_lab._sweep.runner import measure
from goia_lab._sweep.store import Store


def sweep(
    policies: Policies,
    over: Over,
    scenario: ScenarioLike | None = None,
    episodes: int = 1000,
    seed: int = 0,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    models: ModelsLike = None,
    audit: bool = False,
    progress: bool = False,
    **fields: Any,
) -> Sweep:
    """Evaluate each policy at each setting of a grid, as `evaluate` would.

    Args:
        policies: a list, or a mapping from labels, as for `evaluate`. Differences are taken from
            the first policy at the same setting.
        over: for each scenario field or baseline's option (such as "theta"), a list of values or
            a range "START:STOP:STEP" that includes its end. The grid has every combination.
            Names in a tuple move together: `{("push_slots", "pull_slots"): [(1, 6), (2, 5)]}`.
        scenario: by default the one that the agents in `policies` were trained on, else "paper".
        episodes: the number of held-out episodes, which are the same at every point.
        seed: chooses the episodes, and those on which a "best" parameter is searched for.
        out: a folder for the CSV, the plot and the finished points, from which a later sweep
            carries on. Other results in it move to earlier/N. Without it nothing is written.
        workers: the number of processes; by default, one for each core.
        cluster: the address of a Dask scheduler, to compute there.
        models: replacements for built-in stages, for every policy.
        audit: also measure how often a scheduled UE really misses ε or its rate.
        progress: show a progress bar on standard error.
        **fields: scenario fields to override at every point.

    Returns:
        A `Sweep` with a row for each policy at each setting.

    Raises:
        GoiaError: if any point is impossible. This is checked before the work starts.
        OSError: if the finished sweep cannot be written. The error's attribute `results` holds it.
    """
    refuse_misplaced(sweep, fields)
    grid = make_grid(
        policies, over, scenario, fields, episodes=episodes, seed=seed, models=models, audit=audit
    )
    check_workers(workers, cluster)
    store = None if out is None else Store(given_path(out), OUTPUTS)
    with store or contextlib.nullcontext():
        results = measure(grid.points, "sweep", store, workers, cluster, progress=progress)
        finished = Sweep(
            rows=_rows(grid, results),
            axes=grid.axes,
            scenario=grid.scenario,
            models=as_models(models).names(),
            notes=_notes(grid.points, results),
            policy_models={point.label: point.job.tested.models.names() for point in grid.points},
            first_policy=grid.points[0].label,
        )
        if store:
            try:
                for site in finished._sites().values():
                    site.save(store.path / site._copy_name)
                store.write(finished._files())
            except OSError as problem:
                problem.results = finished  # type: ignore[attr-defined]
                raise
    return finished


def _rows(grid: Grid, results: list[Result]) -> tuple[Row, ...]:
    """Return a row of metrics for each policy and swept setting, all with the same columns.

    The last columns are the differences from the first policy at the same setting.
    """
    firsts = itertools.cycle(results[: grid_size(grid.axes)])
    stages = [*dict.fromkeys(stage for each in results for stage in each.models)]
    rows = [*map(Point.row, grid.points, results)]
    undefined = dict.fromkeys(name for row in rows for name in row)
    return tuple(
        undefined | row | make_row({}, differences(own, first, stages), {})
        for row, own, first in zip(rows, results, firsts, strict=False)
    )


def _notes(points: list[Point], results: list[Result]) -> tuple[str, ...]:
    """Return the notes under a sweep's table, each once.

    They say how a policy was trained, and how many of its actions were clipped.
    """
    notes = [note for point in points for note in point.job.tested.notes]
    clipped: dict[tuple[str, str], list[float]] = defaultdict(list)
    for point, own in zip(points, results, strict=True):
        clipped[point.label, point.job.tested.env_id].append(own.clipped_share)
    notes += (note for who, shares in clipped.items() for note in clipping_notes(*who, shares))
    return tuple(dict.fromkeys(notes))
