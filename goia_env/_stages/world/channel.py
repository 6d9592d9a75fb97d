"""The true gains β. They are worked out on demand, for the UEs on the sheet."""

import functools
from collections.abc import Callable

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, Singles, finish_pairs, stage_pair
from goia_env._compiled.jit import Floats, Ints, kernel, unsigned
from goia_env._frame.by_class import ByUe, of_ue, power_shares
from goia_env._frame.plan import Plan
from goia_env._frame.sheet import (
    GrantSheet,
    RequestSheet,
    Sheet,
    draw_keys,
    load_by_ap,
    store_by_ap,
)
from goia_env._frame.steps import InOut, Out, Step
from goia_env._models.host import Host, called, checked, warn_of_ignored
from goia_env._models.interface import Models
from goia_env._scenario.fields import FIELDS, Scenario
from goia_env._stages.world import site
from goia_env._support.errors import ModelError
from goia_env.phy._geometry import ap_positions, area_grid, array_axes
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

# The fields that act through the gains alone. Each may have no effect once those after it are off.
_GAIN_FIELDS = (
    *("site_seed", "shadowing_distance_m", "shadowing_db"),
    *("path_loss", "carrier_hz", "antenna_gain_dbi"),
)


def declare(plan: Plan) -> None:
    """The UEs' places set their gains."""
    scenario = plan.scenario
    plan.constant("radio", "the radio's and the area's numbers", radio_of(scenario))
    plan.constant("aps", "x and y of each AP", ap_positions(scenario))
    plan.constant("axes", "the direction of each AP's array", array_axes(scenario))
    plan.column("sheet_positions", "x and y", 2, truth=True)
    plan.column(
        "sheet_gains",
        "β at each AP, times the UE's share of the power",
        scenario.num_aps,
        truth=True,
    )
    if plan.replaced("path_gain"):
        _check_fields_are_used(plan)
        plan.array("given_gains", "the model's β", scenario.num_ues, scenario.num_aps, truth=True)
        plan.begin.append(_ask_model)
    elif scenario.site is None and not is_free_space(scenario):
        plan.constant("gain_law", "path loss and shadowing", gain_law(scenario), truth=True)
        plan.workspace("wave_sums", "x, y and the shadowing", 3, plan.max_lines, dtype=np.float32)
        if scenario.shadowing_db > 0:
            plan.cost += 3
            shape = scenario.num_ues, scenario.num_aps
            plan.array("heard_gains", "β of each request", *shape, truth=True)
    plan.constant("power_shares", "each UE's power over the scenario's", power_shares(scenario))
    if scenario.rician_k_db is not None:
        plan.constant("k_factor", "the Rician K, linear", from_db(scenario.rician_k_db))


def true_gains(plan: Plan) -> list[Step]:
    """The steps that fill `sheet_positions` (2, R) and `sheet_gains` (L, R)."""
    scenario = plan.scenario
    steps: list[Step] = [_look_up_positions]
    if plan.replaced("path_gain"):
        steps.append(_look_up_gains)
    elif scenario.site is not None:
        steps.append(site.look_up_gains)
    else:
        steps.append(_free_space if is_free_space(scenario) else _shadowed)
    if scenario.rician_k_db is not None:
        steps.append(_fade)
    if np.any(plan.value("power_shares") != 1):
        steps.append(_apply_powers)
    return steps


def gains_of_requests(plan: Plan) -> list[Step]:
    """As `true_gains`. Shadowed ones are kept for the pull, since they are slow to work out."""
    return [*true_gains(plan), _keep_gains] if "heard_gains" in plan.declared else true_gains(plan)


def gains_of_grants(plan: Plan) -> list[Step]:
    return (
        [_look_up_positions, _recall_gains] if "heard_gains" in plan.declared else true_gains(plan)
    )


@kernel
def _keep_gains(
    _: Ints, sheet: RequestSheet, sheet_gains: Floats, heard_gains: Out[Floats]
) -> None:
    """Keep the requests' gains."""
    store_by_ap(sheet, sheet_gains, heard_gains)


@kernel
def _recall_gains(
    _: Ints, sheet: GrantSheet, heard_gains: Floats, sheet_gains: Out[Floats]
) -> None:
    """Look up the gains that the scheduled UEs had in the push."""
    load_by_ap(sheet, heard_gains, sheet.request_index, sheet_gains)


@kernel
def _look_up_positions(
    worlds: Ints, sheet: Sheet, positions: Floats, sheet_positions: Out[Floats]
) -> None:
    """Look up where the listed UEs are."""
    ues = positions.shape[2]
    if sheet.size[0] == len(worlds) * ues:  # everyone is listed, so whole runs can be copied
        for slot, world in enumerate(worlds):
            for axis in range(2):
                for each in range(ues):
                    sheet_positions[axis, unsigned(slot * ues + each)] = positions[
                        world, axis, each
                    ]
        return
    for line in range(sheet.size[0]):
        world, ue = sheet.worlds[line], sheet.ues[line]
        sheet_positions[0, line] = positions[world, 0, ue]
        sheet_positions[1, line] = positions[world, 1, ue]


