"""The UEs' data: its value V as each frame begins, and its size B on demand."""

import math

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import draw_below, draw_bits, draw_uniform
from goia_env._compiled.jit import Floats, Ints, inline, kernel
from goia_env._compiled.vector_math import log, mean_of, smaller
from goia_env._frame.by_class import ByUe, by_ue, of_ue
from goia_env._frame.kernels import InOut, Kernel, Out
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import ActiveUesList, WorkList, list_all_ues, put_item
from goia_env._models.host import Host, checked
from goia_env._scenario.classes import values_of
from goia_env._scenario.fields import Scenario
from goia_env._support.errors import ModelError

_ROUNDING = 1e-6  # by which a user's V may leave [0, 1]
_ARRIVAL_FIELDS = "voi_model", "load_levels", "value_range", "arrival_probability", "storm_share"
_SIZE_FIELDS = "mean_size_bytes", "size_model"


def declare(plan: Plan) -> None:
    """Declare each UE's value V and size B, and the load: the chance that a UE has data.

    V is filled by the twin's stage, unless a user's traffic model gives it.
    """
    scenario = plan.scenario
    plan.constant("least_sizes", "1, or a fixed B", by_ue(scenario, _least_size))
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
    # A model may keep to fixed sizes, which the network then knows without a request.
    unread = _ARRIVAL_FIELDS if _has_fixed_sizes(scenario) else _ARRIVAL_FIELDS + _SIZE_FIELDS
    if plan.replaced("traffic", *unread) or scenario.has_queues:
        plan.array(
            "stored_sizes", "B of the reading that each UE offers", scenario.num_ues, start=1
        )
    if plan.replaced("traffic"):
        plan.begin.append(_ask_model)


def draw_readings(plan: Plan) -> None:
    """Add the kernels that draw each frame's new readings, unless a user's model gives them."""
    if plan.replaced("traffic"):
        return
    for name, meaning, read in (
        ("arrival_chances", "each UE's chance at full load", lambda own: own.arrival_probability),
        ("storm_shares", "the most that a storm adds to it", lambda own: own.storm_share),
        ("least_values", "each UE's lowest V", lambda own: own.value_range[0]),
        ("greatest_values", "its highest", lambda own: own.value_range[1]),
    ):
        plan.constant(name, meaning, by_ue(plan.scenario, read))
    plan.begin.append(_draw_uniform_values)
    if stores_sizes(plan):
        plan.begin.append(_draw_all_sizes)


def _has_fixed_sizes(scenario: Scenario) -> bool:
    return values_of(scenario, "size_model") == {"fixed"}


def _least_size(scenario: Scenario) -> float:
    return scenario.mean_size_bytes if scenario.size_model == "fixed" else 1.0


def _size_scale(scenario: Scenario) -> float:
    """Return 1 / ln(1 - 1 / mean size), by which the log of a uniform draw becomes a size."""
    end_chance = 1 / scenario.mean_size_bytes
    return 1 / math.log1p(-end_chance) if end_chance < 1 and _least_size(scenario) == 1 else 0.0


def sizes(plan: Plan) -> Kernel:
    """Return the kernel that draws or looks up each listed UE's data size B, in `listed_sizes`."""
    return _look_up_sizes if stores_sizes(plan) else _draw_sizes


def stores_sizes(plan: Plan) -> bool:
    """Tell whether B is looked up in an array, since the frame's random key does not give it."""
    is_kept = plan.replaced("traffic") or plan.scenario.has_queues
    return is_kept and not _has_fixed_sizes(plan.scenario)


