"""The three sweeps behind the paper's figure."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from baselines import make_baseline
from goia_lab._report.rows import Row
from goia_lab._sweep.points import Point, make_grid
from goia_lab._sweep.runner import Runner

POLICIES = ("goia", "goca", "poia", "viba")
RANGES = {"theta": "0:1:0.02", "peb_target_m": "0.1:3:0.1", "num_ues": "20:500:20"}


class Spot(NamedTuple):
    """A point of the figure: a policy, with one setting moved from the paper's."""

    policy: str
    axis: str
    value: float


Curves = Mapping[Spot, Row]


def figure_points(episodes: int, seed: int) -> dict[Spot, Point]:
    return {
        Spot(point.label, axis, point.place[axis]): point
        for axis, values in RANGES.items()
        for point in _points(POLICIES, axis, values, episodes, seed)
    }


def spot_points(spots: Sequence[Spot], episodes: int, seed: int) -> dict[Spot, Point]:
    return {
        spot: _points([spot.policy], spot.axis, [spot.value], episodes, seed)[0] for spot in spots
    }


def _points(
    policies: Sequence[str], axis: str, values: Any, episodes: int, seed: int
) -> list[Point]:
    named = {name: make_baseline(name) for name in policies}  # whatever folders lie about
    return make_grid(named, [(axis, values)], "paper", {}, episodes=episodes, seed=seed).points


def measure(points: Mapping[Spot, Point], runner: Runner, title: str) -> Curves:
    return dict(zip(points, runner.rows(list(points.values()), title), strict=True))


def curve(curves: Curves, policy: str, axis: str) -> dict[Spot, Row]:
    return {spot: row for spot, row in curves.items() if spot[:2] == (policy, axis)}


def tidy_rows(curves: Curves) -> list[Row]:
    """The three sweeps in one table: `swept` names the setting, and `value` gives it."""
    return [
        {"policy": spot.policy, "swept": spot.axis, "value": spot.value}
        | {name: cell for name, cell in row.items() if name != spot.axis}
        for spot, row in curves.items()
    ]
