"""The UEs' data: its value V as each frame begins, and its size B on demand."""

import math

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import draw_below, draw_bits, draw_uniform
from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._compiled.vector_math import log, mean_of
from goia_env._frame.by_class import ByUe, by_ue, of_ue
from goia_env._frame.kernels import InOut, Kernel, Out
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import ActiveUesList, WorkList, list_all_ues, put_item
from goia_env._models.host import Host, checked
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import ModelError

_ROUNDING = 1e-6  # by which a user's V may leave [0, 1]


def declare(plan: Plan) -> None:
    """Declare each UE's value V and size B, and the load: the chance that a UE has data.

    V is filled by the twin's stage, unless a user's traffic model gives it.
    """
    scenario = plan.scenario
    plan.constant("size_scales", "1 / ln(1 - 1 / mean size)", by_ue(scenario, _size_scale))
    plan.constant("loads", "the load's levels", np.array(scenario.load_levels))
    plan.array("load_level", "an index into `loads`", dtype=np.int64)
    plan.array("values", "V, or 0 without an observation", scenario.num_ues, start=0)
    plan.buffer("listed_sizes", "B, in bytes")
    plan.network_knows("listed_sizes")  # from the requests
    plan.amount("twin_voi", "the mean V before the deliveries")
    plan.play.append(_average_values)
    if len(scenario.load_levels) > 1:
        plan.begin.append(_switch_load)
    if plan.replaced("traffic", "voi_model", "load_levels", "mean_size_bytes"):
        plan.array("given_sizes", "the model's B", scenario.num_ues)
        plan.begin.append(_ask_model)


def _size_scale(scenario: Scenario) -> float:
    """Return 1 / ln(1 - 1 / mean size), by which the log of a uniform draw becomes a size."""
    end_chance = 1 / scenario.mean_size_bytes
    return 1 / math.log1p(-end_chance) if end_chance < 1 else 0.0


def sizes(plan: Plan) -> Kernel:
    """Return the kernel that draws or looks up each listed UE's data size B, in `listed_sizes`."""
    return _look_up_sizes if plan.replaced("traffic") else _draw_sizes


def active_ues(plan: Plan) -> Kernel:
    """Return the kernel that selects the UEs with data (V > 0) for the next kernels to process."""
    always = draw_uniform_values in plan.begin and set(plan.scenario.load_levels) == {1}
    return list_all_ues if always else _list_active_ues


@kernel
def _switch_load(
    worlds: Ints,
    key: Ints,
    frame: Ints,
    loads: Floats,
    load_switch_probability: float,
    load_level: InOut[Ints],
) -> None:
    """Draw the load (the chance that a UE has data) in frame 0, and later switch it at random."""
    levels = len(loads)
    for world in worlds:
        own = draw_bits(key[world], draws.LOAD)
        if frame[world] == 0:
            load_level[world] = draw_below(own, 0, levels)
        elif draw_uniform(own, 1) < load_switch_probability:
            load_level[world] = (load_level[world] + 1 + draw_below(own, 2, levels - 1)) % levels


@kernel
def draw_uniform_values(
    worlds: Ints, key: Ints, loads: Floats, load_level: Ints, values: Out[Floats]
) -> None:
    """Draw a uniform V for each UE that has data in this frame, and set the others' V to 0."""
    for world in worlds:
        # A uniform draw that falls below the load is uniform below it: one draw serves twice.
        own, stretch = draw_bits(key[world], draws.VALUE), 1 / loads[load_level[world]]
        for ue in range(values.shape[1]):
            value = draw_uniform(own, ue) * stretch
            values[world, ue] = value if value <= 1 else 0.0


@kernel
def _average_values(worlds: Ints, values: Floats, twin_voi: Out[Floats]) -> None:
    """Average V over the UEs."""
    for world in worlds:
        twin_voi[world] = mean_of(values[world])


@kernel
def _list_active_ues(worlds: Ints, key: Ints, values: Floats, work: Out[ActiveUesList]) -> None:
    """Select the UEs that have data (V > 0) for the next kernels to process."""
    size = 0
    for world in worlds:
        frame_key = key[world]
        for ue in range(values.shape[1]):
            put_item(work, size, world, ue, ue, frame_key)
            size += values[world, ue] > 0
    work.size[0] = size


@kernel
def _draw_sizes(_: Ints, work: WorkList, size_scales: ByUe, listed_sizes: Out[Floats]) -> None:
    """Draw each listed UE's size B from the geometric distribution on 1, 2, ..., by inversion."""
    for item in range(work.size[0]):
        uniform = draw_uniform(draw_bits(work.keys[item], draws.SIZE), work.ues[item])
        listed_sizes[item] = 1 + np.floor(of_ue(size_scales, work.ues[item]) * log(uniform))


@kernel
def _look_up_sizes(_: Ints, work: WorkList, given_sizes: Floats, listed_sizes: Out[Floats]) -> None:
    """Look up the listed UEs' data sizes B among those that the user's traffic model gave."""
    for item in range(work.size[0]):
        listed_sizes[item] = given_sizes[work.worlds[item], work.ues[item]]


def _ask_model(host: Host, worlds: Ints, values: Out[Floats], given_sizes: Out[Floats]) -> None:
    """Have the user's model give each UE's value V and size B."""
    returned = host.call("traffic", worlds)
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise ModelError("The traffic model must return a pair: (values, sizes_bytes).")
    shape = (len(worlds), host.scenario.num_ues)
    given, sizes_bytes = (checked("traffic", array, shape) for array in returned)
    if np.abs(given - 0.5).max() > 0.5 + _ROUNDING:
        raise ModelError("The traffic model has a V outside [0, 1]. Normalise the values.")
    if np.any((sizes_bytes <= 0) & (given > 0)):
        raise ModelError("The traffic model has a size that is not positive where V > 0.")
    values[worlds], given_sizes[worlds] = given.clip(0, 1), sizes_bytes
