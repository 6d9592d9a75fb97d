"""The tables and the plot of docs/results.md, from the figures that results.py measures."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from agents._settings import ALGORITHMS
from goia_lab._report.statistics import mean_with_interval

# On the others, there is next to nothing to learn, or the curve repeats one of these.
_DRAWN = ("bursty", "factory", "ue-threshold", "isac", "twin", "twin-ue-threshold")
_RULE_STYLES = ("--", "-.")


class Measured(NamedTuple):
    title: str
    env_id: str
    lead: str  # the figure that is compared
    policies: dict[str, dict[str, Any]]
    bound: float | None
    curves: dict[str, list[list[tuple[int, float]]]]  # by label and seed: steps and reward

    def with_role(self, role: str) -> dict[str, dict[str, Any]]:
        return {label: each for label, each in self.policies.items() if each["role"] == role}

    def mean(self, label: str) -> float:
        return float(np.mean(self.policies[label]["by_seed"]))

    @property
    def best_rule(self) -> str:
        return (max if self.lead == "voi" else min)(self.with_role("rule"), key=self.mean)

    @property
    def form(self) -> str:
        return ".3f" if self.lead == "voi" else ".5f"


def _estimate(samples: Any, form: str) -> str:
    mean, interval = mean_with_interval(np.asarray(samples))
    assert interval is not None
    return f"{mean:{form}} ± {interval[1] - mean:{form.lstrip('+')}}".replace("-", "−")


def _markdown(header: Sequence[str], *body: Sequence[str]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *body))


def _overview_row(task: Measured) -> list[str]:
    means = [task.mean(label) for label in ("untrained", "goia", task.best_rule)]
    untrained, constant, rule = (format(each, task.form) for each in means)
    bound = task.bound or task.mean(*task.with_role("reference"))
    agent = _estimate(task.policies["PPO"]["by_seed"], task.form)
    cells = [untrained, constant, f"{rule} `{task.best_rule}`", agent, f"{bound:{task.form}}"]
    return [task.title, f"`{task.env_id}`", *cells]


def _details(task: Measured) -> str:
    rule, rows = np.array(task.policies[task.best_rule]["by_episode"]), []
    for label, each in task.policies.items():
        options = "".join(f", {name}={value:.3g}" for name, value in each["parameters"].items())
        names = {"constant": f"best constant{options}", "rule": f"`{label}`{options}"}
        name = (names | {"reference": f"`{label}`"}).get(each["role"], label)
        gaps = each["by_episode"] - rule
        rows.append(
            [
                name,
                _estimate(each["by_episode"], task.form),
                f"{task.mean(label) / task.mean('goia') - 1:+.1%}".replace("-", "−"),
                _estimate(gaps, f"+{task.form}") if gaps.any() else "",
                *(f"{share:.2%}" for share in each["misses"]),
            ]
        )
    figure = "VoI per frame" if task.lead == "voi" else "twin's error"
    header = ["policy", figure, "against the constant", f"less `{task.best_rule}`"]
    return _markdown([*header, "PEB misses", "rate misses"], *rows)


def tables(
    tasks: Mapping[str, Measured], algorithms: Mapping[str, Mapping[str, list[float]]]
) -> Iterator[str]:
    header = [
        "scenario",
        "id",
        "untrained",
        "best constant",
        "best rule",
        "PPO",
        "bound or reference",
    ]
    yield _markdown(header, *map(_overview_row, tasks.values()))
    for task in tasks.values():
        yield f"## `{task.env_id}` on {task.title}\n\n{_details(task)}"
    rows = [
        [name, *(", ".join(f"{voi:.2f}" for voi in row.get(algo, ())) for algo in ALGORITHMS)]
        for name, row in algorithms.items()
    ]
    yield _markdown(["task", *ALGORITHMS], *rows)


def draw_curves(tasks: Mapping[str, Measured], file: Path) -> None:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    for axes, name in zip(figure.subplots(2, 3).flat, _DRAWN, strict=True):
        if name in tasks:
            _draw_task(axes, tasks[name])
    figure.supxlabel("training steps (frames)", fontsize="medium")
    figure.supylabel("improvement on the best constant θ", fontsize="medium")
    figure.savefig(file, dpi=110)


def _draw_task(axes: Any, task: Measured) -> None:
    constant = np.array(task.policies["goia"]["checkpoint_rewards"])

    def gains(rewards: Any) -> Any:
        return (rewards - constant) / np.abs(constant)

    highest = 0.0
    for label, curves in task.curves.items():
        steps, rewards = np.array(curves).T
        means, intervals = zip(*map(mean_with_interval, gains(rewards)), strict=True)
        axes.plot(steps[:, 0], means, marker=".", label=label)
        axes.fill_between(steps[:, 0], *np.array(intervals).T, alpha=0.2, linewidth=0)
        highest = max(highest, *means, np.array(intervals)[-1, 1])
    for style, (label, rule) in zip(_RULE_STYLES, task.with_role("rule").items(), strict=False):
        level = gains(rule["checkpoint_rewards"]).mean()
        axes.axhline(level, color="black", linestyle=style, linewidth=1, label=label)
        highest = max(highest, level)
    axes.axhline(0, color="grey", linewidth=1)
    axes.set_ylim(-0.15 * highest, 1.15 * highest)
    axes.set_title(f"{task.title.replace('`', '')}, {task.env_id}", fontsize="medium")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right", fontsize="small")
    axes.grid(alpha=0.3)
