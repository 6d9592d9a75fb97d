"""The results of an evaluation, and their tables, JSON and CSV."""

from __future__ import annotations

import dataclasses
import inspect
import itertools
import json
import math
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, overload

import numpy as np

from goia_env import ModelError, Models, Scenario, __version__
from goia_env._internal import METRICS, Floats, metric_named
from goia_lab._report.notes import scenario_lines
from goia_lab._report.rows import (
    DIFFERENCES,
    FIRST_COLUMNS,
    FORMAT_VERSION,
    Row,
    assignments_text,
    defined_metrics,
    difference_columns,
    make_row,
    metric_cells,
    require_metrics,
    rows_to_csv,
    shown_metrics,
)
from goia_lab._report.statistics import Estimated, Interval, difference_with_interval
from goia_lab._report.table import Estimate, Table
from goia_lab._report.titles import find_label, policy_titles, warn_of_duplicate_labels
from goia_lab._report.warnings import MetricWarnings, footer_notes

_LABELS = {
    "policy": str,
    "env_id": str,
    "parameters": dict[str, float],
    "protocol": dict[str, Any],
    "note": str,
}
_COLUMNS = [
    name + suffix
    for name in dict.fromkeys([*FIRST_COLUMNS, *METRICS, *DIFFERENCES.values()])
    for suffix in ("", "_ci95")
]
_METRIC_FIELDS = [
    (name, (Interval if name.endswith("_ci95") else float) | None, None) for name in _COLUMNS
]
_Columns: Any = dataclasses.make_dataclass(
    "_Columns", [*_LABELS.items(), *_METRIC_FIELDS], frozen=True, kw_only=True
)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Result(_Columns):  # type: ignore[misc]
    """One policy's metrics: each is an attribute `NAME`, with its interval in `NAME_ci95`.

    `NAME_ci95` is the 95% interval over episodes, and for `Seeds` over seeds too. It is None with
    one episode, and for a share of 0 or 1. A metric is None when its denominator is 0, or it
    needs `audit=True` and ran without. Read a UE class's metric as `getattr(result, "voi.robots")`.

    Args:
        **fields: the attributes below, and the built-in metrics with their intervals.

    Attributes:
        policy: the policy's label.
        env_id: the id of the environment that it played.
        parameters: a baseline's parameters, with the value found for each "best".
        protocol: the scenario fields that the baseline sets.
        note: caveats to mention when comparing this policy, one on each line.
        voi_difference: `voi` less the first policy's, paired by episode. Likewise
            `twin_error_difference`, and with models of the user's, `reward_difference` and
            `NAME_difference`. These are None unless the first policy has that metric too, or
            for the reward the same model.
        episode_voi: the `voi` of each episode.
        episode_values: every metric in each episode, by name; NaN where it is 0/0.
        metrics: the user's own metrics, their differences and each class's metrics, by name.
        models: the name of each model that the policy played with, its own or common, by stage.
        cautions: the metrics that `note` warns about, under the reasons "episode_length",
            "rare_events" and "unlocated".
        seeds: for `Seeds`, the result of each training seed.
    """

    episode_voi: Floats = dataclasses.field(repr=False, compare=False)
    episode_values: dict[str, Floats] = dataclasses.field(default_factory=dict, compare=False)
    metrics: dict[str, Any] = dataclasses.field(default_factory=dict)
    models: dict[str, str] = dataclasses.field(default_factory=dict)
    cautions: MetricWarnings = dataclasses.field(default_factory=dict)
    seeds: tuple[Result, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, and fill in the fields that earlier versions lacked."""
        added = {"episode_values": {"voi": state["episode_voi"]}, "metrics": {}, "models": {}}
        self.__dict__.update(added | {"cautions": {}, "seeds": ()} | state)

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("metrics", ()):
            raise AttributeError(f"A result has no metric {name!r}.")
        return self.metrics[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.metrics]

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data.

        Returns:
            The policy's label, settings and note, and `NAME` and `NAME_ci95` of every metric. For
            `Seeds`, the key "seeds" holds the same for each training seed.
        """
        names = (*_LABELS, "models", *_COLUMNS, *self.metrics)
        own = {name: getattr(self, name) for name in names}
        return own | {"seeds": [each.to_dict() for each in self.seeds]} if self.seeds else own

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        """Return a table with a row for each defined metric."""
        row = make_row({}, self.to_dict(), {})
        differences = difference_columns(self.models)
        body = [
            [name, *metric_cells([row], name, differences=differences)]
            for name in defined_metrics([row])
        ]
        return Table(["metric", self.policy], body, self.note.splitlines())  # type: ignore[arg-type]


# help() would otherwise spell out two parameters for each metric.
Result.__init__.__signature__ = inspect.signature(lambda self, **fields: None)  # type: ignore[attr-defined]


def make_result(values: Mapping[str, Any], **fields: Any) -> Result:
    """Build a `Result`. The `values` that are not built-in metrics go into its `metrics`."""
    metrics = {name: value for name, value in values.items() if name not in _COLUMNS}
    built_in = {name: value for name, value in values.items() if name in _COLUMNS}
    return Result(**fields, **built_in, metrics=metrics)


def paired(results: Sequence[Result]) -> tuple[Result, ...]:
    """Return copies of `results` with their differences from the first, paired by episode."""
    columns = _differences_of(results)
    return tuple(_with_differences(each, results[0], columns) for each in results)


def _differences_of(results: Iterable[Result]) -> dict[str, str]:
    """Return {metric: "METRIC_difference"} for the objectives and any user's reward or metrics."""
    return difference_columns(dict.fromkeys(stage for each in results for stage in each.models))


def _with_differences(own: Result, first: Result, columns: Mapping[str, str]) -> Result:
    """Return a copy of `own` with its metrics' differences from `first`, paired by episode.

    `columns` maps each metric to its difference's name. A difference is None if either result lacks
    the metric in some episode, or for the reward if their reward models differ.
    """
    fields: dict[str, Any] = {}
    metrics = dict(own.metrics)
    for name, column in columns.items():
        cells = fields if column in _COLUMNS else metrics
        pair = difference(own, first, name) if _comparable(own, first, name) else (None, None)
        cells[column], cells[f"{column}_ci95"] = pair
    return dataclasses.replace(own, **fields, metrics=metrics)


def _comparable(own: Result, other: Result, name: str) -> bool:
    """Return whether both results have a finite value of the metric `name` in every episode.

    For "reward", they must also have used the same reward model.
    """
    if name == "reward" and own.models.get(name) != other.models.get(name):
        return False
    return all(np.isfinite(each.episode_values.get(name, np.nan)).all() for each in (own, other))


def difference(own: Result, other: Result, name: str) -> Estimated:
    """Return the mean of the metric `name` in `own` less that in `other`, with its 95% interval.

    The interval pairs the episodes, and includes the spread between any training seeds.
    """
    return difference_with_interval(by_seed(own, name), by_seed(other, name))


def by_seed(result: Result, name: str) -> Floats:
    """Return the metric `name` as (training seeds, episodes); one row unless from a `Seeds`."""
    return np.array([member.episode_values[name] for member in result.seeds or [result]])


def metric_columns(models: Iterable[Models], swept: Container[str] = ()) -> list[str]:
    """Return the column names `NAME` and `NAME_ci95` for each metric that `models` define.

    Raise `ModelError` if a metric is named like a built-in column or a `swept` name.
    """
    taken = {*dir(Result), *Result.__dataclass_fields__, "format_version"}
    taken |= {"episode", "episodes", "seed"}
    names = dict.fromkeys(name for each in models for name in each.metrics or ())
    for name in names:
        if name in taken or name in swept or name.endswith(("_ci95", "_ci95_low", "_ci95_high")):
            raise ModelError(f"The metric {name!r} has the name of another column. Rename it.")
    return [name + suffix for name in names for suffix in ("", "_ci95")]


@dataclasses.dataclass(frozen=True, repr=False)
class Evaluation(Sequence[Result]):
    """A sequence of each policy's `Result`, indexed by position or label. It prints as a table.

    Attributes:
        results: the results, in the order in which the policies were given.
        scenario: the scenario, before any baseline overrides fields for its own protocol.
        episodes: the number of episodes that each policy played.
        seed: the seed that chose the episodes.
        models: the name of each model that all the policies played with, by stage.
    """

    results: tuple[Result, ...]
    scenario: Scenario
    episodes: int
    seed: int
    models: Mapping[str, str]

    @overload
    def __getitem__(self, index: int | str) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | str | slice) -> Result | Sequence[Result]:
        if isinstance(index, str):
            index = find_label(index, [result.policy for result in self.results])
        return self.results[index]

    def __contains__(self, wanted: object) -> bool:
        return any(wanted in (result, result.policy) for result in self.results)

    def __len__(self) -> int:
        return len(self.results)

    @property
    def rows(self) -> list[Row]:
        """A dictionary of each policy's settings and metrics, which `pandas.DataFrame` takes."""
        results = [each.to_dict() for each in self.results]
        undefined = dict.fromkeys(name for each in results for name in each)
        return [
            make_row(
                {name: each[name] for name in _LABELS}
                | {name: assignments_text(each[name]) for name in ("parameters", "protocol")},
                undefined | each,
                {"episodes": self.episodes, "seed": self.seed}
                | {"models": assignments_text(each["models"])},
            )
            for each in results
        ]

    def episode_rows(self) -> list[Row]:
        """Return every metric in each episode.

        Returns:
            A dictionary for each policy and episode, which `pandas.DataFrame` takes.
        """
        warn_of_duplicate_labels([each.policy for each in self.results])
        rows = []
        undefined = {name: math.nan for each in self.results for name in each.episode_values}
        for result in self.results:
            columns = {name: each.tolist() for name, each in result.episode_values.items()}
            for episode, values in enumerate(zip(*columns.values(), strict=True)):
                cells = dict(zip(columns, values, strict=True))
                rows.append({"policy": result.policy, "episode": episode} | undefined | cells)
        return rows

    def to_json(self) -> str:
        """Return the evaluation as JSON.

        Returns:
            The text of one object, with the format version, the scenario, the seed, and under
            "results" a list of `Result.to_dict()`.
        """
        site: Any = self.scenario.site
        document = {
            "format_version": FORMAT_VERSION,
            "goia_env_version": __version__,
            "episodes": self.episodes,
            "seed": self.seed,
            "deterministic": True,
            "scenario": self.scenario.to_dict(),
            **({"site_sha256": site.contents.digest} if site else {}),
            "models": dict(self.models),
            "results": [result.to_dict() for result in self.results],
        }
        return json.dumps(document, indent=2, allow_nan=False) + "\n"

    def to_csv(self) -> str:
        """Return the evaluation as CSV.

        Returns:
            The text of a row for each policy. An interval takes the two columns `NAME_ci95_low`
            and `NAME_ci95_high`.
        """
        return rows_to_csv(self.rows)

    def to_latex(self, *metrics: str) -> str:
        """Return the table as LaTeX.

        Args:
            *metrics: the names of the metrics to show. By default, those of the printed table.

        Returns:
            A `tabular` that needs no package, with the table's notes as comments.

        Raises:
            GoiaError: if no policy has a value of one of the metrics.
        """
        return self._table(metrics, for_print=True).latex()

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self, metrics: Sequence[str] = (), *, for_print: bool = False) -> Table:
        """Return a table with a row per policy, of `metrics` or else the default ones.

        With `for_print`, policies get titles such as "GOIA, θ = 0.5" in place of their labels.
        """
        rows = self.rows
        names = require_metrics(rows, metrics) or self._shown(rows)
        models = [(each.policy, each.models) for each in self.results]
        labels = (
            policy_titles(models, self.models) if for_print else [row["policy"] for row in rows]
        )
        columns: list[tuple[str, Sequence[str | Estimate]]] = [("policy", labels)]
        differences = _differences_of(self.results)
        compared = {column: name for name, column in differences.items()}
        for previous, name in itertools.pairwise(["", *names]):
            cells = metric_cells(rows, name, differences=differences)
            if name in compared:
                subject = "" if previous == compared[name] else metric_named(compared[name]).title
                columns.append((f"{subject} vs first".strip(), [Estimate("-"), *cells[1:]]))
            else:
                columns.append((metric_named(name).title, cells))
        if not for_print:
            played = [f"{row['parameters']} {row['protocol']}".strip() for row in rows]
            columns.append(("settings", played))
        notes = footer_notes(
            (line for each in self.results for line in each.note.splitlines()),
            [(each.policy, each.cautions) for each in self.results],
            [compared.get(name, name) for name in names],
        )
        if for_print:
            tuned = (row for row in rows if row["parameters"])
            notes += dict.fromkeys(f"{row['policy']} plays {row['parameters']}." for row in tuned)
        method = (
            f"{self.episodes} held-out {'episodes' if self.episodes > 1 else 'episode'} of "
            f"{self.scenario.frames_per_episode} frames, seed {self.seed}, deterministic actions; "
            "+/- is the 95% interval."
        )
        return Table.of(
            columns, [*scenario_lines(self.scenario, self.models, models), method, *notes]
        )

    def _shown(self, rows: Sequence[Row]) -> list[str]:
        """Return the names of the metrics that the table shows by default, in order.

        The objective and any user's reward or metric are followed by their difference from the
        first policy, where one exists.
        """
        stages = {*self.models, *(stage for each in self.results for stage in each.models)}
        objective, *others = shown_metrics(rows, [self.scenario], stages)
        differences = _differences_of(self.results)
        defined = defined_metrics(rows[1:]) if len(rows) > 1 else []
        shown = []
        for name in (objective, *others):
            shown.append(name)
            is_compared = name == objective or name not in DIFFERENCES
            if is_compared and differences.get(name) in defined:
                shown.append(differences[name])
        return shown
