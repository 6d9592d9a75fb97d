"""Play a policy, and total what happens to the UEs in each cell of the area."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from goia_env import GoiaError, GoiaVectorEnv, Scenario, base_seed
from goia_env._internal import FIGURES, Floats, episode_batches, play_frames, simulator_of, suggest
from goia_lab._policies.contender import Contender

_CELLS = 900  # where no site gives a grid
_MAX_SITE_CELLS = 10_000
_MAX_CELLS = 1_000_000
# A UE hardly moves within an episode, so it takes many episodes to visit every cell.
_VISITS, _EPISODES = 15, (20, 2000)

# What happened to each UE in a frame: an array (N, U) for each name.
Events = dict[str, Any]


class _Quotient(NamedTuple):
    """A figure in one cell: Σ top / Σ bottom over the UEs that stood there, frame by frame."""

    top: str
    bottom: str
    title: str
    is_fault: bool = False


QUOTIENTS = {
    "voi": _Quotient("voi", "present", "VoI that a UE delivers per frame"),
    "push_success_rate": _Quotient("heard", "attempted", "pushes that are heard"),
    "pull_access_rate": _Quotient("scheduled", "heard", "heard UEs that are scheduled"),
    "rate_miss_rate": _Quotient("rate_miss", "scheduled", "rate misses", True),
    "peb_miss_rate": _Quotient("peb_miss", "scheduled", "PEB misses", True),
    "fix_miss_rate": _Quotient("fix_miss", "scheduled", "fixes more than ε off", True),
    "position_rmse_m": _Quotient("squared_error_m2", "scheduled", "position RMSE (m)", True),
}


class Layer(NamedTuple):
    """One figure over the area."""

    name: str
    title: str
    kind: str  # as a `Figure`'s
    is_fault: bool
    top: Floats  # (nx, ny)
    bottom: Floats

    @property
    def values(self) -> Floats:
        """NaN in a cell without cases."""
        means = self.top / np.where(self.bottom > 0, self.bottom, np.nan)
        return np.sqrt(means) if self.kind == "rms" else means


class Map(NamedTuple):
    scenario: Scenario
    layers: list[Layer]
    episodes: int


def tally(
    players: Sequence[Contender],
    names: Sequence[str],
    episodes: int | None,
    seed: int,
    cell_m: float | None,
) -> Map:
    """Over the held-out episodes of `evaluate`, which each player plays."""
    scenario = players[0].scenario
    names, grid = _chosen(names, players[0]), _grid(scenario, cell_m)
    if episodes is None:
        episodes = int(np.clip(math.ceil(_VISITS * math.prod(grid) / scenario.num_ues), *_EPISODES))
    needed = {term for name in names for term in QUOTIENTS[name][:2]}
    sums = {term: np.zeros(math.prod(grid)) for term in needed}
    for player in players:
        for seeds in episode_batches(
            scenario, player.env_id, base_seed("evaluation", seed), episodes
        ):
            env = player.make_env(len(seeds), audit=True, record=True)
            with player.blamed():
                for _ in play_frames(player, env, seeds.start):
                    events = _events(env)
                    cells = _cells(events["positions_m"], scenario, grid).ravel()
                    for term, total in sums.items():
                        total += np.bincount(cells, events[term].ravel(), len(total))
            env.close()
    layers = [
        Layer(name, title, FIGURES[name].kind, is_fault, *(sums[t].reshape(grid) for t in terms))
        for name in names
        for *terms, title, is_fault in [QUOTIENTS[name]]
    ]
    return Map(scenario, layers, episodes)


def _events(env: GoiaVectorEnv) -> Events:
    outcome = env.last_outcome
    errors_m = env.last_fixes_m - outcome.positions_m
    return {
        "positions_m": outcome.positions_m,
        "present": np.ones_like(outcome.scheduled),
        "attempted": outcome.attempted,
        "heard": outcome.heard,
        "scheduled": outcome.scheduled,
        "voi": outcome.values * outcome.delivered,
        "squared_error_m2": np.where(outcome.scheduled, np.sum(errors_m**2, axis=-1), 0),
        **simulator_of(env).misses(slice(None)),
    }


def _chosen(names: Sequence[str], player: Contender) -> list[str]:
    """The figures asked for, or else one each for service, rate and position."""
    counted = simulator_of(player.make_env(1, audit=True)).info_keys
    audited = [name for name, quotient in QUOTIENTS.items() if quotient.is_fault]
    missing = [name for name in audited if name not in FIGURES or FIGURES[name].top not in counted]
    if not names:
        return [
            "voi",
            "rate_miss_rate",
            "peb_miss_rate" if "fix_miss_rate" in missing else "fix_miss_rate",
        ]
    for name in names:
        if name in FIGURES and name not in QUOTIENTS:
            raise GoiaError(f"{name} has no map. Choose from: {', '.join(QUOTIENTS)}.")
        if name not in QUOTIENTS:
            raise GoiaError(f"Unknown figure {name!r}. {suggest(name, QUOTIENTS)}")
        if name in missing:
            others = ", ".join(each for each in QUOTIENTS if each not in missing)
            raise GoiaError(
                f"{name} is not defined for {player.label} with localization="
                f"'{player.scenario.localization}'. Choose from: {others}."
            )
    return list(dict.fromkeys(names))


def _grid(scenario: Scenario, cell_m: float | None) -> tuple[int, int]:
    site = getattr(scenario, "site", None)
    if cell_m is None and site is not None and site.free.size <= _MAX_SITE_CELLS:
        return site.free.shape
    side_m, depth_m = scenario.area_size_m
    if cell_m is None:
        cell_m = max(math.sqrt(side_m * depth_m / _CELLS), max(side_m, depth_m) / _CELLS)
    elif not math.sqrt(side_m * depth_m / _MAX_CELLS) <= cell_m < math.inf:
        least_m = math.sqrt(side_m * depth_m / _MAX_CELLS)
        raise GoiaError(f"--cell-m must be at least {least_m:.2g} in this area, not {cell_m:g}.")
    return max(round(side_m / cell_m), 1), max(round(depth_m / cell_m), 1)


def _cells(positions_m: Floats, scenario: Scenario, grid: tuple[int, int]) -> Any:
    """The flat index of the cell nearest to each position."""
    x, y = np.moveaxis((positions_m / scenario.area_size_m + 0.5) * grid, -1, 0).astype(np.intp)
    return np.ravel_multi_index((x, y), grid, mode="clip")
