"""Surveying a site: ray-trace each cell of a grid, and record its gains and position error."""

from __future__ import annotations

import functools
import math
import os
import reprlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._engine.threads import thread_count
from goia_env._scenario.fields import Scenario
from goia_env._scenario.presets import ScenarioLike
from goia_env._scenario.site import SITE_FIELDS, Site, read_settings
from goia_env._support.errors import GoiaError
from goia_env._support.progress import progress_bar
from goia_env.phy._geometry import ap_positions
from goia_env.sites._geometry import without_site
from goia_env.sites._hall import SHIPPED_HALL, Hall, as_racks, in_racks
from goia_env.sites._paths import Paths, Tracer, checked_paths
from goia_env.sites._sionna import SionnaScene
from goia_env.sites._sounding import comb_of, gains_of, sounded_fixes

_Job = Callable[[], tuple[Floats, Floats]]  # returns the gains and the errors of a batch

_DEFAULTS = {"cell_m": 2, "bandwidth_hz": 100e6, "res": 8, "ap_height_m": 8, "ue_height_m": 1.5}
_BATCH = 32  # cells with one stream of random numbers, so that the threads change no result
_MAX_LINKS = 50_000_000


def survey(
    tracer: Tracer | str | os.PathLike[str],
    scenario: ScenarioLike,
    *,
    cell_m: float | None = None,
    bandwidth_hz: float | None = None,
    res: int | None = None,
    ap_height_m: float | None = None,
    ue_height_m: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
    **fields: Any,
) -> Site:
    """Sound one random spot in each cell of the scenario's area, and locate it from the signal.

    If the scenario has a site already, that gives the defaults of the geometry and the settings.

    Args:
        tracer: a `Hall`, a `SionnaScene`, or any `(aps_m (L, 3), ues_m (S, 3), scenario) -> Paths`,
            which is called on this thread, for a few places at a time. Its attribute `racks`, if
            any, is kept for pictures, and nobody stands in them. "hall" is the shipped site's
            hall, and an XML file is a Sionna scene.
        scenario: gives the area, the APs and the radio.
        cell_m: the greatest side of a cell, by default 2.
        bandwidth_hz: the band over which a sounding is spread, by default 100e6. The REs'
            subcarriers, evenly spaced, must fill 95% of it.
        res: the number of REs in a sounding, by default 8.
        ap_height_m: the height (z) of every AP, by default 8.
        ue_height_m: the height (z) of every UE, by default 1.5.
        seed: the seed of the spots and the noise.
        threads: how many threads to use, by default GOIA_NUM_THREADS or all cores. The result does
            not depend on it.
        progress: whether to show a progress bar.
        fields: override the scenario's, also those that come from its site.

    Returns:
        The site, to be saved or given as the scenario's `site`.

    Raises:
        GoiaError: if a setting is impossible, a Sionna scene misses the area, or the tracer
            returns something unusable.
    """
    (scenario, earlier), threads = without_site(scenario, fields), thread_count(threads)
    given = zip(_DEFAULTS, (cell_m, bandwidth_hz, res, ap_height_m, ue_height_m), strict=True)
    chosen = {
        name: getattr(earlier, name, _DEFAULTS[name]) if value is None else value
        for name, value in given
    }
    settings = read_settings(tx_power_dbm=scenario.tx_power_dbm, seed=seed, **chosen)
    plan = _Survey(scenario, settings, tracer)
    gains, errors_m = plan.run(threads, progress)
    if not gains.any():
        raise GoiaError(
            "The site has nowhere to stand: every cell is in a rack, or has no path to any AP. "
            "Check the racks, the heights, and that the area and the APs lie in the scene."
        )
    return Site(
        fields={name: getattr(scenario, name) for name in SITE_FIELDS},
        free=np.reshape(gains.any(axis=1), plan.grid),
        gains=gains.reshape(*plan.grid, -1),
        errors_m=errors_m.reshape(*plan.grid, 2),
        spots_m=plan.ues[:, :2].reshape(*plan.grid, 2),
        racks=plan.racks,
        **settings,
    )


