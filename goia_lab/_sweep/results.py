"""A sweep's results, and their tables, plots and files."""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from typing import Any, cast, overload

from goia_env import GoiaError, Scenario
from goia_env._internal import METRICS, as_plain, given_path, suggest, written_axes
from goia_env.sites import Site
from goia_lab._report.result_table import Comparison
from goia_lab._report.rows import Row, defined_metrics, require_metrics
from goia_lab._report.titles import find_label
from goia_lab._sweep import plot
from goia_lab._sweep.axes import Axes
from goia_lab._sweep.stored import RECORD_FILE, TABLE_FILE, checksum, read_sweep

OUTPUTS = (TABLE_FILE, RECORD_FILE, "sweep.png", "sweep.pdf")


@dataclasses.dataclass(frozen=True, repr=False)
class Sweep(Comparison[Row]):
    """A sweep's results. It shows as a table, and `results["goia"]` is one policy's part of it.

    Attributes:
        rows: a dictionary of metrics for each policy at each combination of swept values.
            `pandas.DataFrame` takes them.
        axes: the values of each swept field or option.
        scenario: the scenario at the first swept values, before any baseline overrides fields.
        models: the name of each model that all the policies played with, by stage.
        notes: what to mention when comparing the policies; each holds for one or more rows.
        policy_models: for each label, the names in `models` and those of that policy's own.
        first_policy: the label of the policy from which the rows' differences are taken.
    """

    rows: tuple[Row, ...]
    axes: Axes
    scenario: Scenario
    models: Mapping[str, str]
    notes: tuple[str, ...]
    policy_models: Mapping[str, Mapping[str, str]] = dataclasses.field(default_factory=dict)
    first_policy: str = ""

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

    @overload  # type: ignore[override]
    def __getitem__(self, labels: int) -> Row: ...
    @overload
    def __getitem__(self, labels: str | list[str]) -> Sweep: ...
    def __getitem__(self, labels: int | str | list[str]) -> Row | Sweep:
        """Return the row at an integer index, or a `Sweep` of only the policies with `labels`."""
        wanted = as_plain(labels)
        if isinstance(wanted, int):
            return self.rows[wanted]
        known = list(self._models_by_label())
        listed = wanted if isinstance(wanted, list | tuple) else [wanted]
        chosen = dict.fromkeys(known[find_label(str(label), known)] for label in listed)
        rows = (row for label in chosen for row in self.rows if row["policy"] == label)
        return dataclasses.replace(self, rows=tuple(rows))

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
        across = next(iter(self.axes)) if across is None else across
        if across not in (*self.axes, *METRICS) and f"{across}_ci95_low" not in self.rows[0]:
            advice = suggest(str(across), [*self.axes, *defined_metrics(self.rows)])
            raise GoiaError(f"{across!r} was not swept, and is not a metric. {advice}")
        require_metrics(self.rows, {across} - self.axes.keys())
        names = require_metrics(self.rows, [] if name is None else [name, *more]) or self._shown()
        titles = self._policy_titles()
        rows = [row | {"policy": titles[row["policy"]]} for row in self.rows]
        curves = plot.curves_of(self.axes, rows, across)
        if ax is None:
            title = f"{rows[0]['episodes']:,} episodes a point, with 95% intervals"
            title += "; a lower twin error is better" if names[0] == "twin_error" else ""
            return plot.on_page(curves, across, names, self._title, title if name is None else None)
        if name is not None and len(names) > 1:
            raise GoiaError("ax= takes one metric. Call figure() once for each of your axes.")
        plot.draw(ax, curves, across, names[0], self._title)
        ax.legend(frameon=False, handlelength=3)
        return cast("plot.PrintableFigure", ax.figure)

    def _sites(self) -> dict[str, Site]:
        """Return the sites on which the sweep was played, by name."""
        named: list[Any] = [self.scenario.site, *self.axes.get("site", ())]
        return {str(each): each.contents for each in named if each is not None}

    def _contents(self) -> Row:
        return self._record() | {"results": self.rows}

    def _record(self) -> Row:
        """Return the JSON entries that say what was swept."""
        played = self._models_by_label()
        swept = {"policies": list(played), "over": written_axes(self.axes)}
        return swept | self._setting() | {"policy_models": played, "notes": self.notes}

    def _files(self) -> dict[str, str | bytes]:
        """Return the contents of sweep.csv, sweep.json, sweep.png and sweep.pdf, by file name."""
        record = self._header() | self._record() | {"csv_sha256": checksum(table := self.to_csv())}
        if sites := self._sites():
            record["sites"] = {name: site._copy_name for name, site in sites.items()}
        texts = table, json.dumps(record, indent=2, default=dict) + "\n"
        pictures = map(self.figure().saved_as, ("png", "pdf"))
        return dict(zip(OUTPUTS, (*texts, *pictures), strict=True))
