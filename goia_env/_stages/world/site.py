"""A surveyed site: a grid in which each UE stands in a free cell, and has that cell's gains."""

from typing import NamedTuple

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import draw_bits, draw_uniform
from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel, signed
from goia_env._compiled.vector_math import larger, smaller
from goia_env._frame.by_class import by_ue
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import WorkList
from goia_env._models.host import Host
from goia_env._scenario.fields import Scenario
from goia_env._stages.world import driving
from goia_env._stages.world.placement import episode_key
from goia_env._support.errors import ModelError, ScenarioError
from goia_env.phy._geometry import site_cells
from goia_env.phy._mobility import Reach

_INSIDE = 1e-9  # of a cell, by which a UE stays clear of its edges


class Grid(NamedTuple):
    """A site's grid of cells. Cell `i` has the index `i // depth` along x, `i % depth` along y."""

    width: int
    depth: int
    side_m: float
    depth_m: float


def declare(plan: Plan) -> None:
    """Keep the UEs out of a surveyed site's obstacles, and declare its grid cells' gains."""
    scenario = plan.scenario
    if scenario.site is None:
        return
    for stage in ("path_gain", "field"):
        plan.replaced(stage, "site")
    _refuse_less_power(scenario, scenario.site.contents.tx_power_dbm)
    site, ues = scenario.site.contents, scenario.num_ues
    width, depth = site.free.shape
    plan.constant("grid", "the site's cells", Grid(width, depth, *scenario.area_size_m))
    plan.constant("is_free", "whether a UE can stand in each cell", site.free.ravel())
    plan.constant("free_cells", "the cells in which a UE can stand", np.flatnonzero(site.free))
    gains = site.gains.reshape(-1, scenario.num_aps)
    plan.constant("cell_gains", "each cell's β at each AP", gains)
    plan.array("cells", "the cell of each UE", ues, dtype=np.int32)
    plan.scratch("new_cells", "one world's cells after a step", ues, dtype=np.int32)
    plan.start.append(_step_into_free_cells)
    if plan.replaced("mobility"):
        plan.begin.append(_follow_the_model)
    else:
        plan.begin.append(_drive_between_racks if driving.is_on(plan) else _keep_to_free_cells)


def _refuse_less_power(scenario: Scenario, surveyed_dbm: float) -> None:
    """Raise `ScenarioError` if a UE that needs a position sends less power than the survey did."""
    powers = by_ue(
        scenario, lambda own: surveyed_dbm if own.localization == "none" else own.tx_power_dbm
    )
    if np.min(powers) < surveyed_dbm:
        raise ScenarioError(
            f"The site {scenario.site} was surveyed at tx_power_dbm={surveyed_dbm:g}, so its fixes "
            f"are too good for {np.min(powers):g}. Survey again with that power."
        )


@inline
def _cell_at(x: float, y: float, grid: Grid) -> int:
    """Return the index of the cell that holds the position (x, y)."""
    along = smaller((x * (1 / grid.side_m) + 0.5) * grid.width, grid.width - 0.5)
    across = smaller((y * (1 / grid.depth_m) + 0.5) * grid.depth, grid.depth - 0.5)
    return np.int32(along) * np.int32(grid.depth) + np.int32(across)  # type: ignore[return-value]


@inline
def _place_in(cell: int, along: float, across: float, grid: Grid) -> tuple[float, float]:
    """Return the position at the shares `along` and `across` of a cell's extent, kept inside it."""
    along = cell // grid.depth + larger(smaller(along, 1 - _INSIDE), _INSIDE)
    across = cell % grid.depth + larger(smaller(across, 1 - _INSIDE), _INSIDE)
    return (along / grid.width - 0.5) * grid.side_m, (across / grid.depth - 0.5) * grid.depth_m


