"""The true gains β, computed on demand for only those UEs that a stage needs."""

import functools
from collections.abc import Callable

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, Singles, finish_pairs, queue_pair
from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._frame.by_class import ByUe, of_ue, power_shares
from goia_env._frame.kernels import InOut, Kernel, Out
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import (
    GrantList,
    RequestList,
    WorkList,
    draw_keys,
    load_by_ap,
    store_by_ap,
)
from goia_env._models.host import Host, called, checked
from goia_env._models.interface import Models
from goia_env._scenario.fields import Scenario
from goia_env._stages.world import site
from goia_env._support.errors import ModelError
from goia_env.phy._geometry import ap_positions, array_axes
from goia_env.phy._path_gain import (
    GainLaw,
    PathGain,
    fill_path_gains,
    gain_law,
    is_free_space,
    link_gain,
    rician_power,
)
from goia_env.phy._radio import Radio, from_db, radio_of


def declare(plan: Plan) -> None:
    """Declare the radio's constants, and the buffers for the listed UEs' true gains."""
    scenario = plan.scenario
    plan.constant("radio", "the radio's and the area's numbers", radio_of(scenario))
    plan.constant("aps", "x and y of each AP", ap_positions(scenario))
    plan.constant("axes", "the direction of each AP's array", array_axes(scenario))
    plan.network_knows("radio", "aps", "axes")
    plan.buffer("listed_positions", "x and y", 2)
    plan.buffer("listed_gains", "β at each AP, times the UE's share of the power", scenario.num_aps)
    if plan.replaced("path_gain"):
        plan.array("given_gains", "the model's β", scenario.num_ues, scenario.num_aps)
        plan.begin.append(_ask_model)
    elif scenario.site is None and not is_free_space(scenario):
        plan.constant("gain_law", "path loss and shadowing", gain_law(scenario))
        plan.scratch("wave_sums", "x, y and the shadowing", 3, plan.max_items, dtype=np.float32)
        if _keeps_gains(plan):
            plan.cost += 3
            shape = scenario.num_ues, scenario.num_aps
            plan.array("heard_gains", "β of each request", *shape)
    plan.constant("power_shares", "each UE's power over the scenario's", power_shares(scenario))
    if scenario.rician_k_db is not None:
        plan.constant("k_factor", "the Rician factor, linear", from_db(scenario.rician_k_db))


def true_gains(plan: Plan) -> list[Kernel]:
    """Return the kernels that compute the true positions and gains β of the UEs being processed.

    They fill `listed_positions` (2, R) and `listed_gains` (L, R), for L APs and R UEs.
    """
    scenario = plan.scenario
    kernels: list[Kernel] = [_look_up_positions]
    if plan.replaced("path_gain"):
        kernels.append(_look_up_gains)
    elif scenario.site is not None:
        kernels.append(site.look_up_gains)
    else:
        kernels.append(_free_space if is_free_space(scenario) else _shadowed)
    if scenario.rician_k_db is not None:
        kernels.append(_fade)
    if np.any(plan.value("power_shares") != 1):
        kernels.append(_apply_powers)
    return kernels


def _keeps_gains(plan: Plan) -> bool:
    """Return whether gains computed for the push are cached for the pull.

    They are under built-in shadowing, where recomputing them slows the preset `factory` by 13%.
    """
    return plan.scenario.shadowing_db > 0 and not plan.replaced("path_gain")


def gains_of_requests(plan: Plan) -> list[Kernel]:
    """Return the kernels that compute each request's true gains, and cache them if shadowed."""
    return [*true_gains(plan), _keep_gains] if _keeps_gains(plan) else true_gains(plan)


def gains_of_grants(plan: Plan) -> list[Kernel]:
    """Return the kernels that compute the scheduled UEs' true gains, or reload cached ones."""
    return [_look_up_positions, _recall_gains] if _keeps_gains(plan) else true_gains(plan)


@kernel
def _keep_gains(_: Ints, work: RequestList, listed_gains: Floats, heard_gains: Out[Floats]) -> None:
    """Keep the requests' true gains for the pull subframe."""
    store_by_ap(work, listed_gains, heard_gains)


@kernel
def _recall_gains(_: Ints, work: GrantList, heard_gains: Floats, listed_gains: Out[Floats]) -> None:
    """Look up the gains that the scheduled UEs had in the push."""
    load_by_ap(work, heard_gains, work.request_index, listed_gains)


