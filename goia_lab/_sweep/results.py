"""A sweep's results, and their tables, plots and files."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, overload

from goia_env import GoiaError, Scenario, __version__
from goia_env._internal import (
    FIELDS,
    METRICS,
    as_plain,
    given_path,
    metric_named,
    suggest,
    value_text,
    written_axes,
)
from goia_env.sites import Site
from goia_lab._report.notes import scenario_lines
from goia_lab._report.rows import (
    DIFFERENCES,
    FORMAT_VERSION,
    Row,
    defined_metrics,
    metric_cells,
    require_metrics,
    rows_to_csv,
    shown_metrics,
)
from goia_lab._report.table import Estimate, Table
from goia_lab._report.titles import axis_title, find_label, policy_titles, value_title
from goia_lab._report.warnings import MetricWarnings, footer_notes
from goia_lab._sweep import plot
from goia_lab._sweep.axes import Axes
from goia_lab._sweep.stored import RECORD_FILE, TABLE_FILE, checksum, read_sweep

OUTPUTS = (TABLE_FILE, RECORD_FILE, "sweep.png", "sweep.pdf")


@dataclasses.dataclass(frozen=True, repr=False)
class Sweep:
    """A sweep's results. It shows as a table, and `results["goia"]` is one policy's part of it.

    Attributes:
        rows: a dictionary of metrics for each policy at each combination of swept values.
            `pandas.DataFrame` takes them.
        axes: the values of each swept field or option.
        scenario: the scenario at the first swept values, before any baseline overrides fields.
        models: the name of each model that all the policies played with, by stage.
        notes: caveats to mention when comparing the policies; each holds for one or more rows.
        policy_models: for each label, the names in `models` and those of that policy's own.
        cautions: for each label, the metrics that `notes` warn about, by reason.
        first_policy: the label of the policy from which the rows' differences are taken.
    """

    rows: tuple[Row, ...]
    axes: Axes
    scenario: Scenario
    models: Mapping[str, str]
    notes: tuple[str, ...]
    policy_models: Mapping[str, Mapping[str, str]] = dataclasses.field(default_factory=dict)
    cautions: Mapping[str, MetricWarnings] = dataclasses.field(default_factory=dict)
    first_policy: str = ""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, with defaults for the attributes that earlier versions lacked."""
        vars(self).update({"policy_models": {}, "cautions": {}, "first_policy": ""} | state)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Sweep:
        """Read the results that a sweep saved. Nothing is computed, and no code is run.

        Args:
            folder: the sweep's `out`, or its file sweep.csv.

        Returns:
            The same results that `sweep` returned.

        Raises:
            GoiaError: if the files are missing, damaged or from a newer goia-env.
        """
        return cls(**read_sweep(given_path(folder)))

    @overload
    def __getitem__(self, labels: int) -> Row: ...
    @overload
    def __getitem__(self, labels: str | list[str]) -> Sweep: ...
    def __getitem__(self, labels: int | str | list[str]) -> Row | Sweep:
        """Return the row at an integer index, or a `Sweep` of only the policies with `labels`."""
        wanted = as_plain(labels)
        if isinstance(wanted, int):
            return self.rows[wanted]
        known = list(dict.fromkeys(row["policy"] for row in self.rows))
        listed = wanted if isinstance(wanted, list | tuple) else [wanted]
        chosen = dict.fromkeys(known[find_label(str(label), known)] for label in listed)
        rows = (row for label in chosen for row in self.rows if row["policy"] == label)
        return dataclasses.replace(self, rows=tuple(rows))

    def __contains__(self, label: object) -> bool:
        return any(label in (row, row["policy"]) for row in self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def to_csv(self) -> str:
        """Return the results as CSV.

        Returns:
            The text, with a header and a line for each row.
        """
        return rows_to_csv(self.rows)

    def to_latex(self, *figures: str) -> str:
        """Return the results as a LaTeX table that needs no package.

        Args:
            *figures: the metrics to show, such as "voi"; by default those of the printed table.

        Returns:
            The text of a `tabular` environment.
        """
        return self._table(figures, for_print=True).latex()

    def figure(
        self,
        name: str | Sequence[str] | None = None,
        *more: str,
        across: str | None = None,
        ax: Any = None,
    ) -> plot.PrintableFigure:
        """Plot metrics, with a curve for each policy.

        Args:
            name: a metric such as "voi", to draw as one panel that is as wide as a journal's
                column. A list of metrics is as wide as the page. Without it, you get the overview
                that `goia sweep` saves.
            *more: further metrics, as if `name` listed them.
            across: the x axis; by default the first swept name. With a metric such as "energy_uj",
                each curve joins the points of the first swept name whose values are numbers.
            ax: a Matplotlib `Axes` of yours, to draw one metric there.

        Returns:
            A Matplotlib `Figure`, whose `savefig` writes PDF without Type 3 fonts. With `ax`, it is
            the figure of those axes, whose fonts follow your Matplotlib settings.
        """
        x = self._x_axis(next(iter(self.axes)) if across is None else across)
        titles = self._policy_titles()
        rows = [row | {"policy": titles[row["policy"]]} for row in self.rows]
        names = require_metrics(self.rows, [] if name is None else [name, *more]) or self._shown()
        metrics = [plot.Quantity(each, self._metric_title(each)) for each in names]
        if ax is None:
            return (plot.overview if name is None else plot.for_print)(self.axes, rows, x, metrics)
        if name is not None and len(names) > 1:
            raise GoiaError("ax= takes one metric. Call figure() once for each of your axes.")
        return plot.on_panel(ax, self.axes, rows, x, metrics[0])

    def _x_axis(self, name: str) -> plot.Quantity:
        """Return `name` with its axis title; raise `GoiaError` unless it is swept or a metric."""
        if name in self.axes:
            return plot.Quantity(name, axis_title(name))
        if name not in METRICS and f"{name}_ci95_low" not in self.rows[0]:
            advice = suggest(str(name), [*self.axes, *defined_metrics(self.rows)])
            raise GoiaError(f"{name!r} was not swept, and is not a metric. {advice}")
        require_metrics(self.rows, [name])
        return plot.Quantity(name, self._metric_title(name))

    def __str__(self) -> str:
        return self._table().text()

    def __repr__(self) -> str:
        return self._table().abridged().text()

    def _repr_html_(self) -> str:
        return self._table().abridged().html()

    def _table(self, metrics: Sequence[str] = (), *, for_print: bool = False) -> Table:
        """Return a table of the sweep's rows, with `metrics` or else the default ones.

        With `for_print`, policies and columns get titles such as "PEB target ε (m)".
        """
        names = require_metrics(self.rows, metrics) or self._shown(with_difference=True)
        labels = [row["policy"] for row in self.rows]
        titles = self._policy_titles() if for_print else {}
        columns: list[tuple[str, Sequence[str | Estimate]]]
        columns = [("policy", [titles.get(label, label) for label in labels])]
        for axis in self.axes:
            values = map(value_title if for_print else value_text, (row[axis] for row in self.rows))
            columns.append((axis_title(axis) if for_print else axis, list(values)))
        for name in names:
            cells = metric_cells(self.rows, name, 3 if for_print else 4)
            if name in DIFFERENCES.values():
                cells = [
                    Estimate("-") if label == self.first_policy else cell
                    for label, cell in zip(labels, cells, strict=True)
                ]
            columns.append((self._metric_title(name) if for_print else name, cells))
        footer = self._footer(names)
        if for_print:
            footer.append(f"{self.rows[0]['episodes']} episodes a point, with 95% intervals.")
        return Table.of(columns, footer, 1 + len(self.axes))

    def _footer(self, names: Sequence[str]) -> list[str]:
        """Return a table's footer: the scenario, models, notes, and warnings on metrics `names`."""
        played = self._models_by_label()
        lines = scenario_lines(self.scenario, self.models, played.items(), self.axes)
        if set(names) & set(DIFFERENCES.values()):
            lines.append(f"Differences are from {self.first_policy}, paired by episode.")
        cautions = [(label, self.cautions.get(label, {})) for label in played]
        left_out = [each for each in self.cautions.items() if each[0] not in played]
        return [*lines, *footer_notes(self.notes, cautions, names, left_out)]

    def _metric_title(self, name: str) -> str:
        """Return the title of a metric, or of its difference from the first policy's."""
        for lead, difference in DIFFERENCES.items():
            if name == difference:
                first = self._policy_titles().get(self.first_policy, self.first_policy)
                return f"{metric_named(lead).title} vs {first}"
        return metric_named(name).title

    def _models_by_label(self) -> dict[str, Mapping[str, str]]:
        """Return {policy label: {stage: model name}} for the user's models in this sweep."""
        labels = (row["policy"] for row in self.rows)
        return {label: self.policy_models.get(label, self.models) for label in labels}

    def _policy_titles(self) -> dict[str, str]:
        """Return each policy's title for plots and LaTeX, such as "GOIA, θ = 0.5", by its label."""
        played = self._models_by_label()
        return dict(zip(played, policy_titles(played.items(), self.models), strict=True))

    def _shown(self, *, with_difference: bool = False) -> list[str]:
        """Return the names of the metrics to show by default, starting with the objective.

        `with_difference` adds the objective's difference from the first policy, if there are
        others.
        """
        scenarios = [self.scenario]
        for name in self.axes.keys() & FIELDS.keys():
            for value in self.axes[name]:
                with contextlib.suppress(GoiaError):  # it needs another axis to move with it
                    scenarios.append(self.scenario.replace(**{name: value}))
        stages = {stage for names in self._models_by_label().values() for stage in names}
        lead, *others = shown_metrics(self.rows, scenarios, stages)
        has_rival = any(label != self.first_policy for label in self._models_by_label())
        if with_difference and has_rival and DIFFERENCES[lead] in defined_metrics(self.rows):
            return [lead, DIFFERENCES[lead], *others]
        return [lead, *others]

    def _sites(self) -> dict[str, Site]:
        """Return the sites on which the sweep was played, by name."""
        named: list[Any] = [self.scenario.site, *self.axes.get("site", ())]
        return {str(each): each.contents for each in named if each is not None}

    def _files(self) -> dict[str, str | bytes]:
        """Return the contents of sweep.csv, sweep.json, sweep.png and sweep.pdf, by file name."""
        record = {
            "format_version": FORMAT_VERSION,
            "goia_env_version": __version__,
            "policies": list(dict.fromkeys(row["policy"] for row in self.rows)),
            "over": written_axes(self.axes),
            "episodes": self.rows[0]["episodes"],
            "seed": self.rows[0]["seed"],
            "scenario": self.scenario.to_dict(),
            "models": dict(self.models),
            "policy_models": {
                label: dict(names) for label, names in self._models_by_label().items()
            },
            "notes": self.notes,
            "cautions": self.cautions,
            "csv_sha256": checksum(table := self.to_csv()),
        }
        if sites := self._sites():
            record["sites"] = {name: site._copy_name for name, site in sites.items()}
        texts = table, json.dumps(record, indent=2, default=dict) + "\n"
        pictures = map(self.figure().saved_as, ("png", "pdf"))
        return dict(zip(OUTPUTS, (*texts, *pictures), strict=True))
