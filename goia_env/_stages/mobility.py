"""Where the UEs are. They start uniformly at random, and move as each frame begins."""

import contextlib
import copy

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_bits, draw_uniform, frame_key
from goia_env._compiled.jit import Floats, Ints, kernel, unsigned
from goia_env._compiled.lanes import WINDOW, above, lowest_lane, use_wide_vectors, window
from goia_env._models.host import Host, checked, warn_of_ignored
from goia_env._scenario.fields import FIELDS
from goia_env._stages.plan import Plan
from goia_env._support.errors import ModelError, ScenarioError
from goia_env.phy._mobility import TOP_SPEED_DRAW, Reach, moved, reach_of, step_scale

_USUAL_SPEED = FIELDS["max_speed_kmh"].default


def declare(plan: Plan) -> None:
    plan.array("positions", 2, plan.scenario.num_ues)
    plan.constant(reach_m=reach_of(plan.scenario))
    plan.start.append(_place)
    if not plan.replaced("mobility"):
        plan.scratch("fast_rows", plan.max_rows, dtype=np.int64)
        plan.scratch("row_scales", plan.max_rows + WINDOW)
        plan.begin.append(_move)
        return
    # A track reads the top speed itself.
    if plan.scenario.max_speed_kmh != _USUAL_SPEED and plan.scenario.localization != "tracked":
        plan.array("speed_checked", dtype=np.bool_)
        plan.begin.append(_check_speed_is_used)
    plan.begin.append(_ask_model)


@kernel
def _place(worlds: Ints, seed: Ints, episode: Ints, reach_m: Reach, positions: Floats) -> None:
    for world in worlds:
        key = draw_bits(frame_key(seed[world], episode[world], 0), draws.PLACEMENT)
        for axis, reach in enumerate(reach_m):
            for ue in range(positions.shape[2]):
                place = 2 * draw_uniform(key, 2 * ue + axis) - 1
                positions[world, axis, ue] = place * reach


@kernel
def _move(
    worlds: Ints,
    key: Ints,
    max_step_m: float,
    reach_m: Reach,
    pairs: NormalPairs,
    fast_rows: Ints,
    row_scales: Floats,
    positions: Floats,
) -> None:
    use_wide_vectors()
    ues = positions.shape[2]
    for slot, world in enumerate(worlds):
        own = draw_bits(key[world], draws.MOVEMENT)
        for ue in range(ues):
            draws.stage_pair(pairs, unsigned(slot * ues + ue), own, ue)
    draws.finish_pairs(pairs, len(worlds) * ues)
    # One step in ninety is cut to the top speed. Only those pay for a root and a quotient.
    usual, fast = step_scale(0.0, 0.0, max_step_m), 0
    for row in range(len(worlds) * ues):
        row_scales[row] = np.float64(pairs.first[row]) ** 2 + np.float64(pairs.second[row]) ** 2
    for first in range(0, len(worlds) * ues, WINDOW):
        lanes = above(window(row_scales, first), TOP_SPEED_DRAW**2)
        fast_rows[unsigned(fast)] = first << WINDOW | lanes
        fast += lanes != 0
    for row in range(len(worlds) * ues):
        row_scales[row] = usual
    for entry in fast_rows[:fast]:
        first, lanes = entry >> WINDOW, entry & (2**WINDOW - 1)
        while lanes:
            row, lanes = unsigned(first + lowest_lane(lanes)), lanes & (lanes - 1)
            along_x, along_y = np.float64(pairs.first[row]), np.float64(pairs.second[row])
            row_scales[row] = step_scale(along_x, along_y, max_step_m)
    for slot, world in enumerate(worlds):
        x, y, scales = positions[world, 0], positions[world, 1], row_scales[slot * ues :]
        firsts, seconds = pairs.first[slot * ues :], pairs.second[slot * ues :]
        for ue in range(ues):
            step_x, step_y = scales[ue] * firsts[ue], scales[ue] * seconds[ue]
            x[ue], y[ue] = moved(x[ue], y[ue], step_x, step_y, reach_m)


def _ask_model(host: Host, worlds: Ints) -> None:
    shape = (len(worlds), host.scenario.num_ues, 2)
    positions = checked("mobility", host.call("mobility", worlds), shape)
    half_side, half_depth = reach = np.divide(host.scenario.area_size_m, 2)
    if np.any(np.abs(positions) > reach):
        raise ModelError(
            f"The mobility model put a UE outside the area. Keep x within ±{half_side:g} m and y "
            f"within ±{half_depth:g} m, or raise area_side_m."
        )
    host.state.positions[worlds] = positions.swapaxes(1, 2)


def _check_speed_is_used(host: Host, worlds: Ints) -> None:
    """Once, on copies, and not in the first frame, in which a model may only set itself up."""
    if host.state.speed_checked[0] or host.state.frame[worlds[0]] == 0:
        return
    host.state.speed_checked[0], answers = True, []
    # The usual speed may not fit the area, and not every model can be copied.
    with contextlib.suppress(ScenarioError, TypeError):
        for speed in (host.scenario.max_speed_kmh, _USUAL_SPEED):
            models, memories = copy.deepcopy((host.models, host.memories))
            trial = Host(host.scenario.replace(max_speed_kmh=speed), models, host.state)
            trial.memories = memories
            answers.append(trial.call("mobility", worlds))
        warn_of_ignored("mobility", "max_speed_kmh", host.scenario, *answers)
