"""The numbers of `info` for each class of UE, under keys such as "voi.robots"."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel
from goia_env._compiled.vector_math import mean_of
from goia_env._frame.by_class import ByUe, by_ue, of_ue
from goia_env._frame.kernels import Kernel, Out
from goia_env._frame.plan import Plan
from goia_env._scenario.fields import variants
from goia_env._stages.results.accounts import jains_index, re_energy_uj
from goia_env._stages.twin.drift import value_of_error


def declare(plan: Plan) -> None:
    """Add each class's own counts and scores to `info`."""
    scenario, classes = plan.scenario, plan.scenario.classes()
    sizes = [len(each.ues) for each in classes] or [scenario.num_ues]
    plan.constant("class_starts", "each class's first UE, then U", np.cumsum([0, *sizes]))
    if not classes:
        plan.constant("class_of", "there are no classes", None)
        return
    plan.constant("class_of", "each UE's class", np.repeat(range(len(classes)), sizes))
    plan.constant("own_energies_uj", "what each UE spends on one RE", by_ue(scenario, re_energy_uj))
    for name in ("attempts", "successes", "comm_limited", "scheduled", "used_res", "delivered"):
        plan.by_class(name)
    for name in ("voi", "age_frames", "energy_uj", "fairness"):
        plan.by_class(name)
    plan.play += [_count_requests, _add_up_energy, _settle_accounts]
    plan.by_class("twin_voi")
    if scenario.has_twin:
        plan.by_class("twin_error")
    if scenario.voi_model == "position":
        plan.by_class("twin_distance_m")
    plan.play += _TWINS[scenario.voi_model]


@inline
def clear_by_class(worlds: Ints, by_class: Any) -> None:
    """Set the columns `worlds` of `by_class` (classes, N) to 0."""
    for each in by_class:
        for world in worlds:
            each[world] = 0


@kernel
def _count_requests(
    worlds: Ints,
    class_of: Ints,
    successes: Ints,
    candidates: Ints,
    heard: Ints,
    heard_values: Floats,
    com_res: Ints,
    loc_res: Ints,
    held_res: Ints,
    granted: Bools,
    arrived: Bools,
    class_successes: Out[Ints],
    class_comm_limited: Out[Ints],
    class_scheduled: Out[Ints],
    class_used_res: Out[Ints],
    class_delivered: Out[Ints],
    class_voi: Out[Floats],
) -> None:
    """Count each class's requests, grants, pull REs and deliveries, and sum its delivered VoI."""
    for counts in (class_successes, class_comm_limited, class_scheduled, class_used_res):
        clear_by_class(worlds, counts)
    clear_by_class(worlds, class_delivered)
    clear_by_class(worlds, class_voi)
    for world in worlds:
        for request in range(candidates[world]):
            own = class_of[heard[world, request]], np.int64(world)
            if request < successes[world]:
                class_successes[own] += 1
                class_comm_limited[own] += com_res[world, request] >= loc_res[world, request]
            if granted[world, request]:
                class_scheduled[own] += 1
                class_used_res[own] += held_res[world, request]
            if arrived[world, request]:
                class_delivered[own] += 1
                class_voi[own] += heard_values[world, request]


@kernel
def _add_up_energy(
    worlds: Ints,
    class_of: Ints,
    class_starts: Ints,
    attempts: Ints,
    pushers: Ints,
    packets_sent: Ints,
    own_energies_uj: ByUe,
    class_used_res: Ints,
    class_wasted_res: Ints | None,
    class_attempts: Out[Ints],
    class_energy_uj: Out[Floats],
    energy_uj: Out[Floats],
) -> None:
    """Sum the energy of each class's push packets and pull REs, at the class's own power."""
    clear_by_class(worlds, class_attempts)
    for world in worlds:
        for each in range(len(class_attempts)):
            wasted = 0 if class_wasted_res is None else class_wasted_res[each, world]
            class_energy_uj[each, world] = class_used_res[each, world] - wasted
        for attempt in range(attempts[world]):
            own = class_of[pushers[world, attempt]]
            class_attempts[own, world] += 1
            class_energy_uj[own, world] += packets_sent[world, attempt]
        energy_uj[world] = 0.0
        for each in range(len(class_attempts)):
            class_energy_uj[each, world] *= of_ue(own_energies_uj, class_starts[each])
            energy_uj[world] += class_energy_uj[each, world]


@kernel
def _settle_accounts(
    worlds: Ints,
    frame: Ints,
    class_starts: Ints,
    delivered_at: Ints,
    own_voi: Floats,
    class_age_frames: Out[Floats],
    class_fairness: Out[Floats],
) -> None:
    """Work out the mean age of the data and the fairness within each class."""
    for world in worlds:
        for each in range(len(class_starts) - 1):
            first, end = class_starts[each], class_starts[each + 1]
            times, voi, squares = 0, 0.0, 0.0
            for ue in range(first, end):
                times += delivered_at[world, ue]
                voi, squares = voi + own_voi[world, ue], squares + own_voi[world, ue] ** 2
            class_age_frames[each, world] = frame[world] + 1 - times / (end - first)
            class_fairness[each, world] = jains_index(voi, squares, end - first)


@kernel
def _average_values(
    worlds: Ints, class_starts: Ints, values: Floats, class_twin_voi: Out[Floats]
) -> None:
    """Average V over the UEs of each class."""
    for world in worlds:
        for each in range(len(class_starts) - 1):
            own = values[world, class_starts[each] : class_starts[each + 1]]
            class_twin_voi[each, world] = mean_of(own)


@kernel
def _score_the_drift(
    worlds: Ints,
    class_starts: Ints,
    twin_errors: Floats,
    class_voi: Floats,
    class_twin_voi: Out[Floats],
    class_twin_error: Out[Floats],
) -> None:
    """Average V = 1 - exp(-e² / 2) of the twin's errors e by class, before and after deliveries."""
    for world in worlds:
        for each in range(len(class_starts) - 1):
            errors, left = twin_errors[world, class_starts[each] : class_starts[each + 1]], 0.0
            for error in errors:
                left += value_of_error(error)
            class_twin_error[each, world] = left / len(errors)
            class_twin_voi[each, world] = (left + class_voi[each, world]) / len(errors)


@kernel
def _score_the_field(
    worlds: Ints,
    class_starts: Ints,
    ue_errors: Floats,
    areas: Floats,
    class_twin_error: Out[Floats],
) -> None:
    """Average a field twin's error over the area that is nearest to each class's UEs."""
    for world in worlds:
        for each in range(len(class_starts) - 1):
            first, end = class_starts[each], class_starts[each + 1]
            area = max(mean_of(areas[world, first:end]), 1e-300)
            class_twin_error[each, world] = mean_of(ue_errors[world, first:end]) / area


@kernel
def _score_the_places(
    worlds: Ints,
    class_starts: Ints,
    ue_errors: Floats,
    distances: Floats,
    class_twin_error: Out[Floats],
    class_twin_distance_m: Out[Floats],
) -> None:
    """Average over each class of UEs the position twin's error, and its distance from the UEs."""
    for world in worlds:
        for each in range(len(class_starts) - 1):
            first, end = class_starts[each], class_starts[each + 1]
            class_twin_error[each, world] = ue_errors.shape[1] * mean_of(
                ue_errors[world, first:end]
            )
            class_twin_distance_m[each, world] = mean_of(distances[world, first:end])


_TWINS: Mapping[str, list[Kernel]] = variants(
    "voi_model",
    uniform=[_average_values],
    age=[_average_values],
    drift=[_score_the_drift],
    field=[_average_values, _score_the_field],
    position=[_average_values, _score_the_places],
)
