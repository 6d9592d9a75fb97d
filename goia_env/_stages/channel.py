"""The true gains β. They are worked out on demand, for the UEs on the sheet."""

import functools
from collections.abc import Callable

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, finish_pairs, stage_pair
from goia_env._compiled.jit import Floats, Ints, kernel, unsigned
from goia_env._models.host import Host, called, checked, warn_of_ignored
from goia_env._models.interface import Models
from goia_env._scenario.fields import FIELDS, Scenario
from goia_env._stages.bounds import new_bounds
from goia_env._stages.plan import Plan, Step
from goia_env._stages.sheet import Sheet, key_rows, load_by_ap
from goia_env._support.errors import ModelError
from goia_env.phy._geometry import ap_positions, area_grid, array_axes
from goia_env.phy._path_gain import (
    PathGain,
    Site,
    fill_path_gains,
    is_free_space,
    link_gain,
    rician_power,
    site_of,
)
from goia_env.phy._radio import Radio, from_db, radio_of

# The fields that act through the gains alone. Each may have no effect once those after it are off.
_GAIN_FIELDS = (
    *("site_seed", "shadowing_distance_m", "shadowing_db"),
    *("path_loss", "carrier_hz", "antenna_gain_dbi"),
)


def declare(plan: Plan) -> None:
    scenario = plan.scenario
    plan.constant(radio=radio_of(scenario), aps=ap_positions(scenario), axes=array_axes(scenario))
    plan.room("bounds", new_bounds, scenario, plan.max_rows)
    plan.scratch("row_positions", 2, plan.max_rows)
    plan.scratch("row_gains", scenario.num_aps, plan.max_rows)
    if plan.replaced("path_gain"):
        _check_fields_are_used(plan)
        plan.array("given_gains", scenario.num_ues, scenario.num_aps)
        plan.begin.append(_ask_model)
    elif not is_free_space(scenario):
        plan.constant(site=site_of(scenario))
        plan.cost += 10 * (scenario.shadowing_db > 0)
    if scenario.rician_k_db is not None:
        plan.constant(k_factor=from_db(scenario.rician_k_db))


def true_gains(plan: Plan) -> list[Step]:
    """The steps that fill `row_positions` (2, R) and `row_gains` (L, R)."""
    built_in: Step = _free_space if is_free_space(plan.scenario) else _on_the_site
    fading = [] if plan.scenario.rician_k_db is None else [_fade]
    return [_look_up_positions, _look_up_gains if plan.replaced("path_gain") else built_in, *fading]


@kernel
def _look_up_positions(
    worlds: Ints, sheet: Sheet, positions: Floats, row_positions: Floats
) -> None:
    ues = positions.shape[2]
    if sheet.size[0] == len(worlds) * ues:  # everyone is listed, so whole runs can be copied
        for slot, world in enumerate(worlds):
            for axis in range(2):
                for each in range(ues):
                    row_positions[axis, unsigned(slot * ues + each)] = positions[world, axis, each]
        return
    for row in range(sheet.size[0]):
        world, ue = sheet.worlds[row], sheet.ues[row]
        row_positions[0, row] = positions[world, 0, ue]
        row_positions[1, row] = positions[world, 1, ue]


@kernel
def _free_space(
    _: Ints, sheet: Sheet, row_positions: Floats, aps: Floats, radio: Radio, row_gains: Floats
) -> None:
    x, y = row_positions[0], row_positions[1]
    for ap in range(radio.num_aps):
        ap_x, ap_y, gains = aps[ap, 0], aps[ap, 1], row_gains[ap]
        for row in range(sheet.size[0]):
            gains[row] = link_gain(x[row] - ap_x, y[row] - ap_y, radio)


@kernel
def _on_the_site(
    _: Ints, sheet: Sheet, row_positions: Floats, aps: Floats, site: Site, row_gains: Floats
) -> None:
    size = sheet.size[0]
    fill_path_gains(row_positions[0, :size], row_positions[1, :size], aps, site, row_gains)


@kernel
def _fade(
    _: Ints, sheet: Sheet, k_factor: float, row_keys: Ints, pairs: NormalPairs, row_gains: Floats
) -> None:
    key_rows(sheet, draws.FADING, row_keys)
    for ap in range(len(row_gains)):
        for row in range(sheet.size[0]):
            stage_pair(pairs, row, row_keys[row], ap)
        finish_pairs(pairs, sheet.size[0])
        for row in range(sheet.size[0]):
            row_gains[ap, row] *= rician_power((pairs.first[row], pairs.second[row]), k_factor)


@kernel
def _look_up_gains(_: Ints, sheet: Sheet, given_gains: Floats, row_gains: Floats) -> None:
    load_by_ap(sheet, given_gains, sheet.ues, row_gains)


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
            warn_of_ignored("path_gain", field, scenario, *answers)
        scenario = usual


def _ask_model(host: Host, worlds: Ints) -> None:
    assert host.models.path_gain is not None
    positions = host.state.positions[worlds].swapaxes(1, 2)
    host.state.given_gains[worlds] = _gains_of(host.models.path_gain, positions, host.scenario)
