"""The final position fix of each scheduled UE, from its pull REs."""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._frame.by_class import ByUe, of_ue
from goia_env._frame.plan import Plan
from goia_env._frame.sheet import (
    GrantSheet,
    draw_keys,
)
from goia_env._frame.steps import Out, Step, sees_truth
from goia_env._stages.network import estimation, fix, guard, pull, tracking
from goia_env.phy._bound import matrix_at, put_matrix, variance_from
from goia_env.phy._estimation import detected_signal
from goia_env.phy._radio import Radio
from goia_env.phy._trials import Packets


def declare(plan: Plan) -> None:
    """The pull REs locate the scheduled UEs better."""
    site = plan.scenario.site
    locating: list[Step]
    if site is not None and plan.scenario.localization == "surveyed":
        errors = site.contents.errors_m.reshape(-1, 2)
        plan.constant("cell_errors", "each cell's fix less its spot", errors, truth=True)
        locating = [_look_up_fixes]
    elif fix.is_refined(plan):
        measuring: list[Step] = [
            *estimation.in_the_pull(plan),
            _open_packets,
            *fix.measure_and_solve(plan),
        ]
        following: list[Step] = [*guard.trusted_gains(plan), tracking.update_tracks]
        locating = [*measuring, *(following if tracking.is_on(plan) else []), _take_the_fixes]
    else:
        return
    plan.column("sheet_fixes", "x and y of the final fix", 2)
    pull.list_grants(plan)
    plan.play += locating
    if plan.record:
        shape = plan.scenario.num_ues, 2
        plan.array("last_fixes_m", "each UE's final fix, or NaN", *shape, start=np.nan)
        plan.play.append(_record_fixes)


@kernel
def _open_packets(
    _: Ints,
    sheet: GrantSheet,
    sheet_first_res: Ints,
    sheet_res: Ints,
    sheet_estimates: Floats,
    sheet_noise_factors: Floats,
    guesses: Floats,
    priors: Floats,
    radio: Radio,
    sheet_signal_keys: Out[Ints],
    packets: Out[Packets],
) -> None:
    """Weigh each AP for the pull REs, and start from the first fix.

    The gains are those of the push, but the pull REs are free of its interference.
    """
    draw_keys(sheet, draws.PULL_SIGNAL, sheet_signal_keys)
    for line in range(sheet.size[0]):
        world, request, count = sheet.worlds[line], sheet.request_index[line], sheet_res[line]
        packets.variances[line] = variance_from(sheet_first_res[line], count, radio)
        for axis in range(2):
            packets.guesses[axis, line] = guesses[world, request, axis]
        put_matrix(matrix_at(priors[world, request]), packets.priors, line)
        for ap in range(radio.num_aps):
            factor = sheet_noise_factors[ap, line]
            signal, weight = detected_signal(sheet_estimates[ap, line] / factor, radio)
            packets.signals[ap, line], packets.weights[ap, line] = signal, count * factor * weight


@kernel
def _take_the_fixes(_: Ints, sheet: GrantSheet, packets: Packets, sheet_fixes: Out[Floats]) -> None:
    """The solver's answers are the final fixes."""
    for axis in range(2):
        for line in range(sheet.size[0]):
            sheet_fixes[axis, line] = packets.fixes[axis, line]


@sees_truth
@kernel
def _look_up_fixes(
    _: Ints,
    sheet: GrantSheet,
    cells: Ints,
    cell_errors: Floats,
    sheet_positions: Floats,
    sheet_fixes: Out[Floats],
) -> None:
    """On a site, a fix is off by as much as the survey's was in that cell."""
    for line in range(sheet.size[0]):
        error = cell_errors[cells[sheet.worlds[line], sheet.ues[line]]]
        for axis in range(2):
            sheet_fixes[axis, line] = sheet_positions[axis, line] + error[axis]


@kernel
def _record_fixes(
    worlds: Ints,
    sheet: GrantSheet,
    sheet_fixes: Floats,
    has_target: ByUe,
    last_fixes_m: Out[Floats],
) -> None:
    """Record the fixes of the UEs that need one."""
    for world in worlds:
        for ue in range(last_fixes_m.shape[1]):
            last_fixes_m[world, ue, 0] = last_fixes_m[world, ue, 1] = np.nan
    for line in range(sheet.size[0]):
        ue = sheet.ues[line]
        for axis in range(2 if of_ue(has_target, ue) else 0):
            last_fixes_m[sheet.worlds[line], ue, axis] = sheet_fixes[axis, line]
