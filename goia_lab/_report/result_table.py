"""The table of results behind `Evaluation`, `Sweep` and `Benchmark`."""

import abc
import contextlib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from goia_env import GoiaError, Scenario, __version__
from goia_env._internal import FIELDS, METRICS, accounting, metric_named, tied_to, value_text
from goia_lab._report.notes import scenario_text
from goia_lab._report.rows import (
    DIFFERENCES,
    FORMAT_VERSION,
    Row,
    assignments_text,
    defined_metrics,
    difference_columns,
    estimate_cell,
    number_format,
    objective_metric,
    require_metrics,
    rows_to_csv,
)
from goia_lab._report.table import Estimate, Table
from goia_lab._report.titles import axis_title, model_title, policy_titles, value_title

Item = TypeVar("Item")

_MAX_SHOWN_ROWS = 60
_BY_CLASS = ("deadline_miss_rate", "latency_frames", "latency_p99_frames")
_ACCOUNTING = {
    "assumed": "every scheduled UE counts as served",
    "verified": "only data that really arrives counts",
}


class ResultTable(Sequence[Item]):
    """Rows of results, which print as a table and give CSV, JSON and LaTeX."""

    rows: Sequence[Row]

    def __getitem__(self, index: Any) -> Any:
        return self.rows[index]

    def __len__(self) -> int:
        return len(self.rows)

    def to_csv(self) -> str:
        """Return `rows` as CSV, where an interval takes `NAME_ci95_low` and `NAME_ci95_high`."""
        return rows_to_csv(self.rows)

    def to_json(self) -> str:
        """Return one JSON object, with the format version, what was played, and the "results"."""
        document = self._header() | {"deterministic": True} | self._contents()
        return json.dumps(document, indent=2, allow_nan=False, default=dict) + "\n"

    def to_latex(self, *metrics: str) -> str:
        """Return the table as LaTeX.

        Args:
            *metrics: the metrics to show, such as "voi"; by default those of the printed table.

        Returns:
            A `tabular` that needs no package, with the table's notes as comments.

        Raises:
            GoiaError: if no row has a value of one of the metrics.
        """
        return self._table(metrics, for_print=True).latex()

    def __str__(self) -> str:
        return self._table().text()

    def __repr__(self) -> str:
        """Return the table cut to its first and last 30 rows, or whole if it has at most 60."""
        table, half = self._table(), _MAX_SHOWN_ROWS // 2
        if len(self) <= _MAX_SHOWN_ROWS:
            return table.text()
        return table._replace(
            body=[*table.body[:half], ["..."] * len(table.head), *table.body[-half:]],
            footer=[
                *table.footer,
                f"{len(self)} rows, of which the first and last {half} are shown.",
            ],
        ).text()

    def _header(self) -> Row:
        """Return the entries with which every JSON file of results begins."""
        versions = {"format_version": FORMAT_VERSION, "goia_env_version": __version__}
        return versions | {name: self.rows[0][name] for name in ("episodes", "seed")}

    def _method(self, names: Iterable[str], length: str = "") -> list[str]:
        """Return the lines that say how the metrics `names` were measured.

        `length` follows the word "episodes", as in " of 100 frames".
        """
        episodes, seed = self.rows[0]["episodes"], self.rows[0]["seed"]
        lines = [
            f"{episodes} held-out episode{'s' * (episodes > 1)}{length}, seed {seed}, "
            "deterministic actions; +/- is the 95% interval."
        ]
        cells = ((row[name], row[f"{name}_ci95_low"]) for name in names for row in self.rows)
        if any(value is not None and low is None for value, low in cells):
            lines.append("A number without +/- has too few episodes or events for an interval.")
        return lines

    @abc.abstractmethod
    def _table(self, metrics: Sequence[str] = (), *, for_print: bool = False) -> Table:
        """Return a table of `metrics`, or else the default ones.

        With `for_print`, policies and columns get titles such as "GOIA, θ = 0.5".
        """

    @abc.abstractmethod
    def _contents(self) -> Row:
        """Return the entries of the JSON object that follow its header."""


