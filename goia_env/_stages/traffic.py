"""What the UEs have to say: V as each frame begins, and B on demand, for the UEs on the sheet."""

import math

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_below, draw_bits, draw_pairs, draw_uniform
from goia_env._compiled.jit import Floats, Ints, inline, kernel
from goia_env._compiled.lanes import use_wide_vectors
from goia_env._compiled.vector_math import log, mean_of
from goia_env._models.host import Host, checked
from goia_env._models.interface import check_traffic
from goia_env._scenario.fields import variants
from goia_env._stages.plan import Plan, Step
from goia_env._stages.sheet import Sheet
from goia_env._support.errors import ModelError


def declare(plan: Plan) -> None:
    scenario, end_chance = plan.scenario, 1 / plan.scenario.mean_size_bytes
    plan.constant(
        load_levels=np.array(scenario.load_levels),
        size_scale=1 / math.log1p(-end_chance) if end_chance < 1 else 0.0,
    )
    plan.array("load_level", dtype=np.int64)  # an index into the load levels
    plan.array("values", scenario.num_ues, start=0)
    plan.scratch("row_sizes", plan.max_rows)
    plan.amount("twin_voi")
    plan.play.append(_average_values)
    if len(scenario.load_levels) > 1:
        plan.begin.append(_switch_load)
    if plan.replaced("traffic", "mean_size_bytes", "load_levels", "voi_model"):
        plan.array("given_sizes", scenario.num_ues)
        plan.begin.append(_ask_model)
    else:
        _VOI_MODELS[scenario.voi_model](plan)


def sizes(plan: Plan) -> Step:
    """The step that fills `row_sizes` (R,)."""
    return _look_up_sizes if plan.replaced("traffic") else _draw_sizes


def never_rests(plan: Plan) -> bool:
    """Whether every UE has a V above 0 in every frame."""
    return _draw_uniform_values in plan.begin and set(plan.scenario.load_levels) == {1}


def _uniform(plan: Plan) -> None:
    plan.begin.append(_draw_uniform_values)


def _drift(plan: Plan) -> None:
    plan.array("twin_errors", plan.scenario.num_ues, start=0)
    plan.array("error_steps", plan.scenario.num_ues)  # σ, the standard deviation of a step
    plan.start.append(_draw_error_steps)
    plan.begin.append(_let_errors_drift)
    plan.play.append(_count_unobserved_errors)


_VOI_MODELS = variants("voi_model", uniform=_uniform, drift=_drift)


@kernel
def _switch_load(
    worlds: Ints,
    key: Ints,
    frame: Ints,
    load_levels: Floats,
    load_switch_probability: float,
    load_level: Ints,
) -> None:
    levels = len(load_levels)
    for world in worlds:
        own = draw_bits(key[world], draws.LOAD)
        if frame[world] == 0:
            load_level[world] = draw_below(own, 0, levels)
        elif draw_uniform(own, 1) < load_switch_probability:
            load_level[world] = (load_level[world] + 1 + draw_below(own, 2, levels - 1)) % levels


@kernel
def _draw_uniform_values(
    worlds: Ints, key: Ints, load_levels: Floats, load_level: Ints, values: Floats
) -> None:
    use_wide_vectors()
    for world in worlds:
        # A uniform draw that falls below the load is uniform below it: one draw serves twice.
        own, stretch = draw_bits(key[world], draws.VALUE), 1 / load_levels[load_level[world]]
        for ue in range(values.shape[1]):
            value = draw_uniform(own, ue) * stretch
            values[world, ue] = value if value <= 1 else 0.0


@kernel
def _average_values(worlds: Ints, values: Floats, twin_voi: Floats) -> None:
    for world in worlds:
        twin_voi[world] = mean_of(values[world])


@inline
def value_of_error(error: float) -> float:
    return -math.expm1(-(error**2) / 2)


@kernel
def _draw_error_steps(
    worlds: Ints,
    seed: Ints,
    episode: Ints,
    drift_step_min: float,
    drift_step_max: float,
    error_steps: Floats,
) -> None:
    spread = drift_step_max / drift_step_min
    for world in worlds:
        own = draw_bits(draws.frame_key(seed[world], episode[world], 0), draws.DRIFT_SCALE)
        for ue in range(error_steps.shape[1]):
            error_steps[world, ue] = drift_step_min * spread ** draw_uniform(own, ue)


@kernel
def _let_errors_drift(
    worlds: Ints,
    key: Ints,
    load_levels: Floats,
    load_level: Ints,
    error_steps: Floats,
    pairs: NormalPairs,
    twin_errors: Floats,
    values: Floats,
) -> None:
    for world in worlds:
        errors, load = twin_errors[world], load_levels[load_level[world]]
        draw_pairs(pairs, draw_bits(key[world], draws.DRIFT_STEP), len(errors))
        own = draw_bits(key[world], draws.VALUE)
        for ue in range(len(errors)):
            errors[ue] += error_steps[world, ue] * pairs.first[ue]
            values[world, ue] = value_of_error(errors[ue]) if draw_uniform(own, ue) < load else 0.0


@kernel
def _count_unobserved_errors(
    worlds: Ints, load_levels: Floats, load_level: Ints, twin_errors: Floats, twin_voi: Floats
) -> None:
    """A UE without an observation has V = 0, but the twin is still wrong about it."""
    for world in worlds:
        if load_levels[load_level[world]] != 1:
            total = 0.0
            for ue in range(twin_errors.shape[1]):
                total += value_of_error(twin_errors[world, ue])
            twin_voi[world] = total / twin_errors.shape[1]


@kernel
def _draw_sizes(_: Ints, sheet: Sheet, size_scale: float, row_sizes: Floats) -> None:
    """B is geometric on 1, 2, ..., by inversion."""
    use_wide_vectors()
    for row in range(sheet.size[0]):
        uniform = draw_uniform(draw_bits(sheet.keys[row], draws.SIZE), sheet.ues[row])
        row_sizes[row] = 1 + np.floor(size_scale * log(uniform))


@kernel
def _look_up_sizes(_: Ints, sheet: Sheet, given_sizes: Floats, row_sizes: Floats) -> None:
    for row in range(sheet.size[0]):
        row_sizes[row] = given_sizes[sheet.worlds[row], sheet.ues[row]]


def _ask_model(host: Host, worlds: Ints) -> None:
    returned = host.call("traffic", worlds)
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise ModelError("The traffic model must return a pair: (values, sizes_bytes).")
    shape = (len(worlds), host.scenario.num_ues)
    values, sizes_bytes = (checked("traffic", array, shape) for array in returned)
    check_traffic(values, sizes_bytes, "The traffic model")
    host.state.values[worlds], host.state.given_sizes[worlds] = values, sizes_bytes