def active_ues(plan: Plan) -> Kernel:
    """Return the kernel that selects the UEs with data (V > 0) for the next kernels to process."""
    chances = {*plan.scenario.load_levels, *values_of(plan.scenario, "arrival_probability")}
    always = _draw_uniform_values in plan.begin and chances == {1}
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
def _draw_uniform_values(
    worlds: Ints,
    key: Ints,
    loads: Floats,
    load_level: Ints,
    arrival_chances: ByUe,
    storm_probability: float,
    storm_shares: ByUe,
    least_values: ByUe,
    greatest_values: ByUe,
    values: Out[Floats],
) -> None:
    """Draw a uniform V for each UE that has a new reading, and set the others' V to 0.

    The chance of a reading is load · `arrival_probability` + storm · `storm_share`, where the storm
    is 0 in a calm frame and otherwise uniform on (0, 1).
    """
    for world in worlds:
        own, load, storm = draw_bits(key[world], draws.VALUE), loads[load_level[world]], 0.0
        if storm_probability:
            weather = draw_bits(key[world], draws.STORM)
            storm = draw_uniform(weather, 1) * (draw_uniform(weather, 0) < storm_probability)
        for ue in range(values.shape[1]):
            chance = load * of_ue(arrival_chances, ue) + storm * of_ue(storm_shares, ue)
            # A uniform draw that falls below the chance is uniform below it: it serves twice.
            share, least = (
                draw_uniform(own, ue) * (1 / smaller(chance, 1.0)),
                of_ue(least_values, ue),
            )
            value = least + share * (of_ue(greatest_values, ue) - least)
            values[world, ue] = value if share <= 1 else 0.0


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


@inline
def _size(key: int, ue: int, least_sizes: ByUe, size_scales: ByUe) -> float:
    """Draw the size B of a UE's new reading: fixed, or geometric on 1, 2, ... by inversion."""
    uniform = draw_uniform(draw_bits(key, draws.SIZE), ue)
    size: float = of_ue(least_sizes, ue) + np.floor(of_ue(size_scales, ue) * log(uniform))
    return size


@kernel
def _draw_sizes(
    _: Ints, work: WorkList, least_sizes: ByUe, size_scales: ByUe, listed_sizes: Out[Floats]
) -> None:
    """Draw each listed UE's size B."""
    for item in range(work.size[0]):
        listed_sizes[item] = _size(work.keys[item], work.ues[item], least_sizes, size_scales)


@kernel
def _draw_all_sizes(
    worlds: Ints, key: Ints, least_sizes: ByUe, size_scales: ByUe, stored_sizes: Out[Floats]
) -> None:
    """Draw every UE's size B, for the new readings to keep while they wait."""
    for world in worlds:
        frame_key, sizes = key[world], stored_sizes[world]
        for ue in range(len(sizes)):
            sizes[ue] = _size(frame_key, ue, least_sizes, size_scales)


@kernel
def _look_up_sizes(
    _: Ints, work: WorkList, stored_sizes: Floats, listed_sizes: Out[Floats]
) -> None:
    """Look up the size B of the reading that each listed UE offers."""
    for item in range(work.size[0]):
        listed_sizes[item] = stored_sizes[work.worlds[item], work.ues[item]]


def _ask_model(
    host: Host, worlds: Ints, least_sizes: ByUe, values: Out[Floats], stored_sizes: Out[Floats]
) -> None:
    """Have the user's model give the value V and the size B of each UE's new reading."""
    returned = host.call("traffic", worlds)
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise ModelError("The traffic model must return a pair: (values, sizes_bytes).")
    shape = (len(worlds), host.scenario.num_ues)
    given, sizes_bytes = (checked("traffic", array, shape) for array in returned)
    if np.abs(given - 0.5).max() > 0.5 + _ROUNDING:
        raise ModelError("The traffic model has a V outside [0, 1]. Normalise the values.")
    if np.any((sizes_bytes <= 0) & (given > 0)):
        raise ModelError("The traffic model has a size that is not positive where V > 0.")
    if _has_fixed_sizes(host.scenario) and np.any((sizes_bytes != least_sizes) & (given > 0)):
        raise ModelError(
            "Under size_model='fixed', the traffic model's sizes must equal mean_size_bytes. Set "
            "that field to the model's size, or keep size_model='geometric'."
        )
    values[worlds], stored_sizes[worlds] = given.clip(0, 1), sizes_bytes
