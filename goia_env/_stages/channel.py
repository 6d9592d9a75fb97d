"""The true gains β. They are worked out on demand, for the UEs on the sheet."""

import functools
from collections.abc import Callable

from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._models.host import Host, checked
from goia_env._models.interface import Models
from goia_env._scenario.fields import Scenario
from goia_env._stages.plan import Plan, Step
from goia_env._stages.sheet import Sheet
from goia_env._support.errors import ModelError
from goia_env.phy._geometry import ap_positions, array_axes, link_gain
from goia_env.phy._localization import PathGain
from goia_env.phy._radio import Radio, radio_of


def declare(plan: Plan) -> None:
    scenario = plan.scenario
    plan.constant(radio=radio_of(scenario), aps=ap_positions(scenario), axes=array_axes(scenario))
    plan.scratch("row_positions", 2, plan.max_rows)
    plan.scratch("row_gains", scenario.num_aps, plan.max_rows)
    if plan.replaced("path_gain"):
        plan.array("given_gains", scenario.num_ues, scenario.num_aps)
        plan.begin.append(_ask_model)


def true_gains(plan: Plan) -> list[Step]:
    """The steps that fill `row_positions` (2, R) and `row_gains` (L, R)."""
    return [_look_up_positions, _look_up_gains if plan.replaced("path_gain") else _free_space]


@kernel
def _look_up_positions(_: Ints, sheet: Sheet, positions: Floats, row_positions: Floats) -> None:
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
def _look_up_gains(_: Ints, sheet: Sheet, given_gains: Floats, row_gains: Floats) -> None:
    for row in range(sheet.size[0]):
        for ap in range(len(row_gains)):
            row_gains[ap, row] = given_gains[sheet.worlds[row], sheet.ues[row], ap]


def checked_path_gain(models: Models) -> Callable[[Floats, Scenario], Floats] | None:
    return None if models.path_gain is None else functools.partial(_gains_of, models.path_gain)


def _gains_of(model: PathGain, positions: Floats, scenario: Scenario) -> Floats:
    shape = (*positions.shape[:-1], scenario.num_aps)
    gains = checked("path_gain", model(positions.copy(), scenario), shape)
    if gains.min() < 0 or gains.max() > 1e12:
        raise ModelError(
            "The path_gain model must return linear gains from 0 to 1e12. "
            "Convert dB by 10 ** (x / 10)."
        )
    return gains


def _ask_model(host: Host, worlds: Ints) -> None:
    assert host.models.path_gain is not None
    positions = host.state.positions[worlds].swapaxes(1, 2)
    host.state.given_gains[worlds] = _gains_of(host.models.path_gain, positions, host.scenario)
