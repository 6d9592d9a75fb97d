"""`benchmark`, which scores policies from 0 at the best constant θ to 1 at the best rule."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from goia_env import TASK_IDS, GoiaError, Scenario, load_scenario
from goia_env._internal import NAMED_TASKS, THRESHOLD, THRESHOLD_DISCRETE, metric_named, suggest
from goia_lab._evaluate import compare, prepare
from goia_lab._policies.arguments import checked_episodes
from goia_lab._policies.loading import Policies
from goia_lab._policies.tested_policy import PolicyUnderTest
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


class References(NamedTuple):
    """The two baselines that score 0 and 1 on a task, as texts such as "goia:theta=0.785"."""

    constant: str  # the best constant θ, which scores 0
    rule: str  # the strongest rule, which scores 1


# Each was tuned once, on the tuning seeds. Published scores rest on these numbers, so they are
# written out and never follow a baseline's defaults. Other numbers need a new version of the id.
REFERENCES = {
    "GoiaBursty-v0": References("goia:theta=0.785", "adaptive:offered=0.457"),
    "GoiaFactory-v0": References("goia:theta=0.913", "adaptive:offered=0.488"),
    "GoiaTwin-v0": References("goia:theta=0.0766", "index:base=0.02,slope=0.024,power=0.7"),
    "GoiaField-v0": References(
        "goia:theta=0.0096",
        "log_linear:bias=-0.79,w_voi=0.2,w_demand=-2.29,w_pushed=0.25,w_delivered=0.04,"
        "w_delivery_age=-0.05,w_gap_change=0.06,w_persistence=1.17,w_area=1.32,w_uncertainty=1.01,"
        "w_influence=-0.14,w_crowding=-0.17,w_nearby_activity=0",
    ),
    "GoiaFleet-v0": References("goia:theta=0.528", "turned"),
}


def benchmark(
    policies: Mapping[str, Policies] | None = None,
    episodes: int = 1000,
    seed: int = 0,
    *,
    threads: int | None = None,
) -> Benchmark:
    """Score policies on the named tasks: 0 at the best constant θ, and 1 at the strongest rule.

    On each task, the policies and those two references play the same held-out episodes.

    Args:
        policies: for each of some ids in `goia_env.TASK_IDS`, a policy or several, in any form that
            `evaluate` takes. Give `Seeds` to count the spread between trainings. A policy must use
            its task's action space, or set one θ. By default, each task's pretrained agent plays.
        episodes: the number of episodes for each policy.
        seed: chooses the episodes.
        threads: the most threads to use. No result depends on it.

    Returns:
        A `Benchmark`, with a row for each policy.

    Raises:
        GoiaError: for an unknown id, or a policy that changes its task's actions, scenario or
            dynamics. This is checked before anything is played.
    """
    episodes = checked_episodes(episodes, seed)
    if policies is None:
        policies = {task: f"pretrained:{each.scenario}" for task, each in NAMED_TASKS.items()}
    if not isinstance(policies, Mapping) or not policies:
        raise GoiaError("Give a mapping from tasks to policies, like {'GoiaField-v0': policy}.")
    prepared: dict[str, list[PolicyUnderTest]] = {}
    for written, given in policies.items():
        if (task := str(written).removeprefix("goia_env:")) not in TASK_IDS:
            raise GoiaError(f"There is no task {written!r}. {suggest(task, TASK_IDS)}")
        if task not in prepared:
            prepared[task] = _prepare(task, REFERENCES[task]._asdict())
        prepared[task] += _prepare(task, given)
    evaluations = {}
    for task, tested in prepared.items():
        results = compare(tested, episodes, seed, threads=threads)
        evaluations[task] = Evaluation(results, load_scenario(task), episodes, int(seed), {})
    return Benchmark(evaluations, episodes, int(seed))


def _prepare(task: str, policies: Policies) -> list[PolicyUnderTest]:
    """Load policies, and return them ready to play a benchmark task.

    Raise a `GoiaError` that names the task if one cannot play it, or would change it.
    """
    try:
        common, prepared = prepare(policies, task, None, {})
        for member in (member for each in prepared for member in each.members):
            if cause := _departure(member, task, common):
                raise GoiaError(f"{member.label} {cause}. Compare it with `goia evaluate`.")
    except GoiaError as problem:
        raise type(problem)(f"On {task}: {problem}") from None
    return prepared


def _departure(tested: PolicyUnderTest, task: str, scenario: Scenario) -> str:
    """Return a phrase on how a policy changes a task's actions, scenario or models, or else ""."""
    env_id = NAMED_TASKS[task].env_id
    if tested.env_id.removeprefix("goia_env:") not in (env_id, THRESHOLD, THRESHOLD_DISCRETE):
        return f"plays {tested.env_id}, but the task has the actions of {env_id}"
    # An agent needs the reward that it was trained with, which changes no score.
    stages = (name for name in tested.models.names() if not name.startswith(("reward", "metrics.")))
    fields = tested.protocol if tested.scenario != scenario else {}
    changed = ", ".join([*fields, *stages])
    return changed and f"changes the task's {changed}, so it has no score"


