"""Any policies over any scenario fields or θ."""

from __future__ import annotations

import itertools
import os
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from goia_env import GoiaError
from goia_env._internal import ModelsLike, ScenarioLike, as_models
from goia_lab._policies.arguments import refuse_misplaced
from goia_lab._policies.loading import Policies
from goia_lab._report.rows import DIFFERENCES, Row, make_row
from goia_lab._report.statistics import difference_with_interval
from goia_lab._report.warnings import clipping_notes, warning_notes
from goia_lab._sweep.axes import Over, place_text, places
from goia_lab._sweep.job import Measured
from goia_lab._sweep.points import Grid, Point, make_grid
from goia_lab._sweep.results import OUTPUTS, Sweep
from goia_lab._sweep.runner import open_runner
from goia_lab._sweep.stored import site_file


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
    """Evaluate each policy at each point of a grid. A point's figures are those of `evaluate`.

    Its differences are from the first policy at the same place.
    `policies`, `scenario`, `episodes`, `seed`, `models`, `audit` and `fields` are as in `evaluate`.

    Args:
        over: for each scenario field or baseline's option (such as "theta"), a list of values or
            a range "START:STOP:STEP" that includes its end. The grid has every combination.
        out: a folder for the CSV, the plot and the finished points, from which a later sweep
            carries on. Without it nothing is written.
        workers: the number of processes; by default, one for each core.
        cluster: the address of a Dask scheduler, to compute there.
        progress: show a progress bar on standard error.

    Raises:
        OSError: if the folder cannot take the finished sweep. Its attribute `results` has it.
    """
    refuse_misplaced(sweep, scenario, fields)
    if not isinstance(over, Mapping):
        raise GoiaError(f"over must be a mapping like {{'theta': [0.3, 0.5]}}, not {over!r:.80}.")
    grid = make_grid(
        policies,
        over.items(),
        scenario,
        fields,
        episodes=episodes,
        seed=seed,
        models=models,
        audit=audit,
    )
    with open_runner(out, OUTPUTS, workers, cluster, progress=progress) as runner:
        measured = runner.measure(grid.points, "sweep")
        cautions = _cautions(grid.points, measured)
        results = Sweep(
            _rows(grid, measured),
            grid.axes,
            grid.scenario,
            as_models(models).names(),
            (
                *_notes(grid.points, measured),
                *(line for each in cautions.items() for line in warning_notes([each])),
            ),
            {point.label: point.job.tested.models.names() for point in grid.points},
            cautions,
            grid.points[0].label,
        )
        if runner.store:
            try:
                for site in results._sites().values():
                    site.save(runner.store.folder / site_file(site))
                runner.store.write(results._files())
            except OSError as problem:
                problem.results = results  # type: ignore[attr-defined]
                raise
    return results


def _rows(grid: Grid, measured: list[Measured]) -> tuple[Row, ...]:
    """With the same columns in each, and the paired differences last."""
    firsts = itertools.cycle(measured[: len(places(grid.axes))])
    rows = [*map(Point.row, grid.points, measured)]
    undefined = dict.fromkeys(name for row in rows for name in row)
    return tuple(
        undefined | row | _differences(own, first)
        for row, own, first in zip(rows, measured, firsts, strict=False)
    )


def _differences(own: Measured, first: Measured) -> Row:
    cells: Row = {}
    for name, column in DIFFERENCES.items():
        cells[column], cells[f"{column}_ci95"] = None, None
        if name in own.leads and name in first.leads:
            pair = difference_with_interval(own.leads[name], first.leads[name])
            cells[column], cells[f"{column}_ci95"] = pair
    return make_row({}, cells, {})


def _cautions(points: list[Point], measured: list[Measured]) -> dict[str, dict[str, list[str]]]:
    """For each policy, those of any of its points."""
    found: dict[str, dict[str, list[str]]] = {}
    for point, own in zip(points, measured, strict=True):
        for reason, figures in own.cautions.items():
            listed = found.setdefault(point.label, {}).setdefault(reason, [])
            listed += [name for name in figures if name not in listed]
    return found


def _notes(points: list[Point], measured: list[Measured]) -> list[str]:
    notes = [note for point in points for note in point.job.tested.notes]
    clipped: dict[tuple[str, str], list[float]] = defaultdict(list)
    searched: dict[tuple[str, str], list[str]] = defaultdict(list)
    for point, own in zip(points, measured, strict=True):
        clipped[point.label, point.job.tested.env_id].append(own.clipped)
        for note in own.search_notes:
            searched[point.label, note].append(place_text(point.place))
    for (label, note), (first, *more) in searched.items():
        where = f"{first} and {len(more)} more" if more else first
        notes.append(f"{label}, at {where}: {note}")
    notes += (note for who, shares in clipped.items() for note in clipping_notes(*who, shares))
    return list(dict.fromkeys(notes))
