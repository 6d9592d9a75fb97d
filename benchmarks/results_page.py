"""The tables and the plot of docs/results.md, from the figures that results.py measures."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from agents._settings import ALGORITHMS
from goia_env._internal import Floats, student_half_width
from goia_lab._report.statistics import Estimated, difference_with_interval, mean_with_interval

# On the others, there is next to nothing to learn, or the curve repeats one of these.
_DRAWN = ("field", "fleet", "twin", "isac", "bursty", "factory")
_RULE_STYLES = ("--", "-.", ":")
_ACTIONS = {
    "GoiaThreshold-v0": "one θ",
    "GoiaAdmission-v0": "admission",
    "GoiaUeThreshold-v0": "a θ for each UE",
}


class Measured(NamedTuple):
    title: str
    env_id: str
    metric: str  # the one that is compared
    policies: dict[str, dict[str, Any]]
    reference: float | None
    scores: list[dict[str, Any]]  # the rows of `goia_lab.benchmark`, if it is one of its tasks

    def with_role(self, *roles: str) -> dict[str, dict[str, Any]]:
        return {label: each for label, each in self.policies.items() if each["role"] in roles}

    def values(self, label: str) -> Floats:
        """The metric, by seed and episode."""
        return np.array(self.policies[label]["values"])

    def mean(self, label: str) -> float:
        return float(self.values(label).mean())

    def number(self, value: float | None) -> str:
        return "" if value is None else format(value, ".3f" if self.metric == "voi" else ".5f")

    def strongest(self, *roles: str) -> str:
        return (max if self.metric == "voi" else min)(self.with_role(*roles), key=self.mean)

    def against(self, label: str, rival: str) -> str:
        """The paired difference, as a share of the rival's figure."""
        if label == rival:
            return ""
        own, other = (self.values(each) / self.mean(rival) for each in (label, rival))
        change, half_width = _with_half_width(difference_with_interval(own, other))
        return f"{change:+.2%} ± {half_width:.2%}".replace("-", "−").replace("% ±", " ±")


def _with_half_width(estimated: Estimated) -> tuple[float, float]:
    mean, interval = estimated
    assert interval is not None
    return mean, interval[1] - mean


def _markdown(header: Sequence[str], *body: Sequence[str]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *body))


def _score_rows(task: Measured) -> Iterator[list[str]]:
    for row in task.scores:
        score, high = row["score"], row["score_ci95_high"]
        yield [
            f"`{row['task']}`",
            *(task.number(row[each]) for each in ("constant", "rule")),
            row["policy"],
            task.number(row["value"]),
            f"{score:.3f}" if high is None else f"{score:.3f} ± {high - score:.3f}",
        ]


def _fixed_row(task: Measured) -> list[str]:
    best = (task.strongest(role) for role in ("rule", "poll"))
    return [
        task.title,
        _ACTIONS[task.env_id],
        task.number(task.mean("goia")),
        *(f"{task.number(task.mean(label))} `{label}`" for label in best),
        task.number(task.reference),
    ]


def _agent_rows(task: Measured) -> Iterator[list[str]]:
    for label in task.with_role("agent"):
        yield [
            task.title,
            _ACTIONS[task.env_id] + label.removeprefix("PPO"),
            *(task.number(task.mean(each)) for each in ("untrained", label)),
            task.against(label, task.strongest("rule", "constant")),
        ]


def _details(task: Measured) -> str:
    rivals, rows = task.with_role("constant", "rule"), []
    for label, each in task.policies.items():
        options = "".join(f", {name}={value:.3g}" for name, value in each["parameters"].items())
        rows.append(
            [
                label + options,
                " ± ".join(
                    map(task.number, _with_half_width(mean_with_interval(task.values(label))))
                ),
                *(task.against(label, rival) for rival in rivals),
                *(f"{share:.2%}" for share in each["misses"].values()),
            ]
        )
    misses = task.policies["goia"]["misses"]
    return _markdown(
        ["policy", task.metric, *(f"against `{each}`" for each in rivals), *misses], *rows
    )


def tables(
    tasks: Mapping[str, Measured], algorithms: Mapping[str, Mapping[str, list[float]]]
) -> Iterator[str]:
    header = ["task", "best constant", "strongest rule", "agent", "its value", "score"]
    yield _markdown(header, *(row for task in tasks.values() for row in _score_rows(task)))
    header = ["scenario", "action", "best constant", "best rule", "polling", "reference"]
    yield _markdown(header, *map(_fixed_row, tasks.values()))
    if rows := [row for task in tasks.values() for row in _agent_rows(task)]:
        yield _markdown(["scenario", "action", "untrained", "PPO", "against the best rule"], *rows)
    for task in tasks.values():
        yield f"## `{task.env_id}` on {task.title}\n\n{_details(task)}"
    rows = [
        [name, *(", ".join(f"{voi:.2f}" for voi in row.get(algo, ())) for algo in ALGORITHMS)]
        for name, row in algorithms.items()
    ]
    if rows:
        yield _markdown(["task", *ALGORITHMS], *rows)


def draw_curves(tasks: Mapping[str, Measured], file: Path) -> None:
    figure = Figure(figsize=(10, 6.6), layout="constrained")
    for axes, name in zip(figure.subplots(2, 3).flat, _DRAWN, strict=True):
        if name in tasks:
            _draw_task(axes, tasks[name])
    figure.supxlabel("frames of training", fontsize="medium")
    figure.supylabel("improvement on the best constant threshold", fontsize="medium")
    figure.savefig(file, dpi=110)


def _draw_task(axes: Any, task: Measured) -> None:
    constant = np.array(task.policies["goia"]["checkpoint_rewards"])

    def gains(rewards: Any) -> Any:
        return (rewards - constant) / np.abs(constant)

    for label, agent in task.with_role("agent").items():
        # The untrained network lies so far below that it would flatten the rest.
        curves = [dict(curve[1:]) for curve in agent["curves"]]
        steps = sorted(set(curves[0]).intersection(*curves))  # a resumed run has one point more
        rewards = np.array([[curve[step] for curve in curves] for step in steps])
        means = gains(rewards).mean(axis=1)
        half_widths = np.array([*map(student_half_width, gains(rewards))])
        axes.plot(steps, means, marker=".", label=label)
        axes.fill_between(steps, means - half_widths, means + half_widths, alpha=0.2, lw=0)
    rules = reversed(task.with_role("rule").items())
    for style, (label, rule) in zip(_RULE_STYLES, rules, strict=False):
        level = gains(rule["checkpoint_rewards"]).mean()
        axes.axhline(level, color="black", linestyle=style, linewidth=1, label=label)
    axes.set_xlim(left=0)
    axes.set_title(f"{task.title.replace('`', '')}: {_ACTIONS[task.env_id]}", fontsize="medium")
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.1)}
    axes.legend(**below, ncols=2, fontsize="small", frameon=False)
    axes.grid(alpha=0.3)
