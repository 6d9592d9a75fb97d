"""A sweep's results, and their tables, figures and files."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from goia_env import GoiaError, Scenario, __version__
from goia_env._internal import FIELDS, suggest
from goia_lab._report import rows as tables
from goia_lab._report.notes import scenario_lines
from goia_lab._report.rows import Row
from goia_lab._report.table import Table
from goia_lab._report.titles import axis_title, find_label, policy_titles, value_title
from goia_lab._sweep.grid import Axes
from goia_lab._sweep.stored import RECORD_FILE, TABLE_FILE, checksum, read_sweep

if TYPE_CHECKING:
    from goia_lab._sweep.plot import PrintableFigure

OUTPUTS = (TABLE_FILE, RECORD_FILE, "sweep.png", "sweep.pdf")


@dataclasses.dataclass(frozen=True, repr=False)
class Sweep:
    """A sweep's results. It shows as a table, and `results["goia"]` is one policy's part of it.

    Attributes:
        rows: a dictionary for each point, with the CSV's columns.
            `pandas.DataFrame` takes them.
        axes: the values of each thing swept.
        scenario: that at the first swept values, before each baseline's protocol switches.
        models: the name of each model that all the policies played with, by stage.
        notes: what a fair comparison must mention; each holds for one or more of the rows.
        policy_models: for each label, the same as `models` together with that policy's own.
    """

    rows: tuple[Row, ...]
    axes: Axes
    scenario: Scenario
    models: Mapping[str, str]
    notes: tuple[str, ...]
    policy_models: Mapping[str, Mapping[str, str]] = dataclasses.field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of version 0.1.0 lack this."""
        vars(self).update({"policy_models": {}} | state)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Sweep:
        """The results that a sweep wrote to `folder`. Nothing is computed, and no code is run."""
        return cls(**read_sweep(Path(folder).expanduser()))

    @overload
    def __getitem__(self, labels: int) -> Row: ...
    @overload
    def __getitem__(self, labels: str | list[str]) -> Sweep: ...
    def __getitem__(self, labels: int | str | list[str]) -> Row | Sweep:
        if isinstance(labels, int):
            return self.rows[labels]
        known = list(dict.fromkeys(row["policy"] for row in self.rows))
        listed = labels if isinstance(labels, list | tuple) else [labels]
        wanted = dict.fromkeys(known[find_label(str(label), known)] for label in listed)
        rows = (row for label in wanted for row in self.rows if row["policy"] == label)
        return dataclasses.replace(self, rows=tuple(rows))

    def __contains__(self, label: object) -> bool:
        return any(label in (row, row["policy"]) for row in self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def to_csv(self) -> str:
        """A line for each row."""
        return tables.rows_to_csv(self.rows)

    def to_latex(self, *figures: str) -> str:
        """A `tabular` of the named figures, or of those printed. It needs no LaTeX package."""
        return self._table(figures, for_print=True).latex()

    def figure(
        self,
        name: str | Sequence[str] | None = None,
        *,
        across: str | None = None,
        ax: Any = None,
    ) -> PrintableFigure:
        """A matplotlib figure; its `savefig` writes PDF without Type 3 fonts.

        Args:
            name: a figure such as "voi", to draw as one panel that is as wide as a journal's
                column. A list of them is as wide as the page. Without it, the overview that
                `goia sweep` saves.
            across: the x axis; by default the first thing swept.
            ax: a matplotlib `Axes` of yours, to draw one figure there. You then get its own
                figure back, whose fonts follow your matplotlib settings.
        """
        from goia_lab._sweep import plot  # matplotlib is slow to import

        across = next(iter(self.axes)) if across is None else across
        if across not in self.axes:
            raise GoiaError(f"{across!r} was not swept. {suggest(str(across), self.axes)}")
        titles = self._titles()
        rows = [row | {"policy": titles[row["policy"]]} for row in self.rows]
        if name is None and ax is None:
            return plot.overview(self.axes, rows, self._shown(), across)
        names = tables.require_figures(self.rows, [name] if isinstance(name, str) else name or [])
        if ax is None:
            return plot.for_print(self.axes, rows, names or self._shown(), across)
        if len(names) > 1:
            raise GoiaError("ax= takes one figure. Call figure() once for each of your axes.")
        return plot.on_panel(ax, self.axes, rows, (names or self._shown())[0], across)

    def __str__(self) -> str:
        return self._table().text()

    def __repr__(self) -> str:
        return self._table().abridged().text()

    def _repr_html_(self) -> str:
        return self._table().abridged().html()

    def _table(self, figures: tuple[str, ...] = (), *, for_print: bool = False) -> Table:
        names = tables.require_figures(self.rows, [*dict.fromkeys(figures)]) or self._shown()
        head = ["policy", *self.axes, *names]
        if for_print:
            words = (tables.figure_named(name).title for name in names)
            head = ["policy", *map(axis_title, self.axes), *words]
        titles, value = (self._titles(), value_title) if for_print else ({}, tables.value_text)
        forms = {name: tables.number_format(self.rows, name, 4 - for_print) for name in names}
        body: list[list[Any]] = [
            [
                titles.get(row["policy"], row["policy"]),
                *(value(row[name]) for name in self.axes),
                *(tables.estimate(row, name, form) for name, form in forms.items()),
            ]
            for row in self.rows
        ]
        played = f"{self.rows[0]['episodes']} episodes a point, with 95% intervals."
        return Table(head, body, self._footer() + [played] * for_print, 1 + len(self.axes))

    def _footer(self) -> list[str]:
        played = self._played().items()
        return [*scenario_lines(self.scenario, self.models, played, self.axes), *self.notes]

    def _played(self) -> dict[str, Mapping[str, str]]:
        labels = (row["policy"] for row in self.rows)
        return {label: self.policy_models.get(label, self.models) for label in labels}

    def _titles(self) -> dict[str, str]:
        played = self._played()
        return dict(zip(played, policy_titles(played.items(), self.models), strict=True))

    def _shown(self) -> list[str]:
        scenarios = [self.scenario]
        for name in self.axes.keys() & FIELDS.keys():
            for value in self.axes[name]:
                with contextlib.suppress(GoiaError):  # it needs another axis to move with it
                    scenarios.append(self.scenario.replace(**{name: value}))
        stages = {stage for names in self._played().values() for stage in names}
        return tables.shown_figures(self.rows, scenarios, stages)

    def _files(self) -> dict[str, str | bytes]:
        settings = {
            "format_version": tables.FORMAT_VERSION,
            "goia_env_version": __version__,
            "policies": list(dict.fromkeys(row["policy"] for row in self.rows)),
            "over": self.axes,
            "episodes": self.rows[0]["episodes"],
            "seed": self.rows[0]["seed"],
            "scenario": self.scenario.to_dict(),
            "models": dict(self.models),
            "policy_models": {label: dict(names) for label, names in self._played().items()},
            "notes": self.notes,
            "csv_sha256": checksum(table := self.to_csv()),
        }
        texts = table, json.dumps(settings, indent=2) + "\n"
        pictures = map(self.figure().saved_as, ("png", "pdf"))
        return dict(zip(OUTPUTS, (*texts, *pictures), strict=True))
