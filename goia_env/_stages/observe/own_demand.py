"""Each UE's own Q_u for the observation, computed as if it were measured without noise.

Q_loc is slow to find, and depends on the position alone where the gains are smooth and steady. So
it is cached until the UE has moved far enough for that whole number to change. Without the cache, a
frame with an admission mask takes 34% longer on the preset `twin`, and 11% longer on `field`.
"""

import math
from typing import Annotated

import numpy as np

from goia_env._compiled.jit import Floats, Ints, inline, kernel, signed
from goia_env._frame.kernels import Kernel, Listed, Out, sees_truth
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import WorkList, put_item
from goia_env._stages.network import demand
from goia_env._stages.sensing import estimation, fix
from goia_env._stages.sensing.near_the_fix import terms_on
from goia_env._stages.world import channel, driving, traffic
from goia_env.phy._bound import least_variance
from goia_env.phy._localization import margin, solves_for_a_fix
from goia_env.phy._radio import Radio

_MovedList = Annotated[WorkList, Listed("the UEs that have moved")]
# The REs needed change by at most this share for each `_clearance` moved. Gains and angles account
# for about 4. It is no proven bound, so a test compares kept demands with fresh ones.
_STEEPEST = 8.0


def kernels(plan: Plan) -> list[Kernel]:
    """Return the kernels that compute noise-free Q_com and Q_loc for each UE that has data."""
    measuring = [*channel.true_gains(plan), *estimation.without_noise(plan)]
    sizing = [traffic.active_ues(plan), *measuring, *demand.to_deliver(plan)]
    if not _can_keep(plan):
        return [*sizing, *fix.without_noise(plan), *plan.to_locate]
    ues = plan.scenario.num_ues
    plan.array("own_loc_res", "each UE's own Q_loc", ues, dtype=np.int32)
    plan.array("own_places", "where it worked that out", 2, ues, start=0)
    plan.array("own_reaches", "the squared distance within which that holds", ues, start=-1)
    locating = [*measuring, *fix.without_noise(plan), *plan.to_locate]
    return [_list_the_moved, *locating, _keep, *sizing, _recall]


def _can_keep(plan: Plan) -> bool:
    """Tell whether each UE's Q_loc can be cached until the UE has moved some distance.

    That needs a position solver, built-in gains without fading or shadowing, and a `mobility` other
    than "random_direction".
    """
    scenario = plan.scenario
    is_steady = scenario.rician_k_db is None and scenario.shadowing_db == 0
    is_steady &= not driving.is_on(plan)
    return solves_for_a_fix(scenario) and is_steady and not plan.replaced("path_gain")


@sees_truth
@kernel
def _list_the_moved(
    worlds: Ints,
    key: Ints,
    positions: Floats,
    own_places: Floats,
    own_reaches: Floats,
    work: Out[_MovedList],
) -> None:
    """List the UEs that have moved far enough for their cached Q_loc to be out of date."""
    size = 0
    for world in worlds:
        now, then = positions[world], own_places[world]
        for ue in range(now.shape[1]):
            moved = (now[0, ue] - then[0, ue]) ** 2 + (now[1, ue] - then[1, ue]) ** 2
            if moved > own_reaches[world, ue]:
                put_item(work, size, world, ue, ue, key[world])
                size += 1
    work.size[0] = size


@inline
def _clearance(x: float, y: float, ellipse: Floats, aps: Floats, axes: Floats) -> float:
    """Return how far a position's error ellipse stays from the nearest axis of an AP's array.

    The ellipse is centred on (x, y). An AP measures no angle on its axis. The distance is scaled
    down if the ellipse is large or nearly round, since its ends then move faster than the UE.
    """
    least = np.inf
    for ap in range(len(aps)):
        along_x, along_y = axes[ap, 0], axes[ap, 1]
        centre = abs((x - aps[ap, 0]) * along_y - (y - aps[ap, 1]) * along_x)
        major = abs(ellipse[0] * along_y - ellipse[1] * along_x)
        minor = abs(ellipse[2] * along_y - ellipse[3] * along_x)
        clear = centre - max(major, minor)
        least = min(least, clear * clear / centre if clear > 0 else 0.0)
    roundness = math.sqrt((ellipse[2] ** 2 + ellipse[3] ** 2) / (ellipse[0] ** 2 + ellipse[1] ** 2))
    return float(least * (1 - roundness))


@sees_truth
@kernel
def _keep(
    _: Ints,
    work: _MovedList,
    listed_positions: Floats,
    listed_ellipses: Floats,
    listed_margins: Floats,
    listed_loc_res: Ints,
    aps: Floats,
    axes: Floats,
    radio: Radio,
    own_loc_res: Out[Ints],
    own_places: Out[Floats],
    own_reaches: Out[Floats],
) -> None:
    """Cache each UE's Q_loc and position, with how far it may move before Q_loc could change."""
    for item in range(work.size[0]):
        world, ue, res = work.worlds[item], work.ues[item], signed(listed_loc_res[item])
        x, y = listed_positions[0, item], listed_positions[1, item]
        # The REs really needed, less res - 1. Q_loc is 0 only for a UE that needs no position.
        fraction, fewer = 0.0, max(res - 1.0, 1e-9)
        for point in range(len(listed_margins)):
            terms = terms_on(listed_margins, point, item)
            short = margin(terms, fewer, least_variance(max(res - 1, 1), radio)) / fewer
            enough = margin(terms, res, least_variance(res, radio)) / res
            fraction = max(fraction, short / (short - enough) if short < 0 < enough else 0.0)
        clearance = _clearance(x, y, listed_ellipses[:, item], aps, axes)
        reach = min(fraction, 1 - fraction) / res * clearance / _STEEPEST if res else np.inf
        own_loc_res[world, ue], own_reaches[world, ue] = res, reach * reach
        own_places[world, 0, ue], own_places[world, 1, ue] = x, y


@sees_truth
@kernel
def _recall(_: Ints, work: WorkList, own_loc_res: Ints, listed_loc_res: Out[Ints]) -> None:
    """Look up each listed UE's cached Q_loc, which it computed for its own observation."""
    for item in range(work.size[0]):
        listed_loc_res[item] = own_loc_res[work.worlds[item], work.ues[item]]
