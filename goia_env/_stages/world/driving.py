"""`mobility="random_direction"`: UEs move in straight lines, of random heading and speed."""

import math

from goia_env._compiled import draws
from goia_env._compiled.draws import Key, draw_bits, draw_uniform
from goia_env._compiled.jit import Floats, Ints, inline, kernel
from goia_env._frame.by_class import ByUe, by_ue, of_ue
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.plan import Plan
from goia_env._stages.world.placement import episode_key
from goia_env.phy._mobility import Reach, moved


def is_on(plan: Plan) -> bool:
    """Tell whether the UEs move in straight lines, under `mobility="random_direction"`."""
    return plan.scenario.mobility == "random_direction"


def declare(plan: Plan) -> None:
    """Add the kernels of `mobility="random_direction"`, which moves UEs in straight lines.

    On a surveyed site they only draw the velocities, and `site.py` moves the UEs among obstacles.
    """
    scenario = plan.scenario
    plan.array("velocities", "x and y of each UE's way in one frame", 2, scenario.num_ues)
    plan.constant("top_steps_m", "each UE's longest way", by_ue(scenario, lambda s: s.max_step_m))
    chance = -math.expm1(-scenario.period_s / scenario.mean_leg_s)
    plan.constant("turn_chance", "the chance that a leg ends in a frame", chance)
    plan.start.append(_start_legs)
    plan.begin.append(_end_some_legs)
    if scenario.site is None:
        plan.begin.append(_drive)


@inline
def _draw_velocity(key: Key, top_step_m: float) -> tuple[float, float]:
    """Draw a UE's displacement in one frame, with a uniform heading and a uniform length."""
    heading, step_m = 2 * math.pi * draw_uniform(key, 0), top_step_m * draw_uniform(key, 1)
    return step_m * math.cos(heading), step_m * math.sin(heading)


@kernel
def _start_legs(
    worlds: Ints, seed: Ints, episode: Ints, top_steps_m: ByUe, velocities: Out[Floats]
) -> None:
    """Draw each UE's first velocity."""
    for world in worlds:
        stream = episode_key(seed, episode, world, draws.FIRST_LEG)
        for ue in range(velocities.shape[2]):
            drawn = _draw_velocity(draw_bits(stream, ue), of_ue(top_steps_m, ue))
            velocities[world, 0, ue], velocities[world, 1, ue] = drawn


@kernel
def _end_some_legs(
    worlds: Ints, key: Ints, turn_chance: float, top_steps_m: ByUe, velocities: InOut[Floats]
) -> None:
    """Draw a new velocity for each UE with the probability `turn_chance`."""
    for world in worlds:
        ends, legs = draw_bits(key[world], draws.LEG_END), draw_bits(key[world], draws.NEW_LEG)
        for ue in range(velocities.shape[2]):
            if draw_uniform(ends, ue) < turn_chance:
                drawn = _draw_velocity(draw_bits(legs, ue), of_ue(top_steps_m, ue))
                velocities[world, 0, ue], velocities[world, 1, ue] = drawn


@inline
def driven(
    x: float, y: float, along_x: float, along_y: float, reach_m: Reach
) -> tuple[float, float, float, float]:
    """Return a UE's position and velocity one frame later. The border reflects both."""
    new_x, new_y = moved(x, y, along_x, along_y, reach_m)
    new_along_x = -along_x if abs(x + along_x) > reach_m[0] else along_x
    new_along_y = -along_y if abs(y + along_y) > reach_m[1] else along_y
    return new_x, new_y, new_along_x, new_along_y


@kernel
def _drive(
    worlds: Ints, reach_m: Reach, positions: InOut[Floats], velocities: InOut[Floats]
) -> None:
    """Move each UE on by its velocity."""
    for world in worlds:
        x, y = positions[world, 0], positions[world, 1]
        along_x, along_y = velocities[world, 0], velocities[world, 1]
        for ue in range(len(x)):
            after = driven(x[ue], y[ue], along_x[ue], along_y[ue], reach_m)
            x[ue], y[ue], along_x[ue], along_y[ue] = after
