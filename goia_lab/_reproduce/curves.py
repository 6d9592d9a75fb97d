"""The three sweeps behind the paper's plot: over θ, ε and the number of UEs."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from baselines import make_baseline
from goia_lab._report.rows import Row
from goia_lab._sweep.points import Point, make_grid
from goia_lab._sweep.runner import measure

POLICIES = ("goia", "goca", "poia", "viba")
RANGES: Mapping[str, Sequence[float]] = {
    "theta": [step / 50 for step in range(51)],
    "peb_target_m": [step / 10 for step in range(1, 31)],
    "num_ues": range(20, 501, 20),
}


class CurvePoint(NamedTuple):
    """A point of the paper's plot: a policy, with one value changed from the paper's defaults."""

    policy: str
    axis: str
    value: float


Curves = Mapping[CurvePoint, Row]


def figure_points() -> list[CurvePoint]:
    """Return every (policy, swept name, value) at which the paper's plot needs an evaluation."""
    return [
        CurvePoint(policy, axis, value)
        for axis, values in RANGES.items()
        for policy in POLICIES
        for value in values
    ]


def measure_curves(points: Sequence[CurvePoint], episodes: int, seed: int, *how: Any) -> Curves:
    """Evaluate each (policy, swept name, value) on the paper's scenario; return its row of metrics.

    `how` holds the title, store, workers and cluster that `measure` takes.
    """
    policies = {name: make_baseline(name) for name in POLICIES}  # as text, one could name a folder
    known: dict[tuple[str, str, float], Point] = {}
    for axis, value in {point[1:] for point in points}:
        grid = make_grid(policies, {axis: [value]}, "paper", {}, episodes=episodes, seed=seed)
        known |= {(each.label, axis, value): each for each in grid.points}
    planned = [known[point] for point in points]
    return dict(zip(points, map(Point.row, planned, measure(planned, *how)), strict=True))


def curve(curves: Curves, policy: str, axis: str) -> dict[CurvePoint, Row]:
    """Return the entries of `curves` for one policy and one swept name `axis`, such as "theta"."""
    return {point: row for point, row in curves.items() if point[:2] == (policy, axis)}


def tidy_rows(curves: Curves) -> list[Row]:
    """Return a row of metrics for each point of the paper's plot, all in one table.

    The column `swept` names the varied quantity, such as "theta", and `value` holds its value.
    """
    return [
        {"policy": point.policy, "swept": point.axis, "value": point.value}
        | {name: cell for name, cell in row.items() if name != point.axis}
        for point, row in curves.items()
    ]
