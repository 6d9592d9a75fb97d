"""Any policies over any scenario fields or θ."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from goia_env import GoiaError, Scenario, __version__
from goia_env._internal import FIELDS, ModelsLike, ScenarioLike, as_models, write_text
from goia_lab import _tables as tables
from goia_lab._notes import scenario_line
from goia_lab._policies import Policies
from goia_lab._sweep.grid import Axes, Over
from goia_lab._sweep.plan import make_plan
from goia_lab._sweep.plot import save_figure, sweep_figure
from goia_lab._sweep.runner import open_runner

OUTPUTS = ("sweep.csv", "sweep.json", "sweep.png", "sweep.pdf")


@dataclasses.dataclass(frozen=True)
class Sweep:
    """A sweep's results. Printing it gives a table.

    Attributes:
        rows: a dictionary for each policy at each place of the grid, with the CSV's columns.
        axes: the values of each thing swept.
        scenario: that of the grid's first place, before each baseline's protocol switches.
        models: the name of each replaced stage's model.
        notes: what a fair comparison must mention; each holds for one or more of the rows.
    """

    rows: tuple[tables.Row, ...]
    axes: Axes
    scenario: Scenario
    models: Mapping[str, str]
    notes: tuple[str, ...]

    def to_csv(self) -> str:
        """A line for each row."""
        return tables.rows_to_csv(self.rows)

    def figure(self) -> Figure:
        """A matplotlib figure of the main metrics against the first axis."""
        return sweep_figure(self.axes, self.rows, self._metrics())

    def __str__(self) -> str:
        metrics = self._metrics()
        lines = [
            [row["policy"], *(tables.value_text(row[name]) for name in self.axes)]
            + [tables.estimate_text(row, metric, ".4f") for metric in metrics]
            for row in self.rows
        ]
        return f"{tables.aligned([['policy', *self.axes, *metrics], *lines])}\n\n{self._footer()}"

    def _footer(self) -> str:
        return "\n".join([scenario_line(self.scenario, self.models, self.axes), *self.notes])

    def _metrics(self) -> list[str]:
        scenarios = [self.scenario]
        for name in self.axes.keys() & FIELDS.keys():
            for value in self.axes[name]:
                with contextlib.suppress(GoiaError):  # it needs another axis to move with it
                    scenarios.append(self.scenario.replace(**{name: value}))
        return [each.name for each in tables.shown_figures(self.rows, scenarios, self.models)]

    def _write(self, out: Path) -> None:
        table, record, *pictures = (out / name for name in OUTPUTS)
        settings = {
            "format_version": tables.FORMAT_VERSION,
            "goia_env_version": __version__,
            "policies": list(dict.fromkeys(row["policy"] for row in self.rows)),
            "over": self.axes,
            "episodes": self.rows[0]["episodes"],
            "seed": self.rows[0]["seed"],
            "scenario": self.scenario.to_dict(),
            "models": dict(self.models),
            "notes": self.notes,
        }
        write_text(table, self.to_csv())
        write_text(record, json.dumps(settings, indent=2) + "\n")
        save_figure(self.figure(), pictures)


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
    """Evaluate each policy at each place of a grid. A point's figures are those of `evaluate`.

    `policies`, `scenario`, `episodes`, `seed`, `models`, `audit` and `fields` are as in `evaluate`.

    Args:
        over: for each scenario field or baseline's option (such as "theta"), a list of values or
            a range "START:STOP:STEP" that includes its end. The grid has every combination.
        out: a folder for the CSV, the plot and the finished points, from which a later sweep
            carries on. Without it nothing is written.
        workers: the number of processes; by default, one for each core.
        cluster: the address of a Dask scheduler, to compute there.
        progress: show a progress bar on standard error.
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
        rows = runner.rows(plan.points, "sweep")
    notes = dict.fromkeys(note for point in plan.points for note in point.job.contender.notes)
    results = Sweep(tuple(rows), plan.axes, plan.scenario, as_models(models).names(), tuple(notes))
    if out is not None:
        results._write(Path(out))
    return results
