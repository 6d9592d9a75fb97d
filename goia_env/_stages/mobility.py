"""Where the UEs are. They start uniformly at random, and move as each frame begins."""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_bits, draw_pairs, draw_uniform, frame_key
from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._models.host import Host, checked
from goia_env._stages.plan import Plan
from goia_env._support.errors import ModelError
from goia_env.phy._mobility import moved


def declare(plan: Plan) -> None:
    plan.array("positions", 2, plan.scenario.num_ues)
    plan.start.append(_place)
    plan.begin.append(_ask_model if plan.replaced("mobility") else _move)


@kernel
def _place(worlds: Ints, seed: Ints, episode: Ints, area_side_m: float, positions: Floats) -> None:
    for world in worlds:
        key = draw_bits(frame_key(seed[world], episode[world], 0), draws.PLACEMENT)
        for axis in range(2):
            for ue in range(positions.shape[2]):
                place = 2 * draw_uniform(key, 2 * ue + axis) - 1
                positions[world, axis, ue] = place * (area_side_m / 2)


@kernel
def _move(
    worlds: Ints,
    key: Ints,
    max_step_m: float,
    area_side_m: float,
    pairs: NormalPairs,
    positions: Floats,
) -> None:
    for world in worlds:
        x, y = positions[world, 0], positions[world, 1]
        draw_pairs(pairs, draw_bits(key[world], draws.MOVEMENT), len(x))
        for ue in range(len(x)):
            along_x, along_y = np.float64(pairs.first[ue]), np.float64(pairs.second[ue])
            x[ue], y[ue] = moved(x[ue], y[ue], along_x, along_y, max_step_m, area_side_m / 2)


def _ask_model(host: Host, worlds: Ints) -> None:
    shape = (len(worlds), host.scenario.num_ues, 2)
    positions = checked("mobility", host.call("mobility", worlds), shape)
    half_side = host.scenario.area_side_m / 2
    if np.abs(positions).max() > half_side:
        raise ModelError(
            f"The mobility model put a UE outside the area. Keep x and y within "
            f"±{half_side:g} m, or raise area_side_m."
        )
    host.state.positions[worlds] = positions.swapaxes(1, 2)
