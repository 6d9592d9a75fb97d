"""The results of an evaluation, and their table, JSON and CSV."""

import csv
import dataclasses
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, overload

from baselines import Baseline
from goia_env import Scenario, __version__
from goia_env._internal import Floats, Totals, csv_text
from goia_lab._notes import scenario_line
from goia_lab._policies import Contender
from goia_lab._statistics import Interval, mean_with_interval, ratio_with_interval

FORMAT_VERSION = 1

_MEANS = ("voi", "twin_voi", "reward")
# Each pooled ratio, with the totals above and below its line.
_RATIOS = {
    "pull_access_rate": ("access", "request_frames"),
    "push_success_rate": ("successes", "attempts"),
    "comm_limited_share": ("comm_limited", "successes"),
    "peb_miss_rate": ("peb_misses", "scheduled"),
    "rate_miss_rate": ("rate_misses", "scheduled"),
}
METRICS = (*_MEANS, *_RATIOS)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Result:
    """One policy's figures. Each `..._ci95` is the 95% interval over episodes.

    An interval is None with one episode, and for a ratio of 0 or 1. A ratio is None when it has no
    cases, and the miss rates are None without the audit.
    """

    policy: str
    env_id: str
    parameters: dict[str, float]  # a baseline's, with "best" worked out
    protocol: dict[str, Any]  # the scenario fields that the baseline sets
    note: str  # what a fair comparison must mention, a line for each point
    voi: float  # delivered in a frame
    voi_ci95: Interval | None
    voi_difference: float  # less the first policy's, paired by episode
    voi_difference_ci95: Interval | None
    pull_access_rate: float | None  # scheduled / |S|, over the frames in which S is not empty
    pull_access_rate_ci95: Interval | None
    push_success_rate: float | None  # all successes over all attempts
    push_success_rate_ci95: Interval | None
    comm_limited_share: float | None  # of S, with Q_com ≥ Q_loc
    comm_limited_share_ci95: Interval | None
    twin_voi: float  # the mean V over all UEs; under drift, lower is better
    twin_voi_ci95: Interval | None
    reward: float  # a frame's; the same as `voi` unless a model replaces it
    reward_ci95: Interval | None
    peb_miss_rate: float | None  # of the scheduled UEs, with a true PEB above ε
    peb_miss_rate_ci95: Interval | None
    rate_miss_rate: float | None  # of the scheduled UEs, with too few REs for B
    rate_miss_rate_ci95: Interval | None
    episode_voi: Floats = dataclasses.field(repr=False, compare=False)  # `voi` of each episode

    def to_dict(self) -> dict[str, Any]:
        """Every field but `episode_voi`."""
        return {name: value for name, value in vars(self).items() if name != "episode_voi"}


def summarise(contender: Contender, totals: Totals, first: Result | None) -> Result:
    figures: dict[str, Any] = {}
    per_frame = {name: totals[name].top / totals[name].bottom for name in _MEANS}
    episode_voi = per_frame["voi"]
    per_frame["voi_difference"] = episode_voi - (first.episode_voi if first else episode_voi)
    for name, samples in per_frame.items():
        figures[name], figures[f"{name}_ci95"] = mean_with_interval(samples)
    for name in _RATIOS:
        figures[name], figures[f"{name}_ci95"] = (
            ratio_with_interval(*totals[name][1:]) if name in totals else (None, None)
        )
    baseline = contender.policy if isinstance(contender.policy, Baseline) else None
    return Result(
        policy=contender.label,
        env_id=contender.env_id,
        parameters=baseline.parameters if baseline else {},
        protocol=dict(baseline.protocol) if baseline else {},
        note="\n".join(contender.notes),
        episode_voi=episode_voi,
        **figures,
    )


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

    def to_json(self) -> str:
        """One object; its `results` is a list of `Result.to_dict()`."""
        document = {
            "format_version": FORMAT_VERSION,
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
        rows = [dict(self._csv_cells(result)) for result in self.results]
        text = io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()

    def _csv_cells(self, result: Result) -> Iterator[tuple[str, Any]]:
        for name, value in result.to_dict().items():
            if name.endswith("_ci95"):
                yield from zip((f"{name}_low", f"{name}_high"), value or (None, None), strict=True)
            elif isinstance(value, dict):
                yield name, _settings(value)
            else:
                yield name, csv_text(value) if isinstance(value, str) else value
        yield from (("episodes", self.episodes), ("seed", self.seed))
        yield "format_version", FORMAT_VERSION

    def __str__(self) -> str:
        columns = {"VoI per frame": "voi"}
        if len(self.results) > 1:
            columns["vs first"] = "voi_difference"
        columns |= {"pull access": "pull_access_rate", "push success": "push_success_rate"}
        if self.scenario.voi_model == "drift":
            columns["twin's mean V"] = "twin_voi"
        if "reward" in self.models:
            columns["reward"] = "reward"
        if any(result.peb_miss_rate is not None for result in self.results):
            columns |= {"PEB misses": "peb_miss_rate", "rate misses": "rate_miss_rate"}
        rows = [["policy", *columns, "settings"]]
        for place, result in enumerate(self.results):
            cells = [_cell(result, name, is_first=place == 0) for name in columns.values()]
            rows.append([result.policy, *cells, _settings(result.parameters | result.protocol)])
        footer = (
            f"{self.episodes} held-out episode{'s' * (self.episodes > 1)} of "
            f"{self.scenario.frames_per_episode} frames, seed {self.seed}, deterministic actions; "
            "+/- is the 95% interval."
        )
        notes = dict.fromkeys(line for each in self.results for line in each.note.splitlines())
        played = scenario_line(self.scenario, self.models)
        return "\n".join([aligned(rows), "", played, footer, *notes])


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells as left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _settings(values: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={value}" for name, value in values.items())


def _cell(result: Result, name: str, *, is_first: bool) -> str:
    value, interval = getattr(result, name), getattr(result, f"{name}_ci95")
    if value is None or (is_first and name == "voi_difference"):
        return "-"
    digits = 4 if name.endswith("_rate") else 3
    text = f"{value:{'+' if name == 'voi_difference' else ''}.{digits}f}"
    if interval is None:
        return text
    return f"{text} +/- {max(value - interval[0], interval[1] - value):.{digits}f}"
