"""The function `sweep`, which evaluates policies over a grid of settings."""

from __future__ import annotations

import itertools
import os
from collections import defaultdict
from typing import Any

import numpy as np

from goia_env._internal import ModelsLike, ScenarioLike, as_models, grid_points
from goia_lab._policies.arguments import refuse_misplaced
from goia_lab._policies.loading import Policies
from goia_lab._report.notes import clipping_notes
from goia_lab._report.rows import DIFFERENCES, Row, make_row
from goia_lab._report.statistics import difference_with_interval
from goia_lab._sweep.axes import Over
from goia_lab._sweep.job import JobResult
from goia_lab._sweep.points import Grid, Point, make_grid
from goia_lab._sweep.results import OUTPUTS, Sweep
from goia_lab._sweep.runner import open_runner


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
    with open_runner(out, OUTPUTS, workers, cluster, progress=progress) as runner:
        results = runner.measure(grid.points, "sweep")
        finished = Sweep(
            rows=_rows(grid, results),
            axes=grid.axes,
            scenario=grid.scenario,
            models=as_models(models).names(),
            notes=_notes(grid.points, results),
            policy_models={point.label: point.job.tested.models.names() for point in grid.points},
            first_policy=grid.points[0].label,
        )
        if runner.store:
            try:
                for site in finished._sites().values():
                    site.save(runner.store.folder / site._copy_name)
                runner.store.write(finished._files())
            except OSError as problem:
                problem.results = finished  # type: ignore[attr-defined]
                raise
    return finished


def _rows(grid: Grid, results: list[JobResult]) -> tuple[Row, ...]:
    """Return a row of metrics for each policy and swept setting, all with the same columns.

    The last columns are the differences from the first policy at the same setting.
    """
    firsts = itertools.cycle(results[: len(grid_points(grid.axes))])
    rows = [*map(Point.row, grid.points, results)]
    undefined = dict.fromkeys(name for row in rows for name in row)
    return tuple(
        undefined | row | _differences(own, first)
        for row, own, first in zip(rows, results, firsts, strict=False)
    )


def _differences(own: JobResult, first: JobResult) -> Row:
    """Return the columns of VoI and twin error in `own` less those in `first`, with intervals.

    Episodes are paired. A column is None if either result lacks its metric.
    """
    cells: Row = {}
    for name, column in DIFFERENCES.items():
        cells[column], cells[f"{column}_ci95"] = None, None
        if name in own.per_episode and name in first.per_episode:
            pair = np.array(own.per_episode[name]), np.array(first.per_episode[name])
            cells[column], cells[f"{column}_ci95"] = difference_with_interval(*pair)
    return make_row({}, cells, {})


def _notes(points: list[Point], results: list[JobResult]) -> tuple[str, ...]:
    """Return the notes under a sweep's table, each once.

    They say how a policy was trained, and how many of its actions were clipped.
    """
    notes = [note for point in points for note in point.job.tested.notes]
    clipped: dict[tuple[str, str], list[float]] = defaultdict(list)
    for point, own in zip(points, results, strict=True):
        clipped[point.label, point.job.tested.env_id].append(own.clipped_share)
    notes += (note for who, shares in clipped.items() for note in clipping_notes(*who, shares))
    return tuple(dict.fromkeys(notes))