@inline
def _nearest_free_cell(cell: int, free_cells: Ints, grid: Grid) -> int:
    """Return the free cell whose centre is nearest to that of `cell`."""
    nearest, least = 0, np.inf
    for other in free_cells:
        dx = (other // grid.depth - cell // grid.depth) * grid.side_m / grid.width
        dy = (other % grid.depth - cell % grid.depth) * grid.depth_m / grid.depth
        if dx * dx + dy * dy < least:
            nearest, least = other, dx * dx + dy * dy
    return nearest


@kernel
def _step_into_free_cells(
    worlds: Ints,
    seed: Ints,
    episode: Ints,
    grid: Grid,
    is_free: Bools,
    free_cells: Ints,
    in_a_cluster: Bools,
    positions: InOut[Floats],
    cells: Out[Ints],
) -> None:
    """Move each UE that starts in an obstacle to a free cell of the site's grid.

    A UE in a cluster goes to the nearest one, and any other to a random one.
    """
    for world in worlds:
        key = episode_key(seed, episode, world, draws.FREE_CELL)
        for ue in range(cells.shape[1]):
            cell = signed(_cell_at(positions[world, 0, ue], positions[world, 1, ue], grid))
            if not is_free[cell]:
                own = draw_bits(key, ue)
                if in_a_cluster[ue]:
                    cell = _nearest_free_cell(cell, free_cells, grid)
                else:
                    cell = free_cells[int(draw_uniform(own, 0) * len(free_cells))]
                place = _place_in(cell, draw_uniform(own, 1), draw_uniform(own, 2), grid)
                positions[world, 0, ue], positions[world, 1, ue] = place
            cells[world, ue] = cell


@kernel
def _keep_to_free_cells(
    worlds: Ints,
    grid: Grid,
    is_free: Bools,
    new_cells: Ints,
    positions: InOut[Floats],
    cells: InOut[Ints],
) -> None:
    """Update each UE's grid cell, and stop a UE that entered an obstacle at its old cell's edge."""
    for world in worlds:
        x, y, own, changes = positions[world, 0], positions[world, 1], cells[world], 0
        for ue in range(len(own)):
            new_cells[ue] = _cell_at(x[ue], y[ue], grid)
            changes += new_cells[ue] != own[ue]
        for ue in range(len(own) if changes else 0):
            if is_free[new_cells[ue]]:
                own[ue] = new_cells[ue]
            else:
                along = (x[ue] / grid.side_m + 0.5) * grid.width - own[ue] // grid.depth
                across = (y[ue] / grid.depth_m + 0.5) * grid.depth - own[ue] % grid.depth
                x[ue], y[ue] = _place_in(own[ue], along, across, grid)


@inline
def _is_clear(x: float, y: float, end_x: float, end_y: float, grid: Grid, is_free: Bools) -> bool:
    """Tell whether the segment from (x, y) to (end_x, end_y) avoids the site's obstacles.

    It is sampled at points under half a grid cell apart.
    """
    dx, dy = end_x - x, end_y - y
    cells_crossed = max(abs(dx) * grid.width / grid.side_m, abs(dy) * grid.depth / grid.depth_m)
    points, is_clear = 1 + int(2 * cells_crossed), bool(is_free[_cell_at(end_x, end_y, grid)])
    for point in range(1, points):
        is_clear &= is_free[_cell_at(x + dx * point / points, y + dy * point / points, grid)]
    return is_clear


@kernel
def _drive_between_racks(
    worlds: Ints,
    grid: Grid,
    is_free: Bools,
    reach_m: Reach,
    positions: InOut[Floats],
    velocities: InOut[Floats],
    cells: InOut[Ints],
) -> None:
    """Move each UE on by its velocity, or only turn it round if an obstacle is in the way."""
    for world in worlds:
        x, y = positions[world, 0], positions[world, 1]
        along_x, along_y = velocities[world, 0], velocities[world, 1]
        for ue in range(len(x)):
            after = driving.driven(x[ue], y[ue], along_x[ue], along_y[ue], reach_m)
            if _is_clear(x[ue], y[ue], after[0], after[1], grid, is_free):
                x[ue], y[ue], along_x[ue], along_y[ue] = after
                cells[world, ue] = _cell_at(x[ue], y[ue], grid)
            else:
                along_x[ue], along_y[ue] = -along_x[ue], -along_y[ue]


def _follow_the_model(host: Host, worlds: Ints, positions: Floats, cells: Out[Ints]) -> None:
    """Find each UE's grid cell after a user's mobility model has moved it.

    Raise `ModelError` if a UE is in a cell where nobody can stand.
    """
    assert host.scenario.site is not None
    places = positions[worlds].swapaxes(1, 2)
    found = site_cells(places, host.scenario)
    if len(wrong := places[~host.scenario.site.contents.free.ravel()[found]]):
        raise ModelError(
            f"The mobility model put a UE at ({wrong[0, 0]:.2f}, {wrong[0, 1]:.2f}) m, where "
            "nobody can stand on this site. Keep to where phy.path_gains is above 0."
        )
    cells[worlds] = found


@kernel
def look_up_gains(
    _: Ints, work: WorkList, cells: Ints, cell_gains: Floats, listed_gains: Out[Floats]
) -> None:
    """Look up the gains of the listed UEs' cells."""
    for item in range(work.size[0]):
        gains = cell_gains[np.uint32(cells[work.worlds[item], work.ues[item]])]
        for ap in range(len(gains)):
            listed_gains[ap, item] = gains[ap]
