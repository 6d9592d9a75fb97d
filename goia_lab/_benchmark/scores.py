"""`Benchmark`: the scores by task and by seed, their total, and their table."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from goia_env import GoiaError
from goia_env._internal import Floats
from goia_lab._benchmark.tasks import SETTINGS
from goia_lab._benchmark.total import total_with_interval
from goia_lab._report.notes import REACH
from goia_lab._report.result_table import ResultTable
from goia_lab._report.rows import (
    Row,
    estimate_cell,
    interval_cells,
    number_format,
    objective_metric,
)
from goia_lab._report.statistics import score_with_interval
from goia_lab._report.table import Estimate, Table
from goia_lab._results import Evaluation, by_seed


@dataclasses.dataclass(frozen=True, repr=False)
class Benchmark(ResultTable[Row]):
    """The scores of `benchmark`. It prints as a table, and indexing gives its `rows`.

    Attributes:
        evaluations: every metric, by task, and by "TASK/VARIANT". The first two results of each
            `Evaluation` are those of the references, under the labels "constant" and "rule".
        episodes: the number of episodes that each policy played.
        seed: the seed that chose the episodes.
        rows: a dictionary for each task, variant and policy, which `pandas.DataFrame` takes.
            `value` is the policy's mean of the task's `metric`, and `constant` and `rule` are those
            of the two references. `score` is (value − constant) / (rule − constant), with a 95%
            interval over episodes and training seeds. It is None if the episodes cannot tell the
            two apart. `seed_scores` has each training's score. `variant` is "" on the task itself.
            Where each UE decides, `reach` is "local" if it is known to do so alone, else "central".
    """

    evaluations: Mapping[str, Evaluation]
    episodes: int
    seed: int
    _reaches: Mapping[str, Sequence[str]]  # of each evaluation's policies, after the references

    def __post_init__(self) -> None:
        vars(self)["rows"] = [row for name in self.evaluations for row in self._rows_of(name)]

    @property
    def scores(self) -> Floats:
        """The matrix of runs by tasks that rliable takes, in the order of `rows`, without variants.

        It raises `GoiaError` unless each task has one policy, and all have equally many seeds.
        """
        if lack := self._lack():
            raise GoiaError(f"A matrix of scores needs {lack}.")
        return np.array([row["seed_scores"] for row in self.rows if not row["variant"]]).T

    @functools.cached_property
    def totals(self) -> dict[str, Row]:
        """The interquartile mean `score` with its 95% interval, over "tasks" and any "variants".

        The interval is None with one run of each task. This is empty where `scores` raises.
        """
        if self._lack():
            return {}
        groups: dict[str, dict[str, list[Floats]]] = {}
        for evaluation, row in zip(self.evaluations.values(), self.rows, strict=True):
            values = np.vstack([by_seed(each, row["metric"]) for each in evaluation])
            tasks = groups.setdefault("variants" if row["variant"] else "tasks", {})
            tasks.setdefault(row["task"], []).append(values)
        return {
            over: interval_cells("score", *total_with_interval(np.array([*tasks.values()])))
            for over, tasks in groups.items()
        }

    def _lack(self) -> str:
        """Return what the rows lack for a matrix of runs by tasks, or ""."""
        if len(self.rows) > len(self.evaluations):
            return "one policy for each task, which may be Seeds"
        if len({row["seeds"] for row in self.rows}) > 1:
            return "equally many seeds on each task"
        return "more episodes" if any(row["score"] is None for row in self.rows) else ""

    def _rows_of(self, name: str) -> Iterator[Row]:
        """Yield a row with the score of each policy in an evaluation, except its two references."""
        constant, rule, *results = self.evaluations[name]
        task, _, variant = name.partition("/")
        metric = objective_metric(self.evaluations[name].scenario)
        ends = constant.episode_values[metric], rule.episode_values[metric]
        for result, reach in zip(results, self._reaches[name], strict=True):
            values = by_seed(result, metric)
            yield {
                "task": task,
                "policy": result.policy,
                **interval_cells("score", *score_with_interval(values, *ends)),
                "metric": metric,
                **interval_cells("value", *(getattr(result, metric + s) for s in ("", "_ci95"))),
                "constant": getattr(constant, metric),
                "rule": getattr(rule, metric),
                "seeds": len(values),
                "episodes": self.episodes,
                "seed": self.seed,
                "delivery": result.delivery,
                "variant": variant,
                "reach": reach,
                "seed_scores": [score_with_interval(own, *ends)[0] for own in values],
            }

    def _contents(self) -> Row:
        references = {}
        for name in self.evaluations:
            task, _, variant = name.partition("/")
            references[name] = SETTINGS[task][variant]._asdict()
        contents = {"references": references, "notes": self._notes(), "results": self.rows}
        return contents | {"totals": self.totals}

    def _table(self, metrics: Sequence[str] = (), *, for_print: bool = False) -> Table:
        if metrics:
            raise GoiaError(
                "A benchmark shows only its scores. Its `evaluations` have the metrics."
            )
        head = ["task", "policy", "score", "reach", "value", "0 at", "1 at"]
        if any(row["variant"] for row in self.rows):
            head = ["task", "variant", *head[1:-2]]
        lines = []
        for row in self.rows:
            form = number_format([row], "rule")
            numbers = {"value": row["value"], "0 at": row["constant"], "1 at": row["rule"]}
            cells = {title: Estimate(format(each, form)) for title, each in numbers.items()}
            lines.append(row | cells)
        for over, total in self.totals.items():
            lines.append(total | {"task": "total", "variant": "all" * (over == "variants")})
        for line in lines:
            line["score"] = estimate_cell(line, "score", ".3f")
        body = [[line.get(title, "") for title in head] for line in lines]
        return Table(head, body, self._footer(), labels=head.index("score"))

    def _footer(self) -> list[str]:
        """Return the lines under the table, which say what the scores and the total mean."""
        tasks = dict.fromkeys(row["task"] for row in self.rows)
        pull = " (max_age on GoiaPull-v0)" * ("GoiaPull-v0" in tasks)
        lines = [f"The score is 0 at the best constant θ{pull}, and 1 at the strongest local rule."]
        lines.append("A value is the VoI per frame, or on a twin its error, where lower is better.")
        if any(row["score"] is None for row in self.rows):
            lines.append('A score of "-" needs more episodes, to tell the rule from the constant.')
        if any(row["reach"] == "central" for row in self.rows):
            lines.append("A central policy may read other UEs' private rows, unlike that rule.")
        assumed = dict.fromkeys(row["task"] for row in self.rows if row["delivery"] == "assumed")
        lines += (f"On {task}, every scheduled UE counts as served." for task in assumed)
        lines += [*self._method(["score"]), *self._notes()]
        if lack := self._lack():
            return [*lines, f"A total needs {lack}."]
        total = f"The total is the interquartile mean on {len(tasks)} of the {len(SETTINGS)} tasks"
        if self.rows[0]["seeds"] == 1:
            return [*lines, f"{total}. Its interval needs Seeds of several trainings."]
        return [*lines, f"{total}, with a stratified bootstrap's interval."]

    def _notes(self) -> list[str]:
        """Return the notes on the policies, each after its task's id.

        The variants would repeat them, so theirs are only in `evaluations`.
        """
        tasks = {name: own for name, own in self.evaluations.items() if name in SETTINGS}
        notes = (f"{task}: {note}" for task, own in tasks.items() for note in own.notes)
        return [note for note in notes if REACH["local"] not in note]  # a column says so
