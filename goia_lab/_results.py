"""The results of an evaluation, and their tables, JSON and CSV."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, overload

import numpy as np

from goia_env import ModelError, Models, Scenario
from goia_env._internal import METRICS, Floats
from goia_lab._report.result_table import Comparison
from goia_lab._report.rows import (
    DIFFERENCES,
    FIRST_COLUMNS,
    Row,
    assignments_text,
    defined_metrics,
    difference_columns,
    estimate_cell,
    make_row,
    number_format,
)
from goia_lab._report.statistics import difference_with_interval
from goia_lab._report.table import Table
from goia_lab._report.titles import find_label

_LABELS = ("policy", "env_id", "parameters", "protocol", "note")
_COLUMNS = [
    name + suffix
    for name in dict.fromkeys([*FIRST_COLUMNS, *METRICS, *DIFFERENCES.values()])
    for suffix in ("", "_ci95")
]


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """One policy's metrics: each is an attribute `NAME`, with its interval in `NAME_ci95`.

    `NAME_ci95` is the 95% interval over episodes, and for `Seeds` over seeds too. It is None where
    the episodes or events are too few for one. A metric is None when its denominator is 0, or it
    needs `audit=True` and ran without. Read a UE class's metric as `getattr(result, "voi.robots")`.

    `voi_difference` is `voi` less the first policy's, paired by episode. Likewise there are
    `twin_error_difference`, and with models of the user's, `reward_difference` and
    `NAME_difference`. These are None unless the first policy has that metric too, or for the reward
    the same model.

    Attributes:
        policy: the policy's label.
        env_id: the id of the environment that it played.
        parameters: a baseline's parameters, with the value found for each "best".
        protocol: the scenario fields that the baseline sets.
        note: what to mention when comparing this policy, one fact on each line.
        models: the name of each model that the policy played with, its own or common, by stage.
        delivery: how deliveries were counted, "assumed" or "verified".
        clipped_share: the share of its actions that lay outside the action space.
        metrics: every metric, difference and interval, by name.
        episode_values: every metric in each episode, by name; NaN where it is 0/0.
        latency_counts: how many deliveries had a latency of 1, 2, 3... frames, by class and under
            "" for all. It is empty where no latency is counted.
        seeds: for `Seeds`, the result of each training seed.
    """

    policy: str
    env_id: str
    parameters: dict[str, float]
    protocol: dict[str, Any]
    note: str
    models: dict[str, str]
    delivery: str
    clipped_share: float
    metrics: dict[str, Any]
    episode_values: dict[str, Floats] = dataclasses.field(compare=False)
    latency_counts: dict[str, Floats] = dataclasses.field(compare=False, default_factory=dict)
    seeds: tuple[Result, ...] = ()

    @property
    def episode_voi(self) -> Floats:
        """The `voi` of each episode."""
        return self.episode_values["voi"]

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
        own = {
            name: getattr(self, name) for name in (*_LABELS, "models", "delivery")
        } | self.metrics
        return own | {"seeds": [each.to_dict() for each in self.seeds]} if self.seeds else own

    def __repr__(self) -> str:
        """Return a table with a row for each defined metric."""
        row = make_row({}, self.metrics, {})
        body = [
            (name, estimate_cell(row, name, number_format([row], name)))
            for name in defined_metrics([row])
        ]
        return Table(["metric", self.policy], body, self.note.splitlines()).text()


def paired(results: Sequence[Result]) -> tuple[Result, ...]:
    """Return copies of `results` with the same metrics, and their differences from the first."""
    missing = dict.fromkeys([*_COLUMNS, *(name for each in results for name in each.metrics)])
    stages = [stage for each in results for stage in each.models]
    return tuple(
        dataclasses.replace(
            own, metrics=missing | own.metrics | differences(own, results[0], stages)
        )
        for own in results
    )


def differences(own: Result, first: Result, stages: Sequence[str]) -> dict[str, Any]:
    """Return `NAME_difference` and its interval for each metric that a table compares.

    `stages` names the users' models in that table. Episodes are paired. A difference is None unless
    both results have that metric in every episode, and for "reward" the same model.
    """
    found: dict[str, Any] = {}
    for name, column in difference_columns(stages).items():
        found[column] = found[f"{column}_ci95"] = None
        values = [each.episode_values.get(name, np.nan) for each in (own, first)]
        is_alike = name != "reward" or own.models.get(name) == first.models.get(name)
        if is_alike and all(np.isfinite(each).all() for each in values):
            pair = by_seed(own, name), by_seed(first, name)
            found[column], found[f"{column}_ci95"] = difference_with_interval(*pair)
    return found


def by_seed(result: Result, name: str) -> Floats:
    """Return the metric `name` as (training seeds, episodes); one row unless from a `Seeds`."""
    return np.array([member.episode_values[name] for member in result.seeds or [result]])


def metric_columns(models: Iterable[Models], swept: Container[str] = ()) -> list[str]:
    """Return the column names `NAME` and `NAME_ci95` for each metric that `models` define.

    Raise `ModelError` if a metric is named like a built-in column or a `swept` name.
    """
    taken = {*dir(Result), *Result.__dataclass_fields__, *_COLUMNS}
    taken |= {"format_version", "episode", "episodes", "seed"}
    names = dict.fromkeys(name for each in models for name in each.metrics or ())
    for name in names:
        if name in taken or name in swept or name.endswith(("_ci95", "_ci95_low", "_ci95_high")):
            raise ModelError(f"The metric {name!r} has the name of another column. Rename it.")
    return [name + suffix for name in names for suffix in ("", "_ci95")]


@dataclasses.dataclass(frozen=True, repr=False)
class Evaluation(Comparison[Result]):
    """A sequence of each policy's `Result`, indexed by position or label. It prints as a table.

    Attributes:
        results: the results, in the order in which the policies were given.
        scenario: the scenario, before any baseline overrides fields for its own protocol.
        episodes: the number of episodes that each policy played.
        seed: the seed that chose the episodes.
        models: the name of each model that all the policies played with, by stage.
        rows: a dictionary of each policy's settings and metrics, which `pandas.DataFrame` takes.
    """

    results: tuple[Result, ...]
    scenario: Scenario
    episodes: int
    seed: int
    models: Mapping[str, str]

    def __post_init__(self) -> None:
        notes = (line for each in self.results for line in each.note.splitlines())
        vars(self).update(
            rows=[*map(self._row, self.results)],
            axes={},
            notes=tuple(dict.fromkeys(notes)),
            policy_models={each.policy: each.models for each in self.results},
            first_policy=self.results[0].policy,
        )

    def _row(self, result: Result) -> Row:
        """Return a result as a row of the CSV."""
        head = {name: getattr(result, name) for name in _LABELS}
        head |= {name: assignments_text(head[name]) for name in ("parameters", "protocol")}
        tail = {"episodes": self.episodes, "seed": self.seed}
        row = make_row(head, result.metrics, tail | {"models": assignments_text(result.models)})
        return row | {"delivery": result.delivery}

    @overload
    def __getitem__(self, index: int | str) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | str | slice) -> Result | Sequence[Result]:
        if isinstance(index, str):
            index = find_label(index, [result.policy for result in self.results])
        return self.results[index]

    def episode_rows(self) -> list[Row]:
        """Return every metric in each episode.

        Returns:
            A dictionary for each policy and episode, which `pandas.DataFrame` takes.
        """
        undefined = {name: math.nan for each in self.results for name in each.episode_values}
        return [
            {"policy": result.policy, "episode": episode}
            | undefined
            | {name: float(values[episode]) for name, values in result.episode_values.items()}
            for result in self.results
            for episode in range(self.episodes)
        ]

    def _contents(self) -> Row:
        site: Any = self.scenario.site
        digest = {"site_sha256": site.contents.digest} if site else {}
        return self._setting() | digest | {"results": [each.to_dict() for each in self.results]}
