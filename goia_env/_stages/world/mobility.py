"""The UEs move as each frame begins."""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_bits
from goia_env._compiled.jit import Floats, Ints, kernel, unsigned
from goia_env._frame.by_class import ByUe, by_ue, of_ue
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.plan import Plan
from goia_env._models.host import Host, checked
from goia_env._scenario.fields import variants
from goia_env._stages.world import driving
from goia_env._support.errors import ModelError
from goia_env.phy._mobility import Reach, moved, step_scale


def declare(plan: Plan) -> None:
    """Move the UEs as each frame begins."""
    if plan.replaced("mobility", "mobility"):
        plan.begin.append(_ask_model)
    else:
        _MOTIONS[plan.scenario.mobility](plan)


def _brownian(plan: Plan) -> None:
    """Declare the paper's motion: a new Gaussian step for each UE in each frame."""
    steps_m = by_ue(plan.scenario, lambda own: own.max_step_m)
    longest_m = float(np.max(steps_m))
    plan.constant("longest_step_m", "a frame's way at the fastest class's top speed", longest_m)
    plan.constant("speed_shares", "each UE's top speed over that one", steps_m / (longest_m or 1))
    plan.begin.append(_take_brownian_steps)


_MOTIONS = variants("mobility", brownian=_brownian, random_direction=driving.declare)


@kernel
def _take_brownian_steps(
    worlds: Ints,
    key: Ints,
    longest_step_m: float,
    speed_shares: ByUe,
    reach_m: Reach,
    pairs: NormalPairs,
    positions: InOut[Floats],
) -> None:
    """Move each UE by a Gaussian step, cut to its top speed and reflected at the border."""
    ues = positions.shape[2]
    for slot, world in enumerate(worlds):
        stream = draw_bits(key[world], draws.MOVEMENT)
        for ue in range(ues):
            draws.queue_pair(pairs, unsigned(slot * ues + ue), stream, ue)
    draws.finish_pairs(pairs, len(worlds) * ues)
    for slot, world in enumerate(worlds):
        x, y = positions[world, 0], positions[world, 1]
        firsts, seconds = pairs.first[slot * ues :], pairs.second[slot * ues :]
        for ue in range(ues):
            along_x, along_y = np.float64(firsts[ue]), np.float64(seconds[ue])
            scale = step_scale(along_x, along_y, longest_step_m) * of_ue(speed_shares, ue)
            x[ue], y[ue] = moved(x[ue], y[ue], scale * along_x, scale * along_y, reach_m)


def _ask_model(host: Host, worlds: Ints, positions: Out[Floats]) -> None:
    """Have the user's model move the UEs."""
    shape = (len(worlds), host.scenario.num_ues, 2)
    places = checked("mobility", host.call("mobility", worlds), shape)
    half_side, half_depth = reach = np.divide(host.scenario.area_size_m, 2)
    if np.any(np.abs(places) > reach):
        raise ModelError(
            f"The mobility model put a UE outside the area. Keep x within ±{half_side:g} m and y "
            f"within ±{half_depth:g} m, or raise area_side_m."
        )
    positions[worlds] = places.swapaxes(1, 2)
