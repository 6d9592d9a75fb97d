"""The UEs move as each frame begins."""

import contextlib
import copy
from typing import Any

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_bits
from goia_env._compiled.jit import Floats, Ints, kernel, unsigned
from goia_env._compiled.simd import SIMD_WIDTH, above, load_vector, lowest_lane
from goia_env._frame.by_class import ByUe, by_ue, of_ue
from goia_env._frame.kernels import InOut
from goia_env._frame.plan import Plan
from goia_env._models.host import Host, checked, warn_of_ignored
from goia_env._scenario.fields import FIELDS, Scenario
from goia_env._support.errors import ModelError, ScenarioError
from goia_env.phy._mobility import TOP_SPEED_DRAW, Reach, moved, step_scale

_USUAL_SPEED = FIELDS["max_speed_kmh"].default


def declare(plan: Plan) -> None:
    """The UEs move."""
    if not plan.replaced("mobility"):
        steps_m = by_ue(plan.scenario, lambda own: own.max_step_m)
        longest_m = float(np.max(steps_m))
        plan.constant("longest_step_m", "that of the fastest class", longest_m)
        plan.constant(
            "speed_shares", "each UE's top speed over that class's", steps_m / (longest_m or 1)
        )
        plan.scratch("fast_lanes", "the steps to cut short", plan.max_rows, dtype=np.int64)
        plan.scratch("step_scales", "metres for each unit of a draw", plan.max_rows + SIMD_WIDTH)
        plan.begin.append(_move)
        return
    # A track reads the top speed itself.
    if _set_speeds(plan.scenario) and plan.scenario.localization != "tracked":
        plan.array("speed_checked", "whether the model was tried at two speeds", dtype=np.bool_)
        plan.begin.append(_check_speed_is_used)
    plan.begin.append(_ask_model)


@kernel
def _move(
    worlds: Ints,
    key: Ints,
    longest_step_m: float,
    speed_shares: ByUe,
    reach_m: Reach,
    pairs: NormalPairs,
    fast_lanes: Ints,
    step_scales: Floats,
    positions: InOut[Floats],
) -> None:
    """Each UE takes a Brownian step."""
    ues = positions.shape[2]
    for slot, world in enumerate(worlds):
        own = draw_bits(key[world], draws.MOVEMENT)
        for ue in range(ues):
            draws.queue_pair(pairs, unsigned(slot * ues + ue), own, ue)
    draws.finish_pairs(pairs, len(worlds) * ues)
    # One step in ninety is cut to the top speed. Only those pay for a root and a quotient,
    # a detour that the benchmark pays for.
    usual, fast = step_scale(0.0, 0.0, longest_step_m), 0
    for row in range(len(worlds) * ues):
        step_scales[row] = np.float64(pairs.first[row]) ** 2 + np.float64(pairs.second[row]) ** 2
    for first in range(0, len(worlds) * ues, SIMD_WIDTH):
        lanes = above(load_vector(step_scales, first), TOP_SPEED_DRAW**2)
        fast_lanes[unsigned(fast)] = first << SIMD_WIDTH | lanes
        fast += lanes != 0
    for row in range(len(worlds) * ues):
        step_scales[row] = usual
    for entry in fast_lanes[:fast]:
        first, lanes = entry >> SIMD_WIDTH, entry & (2**SIMD_WIDTH - 1)
        while lanes:
            row, lanes = unsigned(first + lowest_lane(lanes)), lanes & (lanes - 1)
            along_x, along_y = np.float64(pairs.first[row]), np.float64(pairs.second[row])
            step_scales[row] = step_scale(along_x, along_y, longest_step_m)
    for slot, world in enumerate(worlds):
        x, y, scales = positions[world, 0], positions[world, 1], step_scales[slot * ues :]
        firsts, seconds = pairs.first[slot * ues :], pairs.second[slot * ues :]
        for ue in range(ues):
            scale = scales[ue] * of_ue(speed_shares, ue)
            step_x, step_y = scale * firsts[ue], scale * seconds[ue]
            x[ue], y[ue] = moved(x[ue], y[ue], step_x, step_y, reach_m)


def _ask_model(host: Host, worlds: Ints) -> None:
    """The user's model moves the UEs."""
    shape = (len(worlds), host.scenario.num_ues, 2)
    positions = checked("mobility", host.call("mobility", worlds), shape)
    half_side, half_depth = reach = np.divide(host.scenario.area_size_m, 2)
    if np.any(np.abs(positions) > reach):
        raise ModelError(
            f"The mobility model put a UE outside the area. Keep x within ±{half_side:g} m and y "
            f"within ±{half_depth:g} m, or raise area_side_m."
        )
    host.state.positions[worlds] = positions.swapaxes(1, 2)


def _set_speeds(scenario: Scenario) -> dict[str, float]:
    """The top speeds that are not the usual one, the classes' too, by their fields' names."""
    speeds = {"max_speed_kmh": scenario.max_speed_kmh}
    for name, own in (scenario.ue_classes or {}).items():
        speeds[f"ue_classes.{name}.max_speed_kmh"] = own.get("max_speed_kmh", _USUAL_SPEED)
    return {field: speed for field, speed in speeds.items() if speed != _USUAL_SPEED}


def _check_speed_is_used(host: Host, worlds: Ints) -> None:
    """Warn if the model ignores the top speed.

    Once, on copies, and not in the first frame, in which a model may only set itself up.
    """
    if host.state.speed_checked[0] or host.state.frame[worlds[0]] == 0:
        return
    host.state.speed_checked[0] = True

    def answer(scenario: Scenario) -> Any:
        models, memories = copy.deepcopy((host.models, host.memories))
        trial = Host(scenario, models, host.state)
        trial.memories = memories
        return trial.call("mobility", worlds)

    for field, speed in _set_speeds(host.scenario).items():
        # The usual speed may not fit the area, and not every model can be copied.
        with contextlib.suppress(ScenarioError, TypeError):
            usual = host.scenario.replace(**{field: _USUAL_SPEED})
            warn_of_ignored("mobility", field, speed, answer(host.scenario), answer(usual))
