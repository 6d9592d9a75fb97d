"""The built-in physical field: x ← ρ x + random Gaussian bumps ("puffs") + noise at each UE."""

import math

from goia_env._compiled import draws
from goia_env._compiled.draws import (
    Key,
    NormalPairs,
    draw_bits,
    draw_normal_pair,
    draw_pairs,
    draw_uniform,
)
from goia_env._compiled.jit import Floats, Ints, inline, kernel
from goia_env._compiled.vector_math import exp
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.plan import Plan
from goia_env._stages.filters import tiled
from goia_env.phy._mobility import Reach

_LOCAL_STEP = 0.042  # the standard deviation of what a frame adds at one UE alone
_NOISE, _COUNT, _CENTRES, _HEIGHTS = range(4)


def declare(plan: Plan) -> None:
    """Add the kernels that drive the field by random Gaussian bumps, and give its covariance."""
    scenario, scale_m = plan.scenario, plan.scenario.field_scale_m
    # Campbell's theorem, for centres that reach far enough beyond the area to count as endless.
    extended_m2 = math.prod(side + 2 * scale_m for side in scenario.area_size_m)
    variance = scenario.puff_rate * scenario.puff_size**2 * math.pi / 2 * scale_m**2 / extended_m2
    plan.constant("puff_variance", "what a frame's puffs add to the field's variance", variance)
    plan.constant("twin_memory", "ρ, as the twin takes it", scenario.field_memory)
    plan.network_knows("twin_memory")
    plan.begin += [_work_out_covariances, _blow_puffs]


@kernel
def _work_out_covariances(
    worlds: Ints,
    frame: Ints,
    places: Floats,
    puff_variance: float,
    field_scale_m: float,
    step_covariances: Out[Floats],
) -> None:
    """Work out the covariance of the field's step from the UEs' places, in the first frame."""
    falling = -0.5 / field_scale_m**2
    for world in worlds:
        x, y = places[world, 0], places[world, 1]
        for ue in range(len(x) if frame[world] == 0 else 0):
            for other in range(ue + 1):
                squared = (x[other] - x[ue]) ** 2 + (y[other] - y[ue]) ** 2
                shared = puff_variance * exp(falling * squared)
                shared += _LOCAL_STEP**2 if other == ue else 0.0
                tiled.put_entry(step_covariances[world], ue, other, shared)


@inline
def _draw_poisson(key: Key, mean: float) -> int:
    """Draw a Poisson count, as the arrivals of a process of rate 1 before the time `mean`."""
    count, time = 0, -math.log(draw_uniform(key, 0))
    while time < mean:
        count += 1
        time -= math.log(draw_uniform(key, count))
    return count


@kernel
def _blow_puffs(
    worlds: Ints,
    key: Ints,
    places: Floats,
    reach_m: Reach,
    field_memory: float,
    puff_rate: float,
    puff_size: float,
    field_scale_m: float,
    pairs: NormalPairs,
    field: InOut[Floats],
) -> None:
    """Advance the true field a frame: decay it, then add noise and random Gaussian bumps."""
    falling = -1 / field_scale_m**2
    for world in worlds:
        own, heights = draw_bits(key[world], draws.FIELD), field[world]
        x, y, centres = places[world, 0], places[world, 1], draw_bits(own, _CENTRES)
        draw_pairs(pairs, draw_bits(own, _NOISE), len(x))
        for ue in range(len(x)):
            heights[ue] = field_memory * heights[ue] + _LOCAL_STEP * pairs.first[ue]
        for puff in range(_draw_poisson(draw_bits(own, _COUNT), puff_rate)):
            at_x = (2 * draw_uniform(centres, 2 * puff) - 1) * (reach_m[0] + field_scale_m)
            at_y = (2 * draw_uniform(centres, 2 * puff + 1) - 1) * (reach_m[1] + field_scale_m)
            height = puff_size * draw_normal_pair(draw_bits(own, _HEIGHTS), puff)[0]
            for ue in range(len(x)):
                heights[ue] += height * exp(falling * ((x[ue] - at_x) ** 2 + (y[ue] - at_y) ** 2))