@kernel
def _free_space(
    _: Ints,
    sheet: Sheet,
    sheet_positions: Floats,
    aps: Floats,
    radio: Radio,
    sheet_gains: Out[Floats],
) -> None:
    """Their gains in free space."""
    x, y = sheet_positions[0], sheet_positions[1]
    for ap in range(radio.num_aps):
        ap_x, ap_y, gains = aps[ap, 0], aps[ap, 1], sheet_gains[ap]
        for line in range(sheet.size[0]):
            gains[line] = link_gain(x[line] - ap_x, y[line] - ap_y, radio)


@kernel
def _shadowed(
    _: Ints,
    sheet: Sheet,
    sheet_positions: Floats,
    aps: Floats,
    gain_law: GainLaw,
    wave_sums: Singles,
    sheet_gains: Out[Floats],
) -> None:
    """Their gains by the path-loss law, with shadowing."""
    size = sheet.size[0]
    fill_path_gains(
        sheet_positions[0, :size], sheet_positions[1, :size], aps, gain_law, wave_sums, sheet_gains
    )


@kernel
def _fade(
    _: Ints,
    sheet: Sheet,
    k_factor: float,
    ue_keys: Ints,
    pairs: NormalPairs,
    sheet_gains: InOut[Floats],
) -> None:
    """Their links fade."""
    draw_keys(sheet, draws.FADING, ue_keys)
    for ap in range(len(sheet_gains)):
        for line in range(sheet.size[0]):
            stage_pair(pairs, line, ue_keys[line], ap)
        finish_pairs(pairs, sheet.size[0])
        for line in range(sheet.size[0]):
            sheet_gains[ap, line] *= rician_power((pairs.first[line], pairs.second[line]), k_factor)


@kernel
def _apply_powers(_: Ints, sheet: Sheet, power_shares: ByUe, sheet_gains: InOut[Floats]) -> None:
    """Every formula has the power and the gain as a product, so a class's power is a gain."""
    for ap in range(len(sheet_gains)):
        for line in range(sheet.size[0]):
            sheet_gains[ap, line] *= of_ue(power_shares, sheet.ues[line])


@kernel
def _look_up_gains(_: Ints, sheet: Sheet, given_gains: Floats, sheet_gains: Out[Floats]) -> None:
    """Look up the gains that the model gave."""
    load_by_ap(sheet, given_gains, sheet.ues, sheet_gains)


@kernel
def weaken_signals(
    _: Ints,
    sheet: Sheet,
    sheet_gains: Floats,
    sheet_noise_factors: Floats,
    sheet_signals: Out[Floats],
) -> None:
    """Count the interference as a weaker signal."""
    for ap in range(len(sheet_gains)):
        for line in range(sheet.size[0]):
            sheet_signals[ap, line] = sheet_gains[ap, line] / sheet_noise_factors[ap, line]


@kernel
def clear_signals(_: Ints, sheet: Sheet, sheet_gains: Floats, sheet_signals: Out[Floats]) -> None:
    """Without interference, an AP senses the whole gain."""
    for ap in range(len(sheet_gains)):
        for line in range(sheet.size[0]):
            sheet_signals[ap, line] = sheet_gains[ap, line]


def checked_path_gain(models: Models) -> Callable[[Floats, Scenario], Floats] | None:
    return None if models.path_gain is None else functools.partial(_gains_of, models.path_gain)


def _gains_of(model: PathGain, positions: Floats, scenario: Scenario) -> Floats:
    shape = (*positions.shape[:-1], scenario.num_aps)
    gains = checked("path_gain", called("path_gain", model, positions.copy(), scenario), shape)
    if gains.min() < 0 or gains.max() > 1e12:
        raise ModelError(
            "The path_gain model must return linear gains from 0 to 1e12. "
            "Convert dB by 10 ** (x / 10)."
        )
    return gains


def _check_fields_are_used(plan: Plan) -> None:
    model, scenario = plan.models.path_gain, plan.scenario
    assert model is not None
    grid = area_grid(scenario, 8)
    for field in _GAIN_FIELDS:
        usual = scenario.replace(**{field: FIELDS[field].default})
        if usual != scenario:
            answers = (_gains_of(model, grid, each) for each in (scenario, usual))
            warn_of_ignored("path_gain", field, getattr(scenario, field), *answers)
        scenario = usual


def _ask_model(host: Host, worlds: Ints) -> None:
    """The user's model gives every UE's gains."""
    assert host.models.path_gain is not None
    positions = host.state.positions[worlds].swapaxes(1, 2)
    host.state.given_gains[worlds] = _gains_of(host.models.path_gain, positions, host.scenario)