@kernel
def _look_up_positions(
    _: Ints, work: WorkList, positions: Floats, listed_positions: Out[Floats]
) -> None:
    """Look up where the listed UEs are."""
    for item in range(work.size[0]):
        world, ue = work.worlds[item], work.ues[item]
        listed_positions[0, item] = positions[world, 0, ue]
        listed_positions[1, item] = positions[world, 1, ue]


@kernel
def _free_space(
    _: Ints,
    work: WorkList,
    listed_positions: Floats,
    aps: Floats,
    radio: Radio,
    listed_gains: Out[Floats],
) -> None:
    """Work out the listed UEs' true gains β to each AP by free-space path loss."""
    x, y = listed_positions[0], listed_positions[1]
    for ap in range(radio.num_aps):
        ap_x, ap_y, gains = aps[ap, 0], aps[ap, 1], listed_gains[ap]
        for item in range(work.size[0]):
            gains[item] = link_gain(x[item] - ap_x, y[item] - ap_y, radio)


@kernel
def _shadowed(
    _: Ints,
    work: WorkList,
    listed_positions: Floats,
    aps: Floats,
    gain_law: GainLaw,
    wave_sums: Singles,
    listed_gains: Out[Floats],
) -> None:
    """Work out the listed UEs' gains by the path-loss law, with shadowing."""
    x, y = listed_positions[0, : work.size[0]], listed_positions[1, : work.size[0]]
    fill_path_gains(x, y, aps, gain_law, wave_sums, listed_gains)


@kernel
def _fade(
    _: Ints,
    work: WorkList,
    k_factor: float,
    ue_keys: Ints,
    pairs: NormalPairs,
    listed_gains: InOut[Floats],
) -> None:
    """Multiply the listed UEs' gains by this frame's Rician fading."""
    draw_keys(work, draws.FADING, ue_keys)
    for ap in range(len(listed_gains)):
        for item in range(work.size[0]):
            queue_pair(pairs, item, ue_keys[item], ap)
        finish_pairs(pairs, work.size[0])
        for item in range(work.size[0]):
            listed_gains[ap, item] *= rician_power(
                (pairs.first[item], pairs.second[item]), k_factor
            )


@kernel
def _apply_powers(_: Ints, work: WorkList, power_shares: ByUe, listed_gains: InOut[Floats]) -> None:
    """Multiply each UE's gains by its transmit power relative to the scenario's.

    The formulas use only the product of gain and power, so they can all assume one power.
    """
    for ap in range(len(listed_gains)):
        for item in range(work.size[0]):
            listed_gains[ap, item] *= of_ue(power_shares, work.ues[item])


@kernel
def _look_up_gains(_: Ints, work: WorkList, given_gains: Floats, listed_gains: Out[Floats]) -> None:
    """Look up the listed UEs' gains among those that the user's model gave."""
    load_by_ap(work, given_gains, work.ues, listed_gains)


@kernel
def weaken_signals(
    _: Ints,
    work: WorkList,
    listed_gains: Floats,
    listed_noise_factors: Floats,
    listed_signals: Out[Floats],
) -> None:
    """Divide each gain by (interference + noise) / noise, to model interference as less signal."""
    for ap in range(len(listed_gains)):
        for item in range(work.size[0]):
            listed_signals[ap, item] = listed_gains[ap, item] / listed_noise_factors[ap, item]


def checked_path_gain(models: Models) -> Callable[[Floats, Scenario], Floats] | None:
    """Return the user's `path_gain` model wrapped in checks of its output, or None."""
    return None if models.path_gain is None else functools.partial(_gains_of, models.path_gain)


def _gains_of(model: PathGain, positions: Floats, scenario: Scenario) -> Floats:
    """Return a user's `path_gain` model's gains, or raise `ModelError` unless in [0, 1e12]."""
    shape = (*positions.shape[:-1], scenario.num_aps)
    gains = checked("path_gain", called("path_gain", model, positions.copy(), scenario), shape)
    if gains.min() < 0 or gains.max() > 1e12:
        raise ModelError(
            "The path_gain model must return linear gains from 0 to 1e12. "
            "Convert dB by 10 ** (x / 10)."
        )
    return gains


def _ask_model(host: Host, worlds: Ints, positions: Floats, given_gains: Out[Floats]) -> None:
    """Have the user's model give every UE's gains."""
    assert host.models.path_gain is not None
    places = positions[worlds].swapaxes(1, 2)
    given_gains[worlds] = _gains_of(host.models.path_gain, places, host.scenario)
