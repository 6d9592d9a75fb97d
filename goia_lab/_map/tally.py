"""Plays a policy, and totals what happens to the UEs in each cell of the area."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from goia_env import GoiaError, GoiaVectorEnv, Scenario, base_seed
from goia_env._internal import (
    METRICS,
    Floats,
    episode_batches,
    has_target,
    play_frames,
    simulator_of,
    suggest,
)
from goia_lab._policies.tested_policy import PolicyUnderTest

_CELLS = 900  # where no site gives a grid
_MAX_SITE_CELLS = 10_000
# A UE hardly moves within an episode, so it takes many episodes to visit every cell.
_VISITS, _EPISODES = 15, (20, 2000)

# What happened to each UE in a frame: an array (N, U) for each name.
Events = dict[str, Any]


class _Quotient(NamedTuple):
    """How to compute a metric in a cell of the area: Σ top / Σ bottom, over its UEs and frames.

    `top` and `bottom` name per-UE quantities, such as "heard". `is_fault` means higher is worse.
    """

    top: str
    bottom: str
    title: str
    is_fault: bool = False


QUOTIENTS = {
    "voi": _Quotient("voi", "present", "VoI that a UE delivers per frame"),
    "push_success_rate": _Quotient("heard", "attempted", "pushes that are heard"),
    "pull_access_rate": _Quotient("scheduled", "heard", "heard UEs that are scheduled"),
    "rate_miss_rate": _Quotient("rate_miss", "scheduled", "rate misses", True),
    "peb_miss_rate": _Quotient("peb_miss", "located", "PEB misses", True),
    "fix_miss_rate": _Quotient("fix_miss", "located", "fixes more than ε off", True),
    "position_rmse_m": _Quotient("squared_error_m2", "located", "position RMSE (m)", True),
}


class Layer:
    """The numerator and denominator of a metric, such as "voi.robots", in each cell of a grid."""

    def __init__(self, name: str, grid: tuple[int, int]) -> None:
        metric, _, self.ue_class = name.partition(".")
        self.name, self.quotient, self.kind = name, QUOTIENTS[metric], METRICS[metric].kind
        self.title = ", ".join(filter(None, [self.quotient.title, self.ue_class]))
        self.top, self.bottom = np.zeros((2, *grid))

    @property
    def values(self) -> Floats:
        """The metric in each cell of the area, (nx, ny); NaN where its denominator is 0."""
        means: Floats = self.top / np.where(self.bottom > 0, self.bottom, np.nan)
        return np.sqrt(means) if self.kind == "rms" else means


class Map(NamedTuple):
    """Metrics summed by cell of the area, a `Layer` each, with the scenario and episode count."""

    scenario: Scenario
    layers: list[Layer]
    episodes: int


def tally(policy: PolicyUnderTest, names: Sequence[str], episodes: int | None, seed: int) -> Map:
    """Play held-out episodes, and return the metrics `names` summed by cell of the area.

    The sums pool a policy's seeds. If `episodes` is None, there are enough to visit each cell.
    """
    scenario = policy.scenario
    names, grid = _chosen_metrics(names, policy.members[0]), _grid(scenario)
    if episodes is None:
        episodes = int(np.clip(math.ceil(_VISITS * math.prod(grid) / scenario.num_ues), *_EPISODES))
    layers = [Layer(name, grid) for name in names]
    members = {each.name: each.ues for each in scenario.classes()}
    for events in (events for one in policy.members for events in _play(one, episodes, seed)):
        cells = _cells(events["positions_m"], scenario, grid)
        for layer in layers:
            ues = members.get(layer.ue_class, slice(None))
            for total, term in (
                (layer.top, layer.quotient.top),
                (layer.bottom, layer.quotient.bottom),
            ):
                sums = np.bincount(cells[:, ues].ravel(), events[term][:, ues].ravel(), total.size)
                total += sums.reshape(grid)
    return Map(scenario, layers, episodes)


def _play(policy: PolicyUnderTest, episodes: int, seed: int) -> Iterator[Events]:
    """Play held-out episodes, and yield for each frame named arrays of what happened to each UE.

    The arrays include whether a scheduled UE really missed ε or its rate.
    """
    first_seed = base_seed("evaluation", seed)
    for seeds in episode_batches(policy.scenario, policy.env_id, first_seed, episodes):
        env = policy.make_env(len(seeds), audit=True, record=True)
        with contextlib.closing(env), policy.named_in_errors():
            for _ in play_frames(policy, env, seeds.start):
                yield _events(env)


def _events(env: GoiaVectorEnv) -> Events:
    """Return each UE's position and outcome in the last frame, as named (worlds, UEs) arrays.

    The positions have a last axis for x and y.
    """
    outcome = env.last_outcome
    squared_errors = np.sum((env.last_fixes_m - outcome.positions_m) ** 2, axis=-1)
    located = outcome.scheduled & (has_target(env.scenario) > 0)
    return {
        "positions_m": outcome.positions_m,
        "present": np.ones_like(outcome.scheduled),
        "attempted": outcome.attempted,
        "heard": outcome.heard,
        "scheduled": outcome.scheduled,
        "voi": outcome.values * outcome.delivered,
        "squared_error_m2": np.where(located, squared_errors, 0),
        "located": located,
        **simulator_of(env).misses(slice(None)),
    }


def _chosen_metrics(names: Sequence[str], policy: PolicyUnderTest) -> list[str]:
    """Return the metrics to map: `names`, or by default the VoI and the rate and position misses.

    Raise `GoiaError` for a name that is unknown, or cannot be mapped for `policy`.
    """
    counted = simulator_of(policy.make_env(1, audit=True)).info_keys
    defined = [
        name
        for name, quotient in QUOTIENTS.items()
        if not quotient.is_fault or METRICS[name].top in counted
    ]
    if not names:
        of_position = [name for name in ("fix_miss_rate", "peb_miss_rate") if name in defined]
        return ["voi", "rate_miss_rate", *of_position[:1]]
    by_class = [f"{name}.{own}" for name in defined for own in policy.scenario.ue_classes or ()]
    for name in names:
        if name not in defined + by_class:
            advice = suggest(name, defined + by_class)
            raise GoiaError(f"{name} has no map for {policy.label} on this scenario. {advice}")
    return list(dict.fromkeys(names))


def _grid(scenario: Scenario) -> tuple[int, int]:
    """Return the number of cells along x and y: a site's unless too fine, else about 900 in all."""
    if scenario.site and scenario.site.contents.free.size <= _MAX_SITE_CELLS:
        nx, ny = scenario.site.contents.free.shape
        return nx, ny
    side_m, depth_m = scenario.area_size_m
    cell_m = max(math.sqrt(side_m * depth_m / _CELLS), max(side_m, depth_m) / _CELLS)
    return max(round(side_m / cell_m), 1), max(round(depth_m / cell_m), 1)


def _cells(positions_m: Floats, scenario: Scenario, grid: tuple[int, int]) -> Any:
    """Return the flat index of the cell nearest to each position, in a `grid` over the area."""
    x, y = np.moveaxis((positions_m / scenario.area_size_m + 0.5) * grid, -1, 0).astype(np.intp)
    return np.ravel_multi_index((x, y), grid, mode="clip")
