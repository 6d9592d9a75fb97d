"""The final position fix of each scheduled UE, from its pull REs."""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._frame.plan import Plan
from goia_env._frame.sheet import (
    GrantSheet,
    draw_keys,
)
from goia_env._frame.steps import Out
from goia_env._stages.network import estimation, fix, guard, pull, tracking
from goia_env.phy._bound import matrix_at, store_matrix, variance_from
from goia_env.phy._estimation import detected_signal
from goia_env.phy._radio import Radio
from goia_env.phy._solver import Packets


def declare(plan: Plan) -> None:
    """The pull REs locate the scheduled UEs better."""
    if not fix.is_refined(plan):
        return
    pull.list_grants(plan)
    plan.play += [*estimation.in_the_pull(plan), _open_packets, *fix.measure_and_solve(plan)]
    if tracking.is_on(plan):
        plan.play += [*guard.trusted_gains(plan), tracking.update_tracks]
    if plan.record:
        plan.array(
            "last_fixes_m", "each UE's final fix, or NaN", plan.scenario.num_ues, 2, start=np.nan
        )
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
            packets.fixes[axis, line] = guesses[world, request, axis]
        store_matrix(matrix_at(priors[world, request]), packets.priors[line])
        for ap in range(radio.num_aps):
            factor = sheet_noise_factors[ap, line]
            signal = detected_signal(sheet_estimates[ap, line] / factor, radio)
            packets.weights[ap, line] = count * factor * signal


@kernel
def _record_fixes(
    worlds: Ints, sheet: GrantSheet, packets: Packets, last_fixes_m: Out[Floats]
) -> None:
    """Record the fixes."""
    for world in worlds:
        for ue in range(last_fixes_m.shape[1]):
            last_fixes_m[world, ue, 0] = last_fixes_m[world, ue, 1] = np.nan
    for line in range(sheet.size[0]):
        for axis in range(2):
            last_fixes_m[sheet.worlds[line], sheet.ues[line], axis] = packets.fixes[axis, line]
