"""The final position fix of each scheduled UE, from its pull REs."""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._stages import estimation, fix, guard, pull, tracking
from goia_env._stages.plan import Plan
from goia_env._stages.sheet import Sheet, key_rows
from goia_env.phy._bound import matrix_at, store_matrix, variance_from
from goia_env.phy._estimation import detected_signal
from goia_env.phy._radio import Radio
from goia_env.phy._solver import Packets


def declare(plan: Plan) -> None:
    if not fix.is_refined(plan):
        return
    pull.list_grants(plan)
    plan.play += [*estimation.kept(plan), _open_packets, *fix.measure_and_solve(plan)]
    if tracking.is_on(plan):
        plan.play += [*guard.trusted_gains(plan), tracking.update_tracks]
    if plan.record:
        plan.array("last_fixes_m", plan.scenario.num_ues, 2, start=np.nan)
        plan.play.append(_record_fixes)


@kernel
def _open_packets(
    _: Ints,
    sheet: Sheet,
    row_first_res: Ints,
    row_counts: Ints,
    row_estimates: Floats,
    row_rises: Floats,
    guesses: Floats,
    priors: Floats,
    radio: Radio,
    row_keys: Ints,
    packets: Packets,
) -> None:
    """The gains are those of the push, but the pull REs are free of its interference."""
    key_rows(sheet, draws.PULL_SIGNAL, row_keys)
    for row in range(sheet.size[0]):
        world, request, count = sheet.worlds[row], sheet.places[row], row_counts[row]
        packets.variances[row] = variance_from(row_first_res[row], count, radio)
        for axis in range(2):
            packets.fixes[axis, row] = guesses[world, request, axis]
        store_matrix(matrix_at(priors[world, request]), packets.priors[row])
        for ap in range(radio.num_aps):
            rise = row_rises[ap, row]
            signal = detected_signal(row_estimates[ap, row] / rise, radio)
            packets.weights[ap, row] = count * rise * signal


@kernel
def _record_fixes(worlds: Ints, sheet: Sheet, packets: Packets, last_fixes_m: Floats) -> None:
    for world in worlds:
        for ue in range(last_fixes_m.shape[1]):
            last_fixes_m[world, ue, 0] = last_fixes_m[world, ue, 1] = np.nan
    for row in range(sheet.size[0]):
        for axis in range(2):
            last_fixes_m[sheet.worlds[row], sheet.ues[row], axis] = packets.fixes[axis, row]