@dataclasses.dataclass(frozen=True, repr=False)
class Benchmark(ResultTable[Row]):
    """The scores of `benchmark`. It prints as a table, and indexing gives its `rows`.

    Attributes:
        evaluations: every metric, by task. The first two results of each `Evaluation` are those of
            the references, under the labels "constant" and "rule".
        episodes: the number of episodes that each policy played.
        seed: the seed that chose the episodes.
        rows: a dictionary for each task and policy, which `pandas.DataFrame` takes. `value` is the
            policy's mean of the task's `metric`, and `constant` and `rule` are those of the two
            references. `score` is (value − constant) / (rule − constant), with a 95% interval over
            episodes and training seeds. It is None if the episodes cannot tell the two apart.
    """

    evaluations: Mapping[str, Evaluation]
    episodes: int
    seed: int

    def __post_init__(self) -> None:
        vars(self)["rows"] = [row for task in self.evaluations for row in self._rows_of(task)]

    def _rows_of(self, task: str) -> Iterator[Row]:
        """Yield a row with the score of each policy on `task`, except its two reference rules."""
        constant, rule, *results = self.evaluations[task]
        metric = objective_metric(self.evaluations[task].scenario)
        ends = constant.episode_values[metric], rule.episode_values[metric]
        for result in results:
            yield {
                "task": task,
                "policy": result.policy,
                **interval_cells("score", *score_with_interval(by_seed(result, metric), *ends)),
                "metric": metric,
                **interval_cells("value", *(getattr(result, metric + s) for s in ("", "_ci95"))),
                "constant": getattr(constant, metric),
                "rule": getattr(rule, metric),
                "seeds": len(result.seeds) or 1,
                "episodes": self.episodes,
                "seed": self.seed,
                "delivery": result.delivery,
            }

    def _contents(self) -> Row:
        references = {task: REFERENCES[task]._asdict() for task in self.evaluations}
        return {"references": references, "notes": self._notes(), "results": self.rows}

    def _table(self, metrics: Sequence[str] = (), *, for_print: bool = False) -> Table:
        if metrics:
            raise GoiaError(
                "A benchmark shows only its scores. Its `evaluations` have the metrics."
            )
        body = []
        for row in self.rows:
            form = number_format([row], "rule")
            body.append(
                [
                    row["task"],
                    row["policy"],
                    estimate_cell(row, "score", ".3f"),
                    metric_named(row["metric"]).title,
                    estimate_cell(row, "value", form),
                    *(Estimate(format(row[name], form)) for name in References._fields),
                    REFERENCES[row["task"]].rule.partition(":")[0],
                    row["delivery"],
                ]
            )
        head = ["task", "policy", "score", "metric", "value", "constant", "rule", "rule's name"]
        footer = ["The score is 0 at the best constant θ, and 1 at the strongest push rule."]
        if any(row["score"] is None for row in self.rows):
            footer.append('A score of "-" needs more episodes, to tell the rule from the constant.')
        footer += [*self._method(["score", "value"]), *self._notes()]
        return Table([*head, "delivery"], body, footer, labels=2)

    def _notes(self) -> list[str]:
        """Return the notes on the policies, each after its task's id."""
        return [f"{task}: {note}" for task, own in self.evaluations.items() for note in own.notes]
