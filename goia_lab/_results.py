"""The results of an evaluation, and their table, JSON and CSV."""

import dataclasses
import json
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, overload

from goia_env import ModelError, Scenario, __version__
from goia_env._internal import FIGURES, Floats
from goia_lab import _tables as tables
from goia_lab._notes import scenario_line
from goia_lab._statistics import mean_with_interval

_LABELS = ("policy", "env_id", "parameters", "protocol", "note")
_COLUMNS = [
    name + suffix
    for name in dict.fromkeys([*tables.FIRST_COLUMNS, *FIGURES])
    for suffix in ("", "_ci95")
]
_Columns: Any = dataclasses.make_dataclass(
    "_Columns", [*_LABELS, *((name, Any, None) for name in _COLUMNS)], frozen=True, kw_only=True
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Result(_Columns):  # type: ignore[misc]
    """One policy's figures: each, a user's metrics included, is `NAME` and `NAME_ci95`.

    The interval is the 95% one over episodes. It is None with one episode, and for a share of 0
    or 1. A figure is None when it has no cases, or needs the audit and had none.

    Attributes:
        policy: its label.
        env_id: the id that it played.
        parameters: a baseline's, with "best" worked out.
        protocol: the scenario fields that the baseline sets.
        note: what a fair comparison must mention, a line for each point.
        voi_difference: `voi` less the first policy's, paired by episode.
        episode_voi: `voi` of each episode.
        metrics: the user's metrics and their intervals, by name.
    """

    episode_voi: Floats = dataclasses.field(repr=False, compare=False)
    metrics: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("metrics", ()):
            raise AttributeError(f"A result has no figure {name!r}.")
        return self.metrics[name]

    def to_dict(self) -> dict[str, Any]:
        """The labels, and every figure with its interval."""
        return {name: getattr(self, name) for name in (*_LABELS, *_COLUMNS, *self.metrics)}


def make_result(figures: Mapping[str, Any], **fields: Any) -> Result:
    metrics = {name: value for name, value in figures.items() if name not in _COLUMNS}
    built_in = {name: value for name, value in figures.items() if name in _COLUMNS}
    return Result(**fields, **built_in, metrics=metrics)


def paired(results: Sequence[Result]) -> tuple[Result, ...]:
    """The results, each with its difference from the first."""
    differences = (mean_with_interval(one.episode_voi - results[0].episode_voi) for one in results)
    cells: Any = ({"voi_difference": x, "voi_difference_ci95": ci} for x, ci in differences)
    return tuple(dataclasses.replace(one, **new) for one, new in zip(results, cells, strict=True))


def check_metric_names(models: Iterable[str], swept: Container[str] = ()) -> None:
    taken = {*dir(Result), *Result.__dataclass_fields__, "episodes", "seed", "format_version"}
    for name in (each.removeprefix("metrics.") for each in models if each.startswith("metrics.")):
        if name in taken or name in swept or name.endswith(("_ci95", "_ci95_low", "_ci95_high")):
            raise ModelError(f"The metric {name!r} has the name of another column. Rename it.")


@dataclasses.dataclass(frozen=True)
class Evaluation(Sequence[Result]):
    """A sequence of `Result`, with what it takes to repeat them. Printing it gives the table."""

    results: tuple[Result, ...]
    scenario: Scenario  # before each baseline's protocol switches
    episodes: int
    seed: int
    models: Mapping[str, str]  # the name of each replaced stage's model

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    @property
    def rows(self) -> list[tables.Row]:
        """A dictionary for each policy, with the CSV's columns."""
        return [
            tables.make_row(
                {name: each[name] for name in _LABELS}
                | {name: tables.settings_text(each[name]) for name in ("parameters", "protocol")},
                each,
                {"episodes": self.episodes, "seed": self.seed},
            )
            for each in map(Result.to_dict, self.results)
        ]

    def to_json(self) -> str:
        """One object; its `results` is a list of `Result.to_dict()`."""
        document = {
            "format_version": tables.FORMAT_VERSION,
            "goia_env_version": __version__,
            "episodes": self.episodes,
            "seed": self.seed,
            "deterministic": True,
            "scenario": self.scenario.to_dict(),
            "models": dict(self.models),
            "results": [result.to_dict() for result in self.results],
        }
        return json.dumps(document, indent=2, allow_nan=False) + "\n"

    def to_csv(self) -> str:
        """A row for each policy; an interval takes the columns `..._low` and `..._high`."""
        return tables.rows_to_csv(self.rows)

    def __str__(self) -> str:
        rows = self.rows
        figures = tables.shown_figures(rows, [self.scenario], self.models)
        columns = [(e.title, e.name, ".4f" if e.kind == "share" else ".3f") for e in figures]
        if len(rows) > 1:
            columns.insert(1, ("vs first", "voi_difference", "+.3f"))
            rows[0]["voi_difference"] = None
        lines = [["policy", *(title for title, *_ in columns), "settings"]]
        for row in rows:
            cells = (tables.estimate_text(row, name, form) for _, name, form in columns)
            lines.append([row["policy"], *cells, f"{row['parameters']} {row['protocol']}".strip()])
        footer = (
            f"{self.episodes} held-out episode{'s' * (self.episodes > 1)} of "
            f"{self.scenario.frames_per_episode} frames, seed {self.seed}, deterministic actions; "
            "+/- is the 95% interval."
        )
        notes = dict.fromkeys(line for each in self.results for line in each.note.splitlines())
        played = scenario_line(self.scenario, self.models)
        return "\n".join([tables.aligned(lines), "", played, footer, *notes])