class Comparison(ResultTable[Item]):
    """Policies' metrics at each combination of swept values. An evaluation sweeps nothing.

    `Sweep` describes the attributes.
    """

    axes: Mapping[str, tuple[Any, ...]]
    scenario: Scenario
    models: Mapping[str, str]
    notes: tuple[str, ...]
    policy_models: Mapping[str, Mapping[str, str]]
    first_policy: str

    def __contains__(self, wanted: object) -> bool:
        return wanted in [*self._models_by_label(), *self]

    def _table(self, metrics: Sequence[str] = (), *, for_print: bool = False) -> Table:
        names = require_metrics(self.rows, metrics) or self._shown(with_differences=True)
        titles, compared = self._policy_titles() if for_print else {}, self._compared()
        head = ["policy", *(axis_title(axis) if for_print else axis for axis in self.axes)]
        for previous, name in zip(["", *names], names, strict=False):
            head.append("vs first" if compared.get(name) == previous else self._title(name))
        # A difference gets a sign, and as many digits as its metric.
        forms = {
            name: "+" * (name in compared) + number_format(self.rows, compared.get(name, name))
            for name in names
        }
        body = []
        for row in self.rows:
            cells: list[str] = [titles.get(row["policy"]) or row["policy"]]
            cells += ((value_title if for_print else value_text)(row[axis]) for axis in self.axes)
            for name, form in forms.items():
                is_void = name in compared and row["policy"] == self.first_policy
                cells.append(Estimate("-") if is_void else estimate_cell(row, name, form))
            body.append(cells)
        footer = self._footer(names)
        if for_print and not self.axes:
            tuned = (row for row in self.rows if row["parameters"])
            footer += (f"{row['policy']} plays {row['parameters']}." for row in tuned)
        elif not self.axes:
            head.append("settings")
            for cells, row in zip(body, self.rows, strict=True):
                cells.append(f"{row['parameters']} {row['protocol']}".strip())
        return Table(head, body, footer, 1 + len(self.axes))

    def _footer(self, names: Sequence[str]) -> list[str]:
        """Return the lines under a table or plot of the metrics `names`: what was played, how."""
        lines = [
            f"Scenario: {scenario_text(self.scenario, self.models, [*self.axes, 'delivery'])}."
        ]
        if "delivery" not in self.axes:
            delivery = self.rows[0].get("delivery") or accounting(self.scenario)
            lines.append(f"Delivery is {delivery}: {_ACCOUNTING[delivery]}.")
        if (objective := objective_metric(self.scenario)) != "voi":
            lines.append(f"The objective is the {metric_named(objective).title}: lower is better.")
        for label, models in self._models_by_label().items():
            own = {
                stage: model_title(models[stage]) for stage in models if stage not in self.models
            }
            lines += [f"{label} plays with {assignments_text(own)}."] if own else []
        if self.axes and self._compared().keys() & names:
            lines.append(f"Differences are from {self.first_policy}, paired by episode.")
        length = f" of {self.scenario.frames_per_episode} frames"
        method = self._method(names, "" if "frames_per_episode" in self.axes else length)
        return [*lines, *method, *self.notes]

    def _setting(self) -> Row:
        """Return the JSON entries "scenario" and "models"."""
        return {"scenario": self.scenario.to_dict(), "models": dict(self.models)}

    def _shown(self, *, with_differences: bool = False) -> list[str]:
        """Return the names of the metrics to show by default.

        The objective and its versions per UE class come first, then a user's metrics and those that
        `Metric.shown` enables. `with_differences` lets the objective and a user's metrics be
        followed by their difference from the first policy, where another policy has one.
        """
        scenarios = [self.scenario]
        for name in (name for name in self.axes if name.partition(".")[0] in FIELDS):
            for value in self.axes[name]:
                with contextlib.suppress(GoiaError):  # it needs another axis to move with it
                    scenarios.append(self.scenario.replace(**{name: value}))
        defined, objectives = defined_metrics(self.rows), [*map(objective_metric, scenarios)]
        own = {stage.removeprefix("metrics.") for stage in self._stages()}
        names = [*objectives, *(name for name in defined if name.partition(".")[0] in objectives)]
        # A deadline's metrics say something only of the classes whose readings wait.
        waiting = {
            own.name for each in scenarios for own in each.classes() if own.scenario.has_queues
        }
        for name in defined:
            plain, _, of_class = name.partition(".")
            if plain in _BY_CLASS and waiting:
                names += [name] * (of_class in waiting)
            elif name in own or (name in METRICS and any(map(METRICS[name].shown, scenarios))):
                names.append(name)
        rivals = [row for row in self.rows if row["policy"] != self.first_policy]
        for column, name in self._compared().items():
            is_shown = name == names[0] or (name in names and name not in DIFFERENCES)
            if with_differences and is_shown and any(row.get(column) is not None for row in rivals):
                names.insert(names.index(name) + 1, column)
        return list(dict.fromkeys(names))

    def _compared(self) -> dict[str, str]:
        """Return {"METRIC_difference": metric} for the metrics compared with the first policy's."""
        return {column: name for name, column in difference_columns(self._stages()).items()}

    def _title(self, name: str) -> str:
        """Return the title of a swept name, a metric, or its difference from the first policy's."""
        if name in self.axes:
            return " / ".join(map(axis_title, tied_to(self.axes, name)))
        if metric := self._compared().get(name):
            first = self._policy_titles().get(self.first_policy, self.first_policy)
            return f"{metric_named(metric).title} vs {first}"
        return metric_named(name).title

    def _stages(self) -> list[str]:
        """Return the stages that a user's model replaces for some policy, such as "reward"."""
        return [stage for models in self._models_by_label().values() for stage in models]

    def _models_by_label(self) -> dict[str, Mapping[str, str]]:
        """Return {policy label: {stage: model name}} for the policies in the rows."""
        labels = (row["policy"] for row in self.rows)
        return {label: self.policy_models.get(label, self.models) for label in labels}

    def _policy_titles(self) -> dict[str, str]:
        """Return each policy's title for plots and LaTeX, such as "GOIA, θ = 0.5", by its label."""
        return policy_titles(self._models_by_label(), self.models)