class _Survey:
    """A site survey, which measures the gains and the position error at one spot per grid cell."""

    def __init__(
        self, scenario: Scenario, settings: dict[str, Any], tracer: Tracer | str | os.PathLike[str]
    ) -> None:
        self._scenario, self._seed = scenario, settings["seed"]
        self._comb = comb_of(scenario, settings["res"], settings["bandwidth_hz"])
        self._height_m = settings["ap_height_m"] - settings["ue_height_m"]
        spots_m = _spots(scenario, settings["cell_m"], self._rng(0))
        self.grid = spots_m.shape[:2]
        self.ues = np.insert(spots_m.reshape(-1, 2), 2, settings["ue_height_m"], axis=1)
        self._aps = np.insert(ap_positions(scenario), 2, settings["ap_height_m"], axis=1)
        self._tracer = _as_tracer(tracer)
        self.racks = _racks_in_area(self._tracer, scenario)
        self._left_out = in_racks(self.ues, self.racks)
        if isinstance(self._tracer, SionnaScene):
            self._left_out |= self._tracer._spots_to_leave_out(self._aps, self.ues, scenario)

    def run(self, threads: int, progress: bool) -> tuple[Floats, Floats]:
        """Return the gains (cells, L) and the position errors (cells, 2) of the whole grid."""
        first, *later = (slice(start, start + _BATCH) for start in range(0, len(self.ues), _BATCH))
        results = [self._job(first)()]  # most faults show here, before any bar is drawn
        with progress_bar(
            "Surveying", "cell", shown=progress, iterable=later, unit_scale=_BATCH, leave=False
        ) as bar:
            results += _run_in_order(map(self._job, bar), threads)
        gains, errors_m = map(np.concatenate, zip(*results, strict=True))
        return gains, errors_m

    def _job(self, batch: slice) -> _Job:
        """Return a function that computes the gains and position errors of the cells in `batch`.

        It may run on another thread. Only `Hall` is thread-safe, so other tracers are called here
        first.
        """
        if type(self._tracer) is Hall:
            return lambda: self._sound(batch, self._trace(batch))
        return functools.partial(self._sound, batch, self._trace(batch))

    def _trace(self, batch: slice) -> Paths:
        aps, ues = self._aps.copy(), self.ues[batch].copy()
        return checked_paths(self._tracer(aps, ues, self._scenario), len(ues), len(aps))

    def _sound(self, batch: slice, paths: Paths) -> tuple[Floats, Floats]:
        """Return the gains and position errors of the cells in `batch`; 0 where no UE can stand."""
        ues, gains = self.ues[batch], gains_of(paths, self._scenario)
        gains[self._left_out[batch]] = 0
        free, errors_m = gains.any(axis=1), np.zeros((len(ues), 2))
        if free.any():
            reached, rng = Paths._make(values[free] for values in paths), self._rng(1, batch.start)
            fixes = sounded_fixes(reached, self._scenario, self._comb, self._height_m, rng)
            errors_m[free] = fixes - ues[free, :2]
        return gains, errors_m

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=stream))


def _as_tracer(tracer: Tracer | str | os.PathLike[str]) -> Tracer:
    if callable(tracer) and not isinstance(tracer, type):
        return tracer
    if isinstance(tracer, str) and tracer == "hall":
        return SHIPPED_HALL
    if isinstance(tracer, str | os.PathLike) and Path(tracer).suffix.lower() == ".xml":
        return SionnaScene(tracer)
    raise GoiaError(
        f"Cannot survey {reprlib.repr(tracer)}. Name hall or a Sionna scene's .xml file; or, in "
        "Python, pass Hall(...), SionnaScene(...) or your own tracer."
    )


def _spots(scenario: Scenario, cell_m: float, rng: np.random.Generator) -> Floats:
    """Draw one point in each cell of the grid, (nx, ny, 2)."""
    size_m = np.array(scenario.area_size_m)
    nx, ny = (max(math.ceil(extent / cell_m - 1e-9), 1) for extent in size_m)
    if nx * ny * scenario.num_aps > _MAX_LINKS:
        raise GoiaError(
            f"cell_m={cell_m:g} makes {nx} x {ny} cells for each of {scenario.num_aps} APs, over "
            f"the limit of {_MAX_LINKS} in all. Raise cell_m."
        )
    corners = np.moveaxis(np.indices((nx, ny)), 0, -1)
    return np.asarray(((corners + rng.random((nx, ny, 2))) / (nx, ny) - 0.5) * size_m)


def _racks_in_area(tracer: Tracer, scenario: Scenario) -> Floats:
    """Return a tracer's racks, cut to the area. A user's `Hall` may have none outside its walls."""
    racks = as_racks(getattr(tracer, "racks", ()))
    half_m = np.repeat(scenario.area_size_m, 2) / 2
    racks[:, :4] = np.clip(racks[:, :4], -half_m, half_m)
    inside = (racks[:, 0] < racks[:, 1]) & (racks[:, 2] < racks[:, 3])
    if isinstance(tracer, Hall) and tracer is not SHIPPED_HALL and not inside.all():
        raise GoiaError(
            f"{(~inside).sum()} of the {len(racks)} racks lie outside the area. Measure them from "
            "the area's centre, or drop them."
        )
    return np.asarray(racks[inside])


def _run_in_order(jobs: Iterable[_Job], threads: int) -> list[tuple[Floats, Floats]]:
    """Run `jobs` on `threads` threads, and return their results in order.

    Jobs are taken from the iterable only as threads come free, since each may hold large arrays.
    """
    futures = []
    with ThreadPoolExecutor(threads) as pool:
        for job in jobs:
            futures.append(pool.submit(job))
            if len(futures) > threads:
                futures[-1 - threads].result()
    return [future.result() for future in futures]
