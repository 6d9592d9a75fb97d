"""Any policies over any scenario fields or θ."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from goia_env import GoiaError
from goia_env._internal import ModelsLike, ScenarioLike, as_models
from goia_lab._policies.clipping import clipping_notes
from goia_lab._policies.loading import Policies
from goia_lab._sweep.grid import Over
from goia_lab._sweep.job import Figures
from goia_lab._sweep.plan import Point, make_plan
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
    """Evaluate each policy at each point of a grid. A point's figures are those of `evaluate`.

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
    if not isinstance(over, Mapping):
        raise GoiaError(f"over must be a mapping like {{'theta': [0.3, 0.5]}}, not {over!r:.80}.")
    plan = make_plan(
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
        figures = runner.figures(plan.points, "sweep")
        results = Sweep(
            tuple(map(Point.row, plan.points, figures)),
            plan.axes,
            plan.scenario,
            as_models(models).names(),
            _notes(plan.points, figures),
            {point.label: point.job.contender.models.names() for point in plan.points},
        )
        if runner.store:
            try:
                runner.store.write(results._files())
            except OSError as problem:
                problem.results = results  # type: ignore[attr-defined]
                raise
    return results


def _notes(points: list[Point], figures: list[Figures]) -> tuple[str, ...]:
    notes = [note for point in points for note in point.job.contender.notes]
    clipped: dict[tuple[str, str], list[float]] = {}
    for point, own in zip(points, figures, strict=True):
        shares = clipped.setdefault((point.label, point.job.contender.env_id), [])
        shares.append(own.get("clipped", 0))
    notes += (note for who, shares in clipped.items() for note in clipping_notes(*who, shares))
    return tuple(dict.fromkeys(notes))
