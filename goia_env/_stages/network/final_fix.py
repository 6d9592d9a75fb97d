"""The final position fix of each scheduled UE, from its pull REs."""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.jit import Floats, Ints, kernel, signed
from goia_env._frame.by_class import ByUe, of_ue
from goia_env._frame.kernels import Kernel, Out, sees_truth
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import GrantList, draw_keys
from goia_env._stages.network import pull
from goia_env._stages.sensing import estimation, fix, guard, tracking
from goia_env._stages.sensing.bounds import Bounds, information_in, sum_links
from goia_env.phy._bound import (
    combined,
    covariance_of,
    matrix_at,
    matrix_on,
    put_matrix,
    variance_from,
)
from goia_env.phy._estimation import detected_signal
from goia_env.phy._radio import Radio
from goia_env.phy._trials import Packets


def is_made(plan: Plan) -> bool:
    """Tell whether the scheduled UEs' positions are estimated from their pull REs."""
    return plan.scenario.localization == "surveyed" or estimation.makes_final_fix(plan)


def declare(plan: Plan) -> None:
    """Add the kernels that locate each scheduled UE from its pull REs, if the result is used."""
    site = plan.scenario.site
    locating: list[Kernel]
    if not is_made(plan):
        return
    if site is not None:
        errors = site.contents.errors_m.reshape(-1, 2)
        plan.constant("cell_errors", "each cell's fix less its spot", errors)
        locating = [_look_up_fixes]
    else:
        measuring = (*estimation.in_the_pull(plan), _open_packets, *fix.measure_and_solve(plan))
        following = (*guard.trusted_gains(plan), tracking.update_tracks)
        locating = [*measuring, *(following if tracking.is_on(plan) else ()), _take_the_fixes]
    plan.buffer("listed_fixes", "x and y of the final fix", 2)
    plan.network_knows("listed_fixes")
    pull.list_grants(plan)
    plan.play += locating
    if plan.scenario.voi_model == "position":  # whose twin weighs each fix
        plan.buffer("listed_fix_variances", "the fix's variance on each axis; inf without a fix")
        plan.network_knows("listed_fix_variances")
        plan.play.append(_weigh_solved_fixes if site is None else _weigh_surveyed_fixes)
    if plan.record:
        shape = plan.scenario.num_ues, 2
        plan.array("last_fixes_m", "each UE's final fix, or NaN", *shape, start=np.nan)
        plan.network_knows("last_fixes_m")
        plan.play.append(_record_fixes)


@kernel
def _open_packets(
    _: Ints,
    work: GrantList,
    listed_first_res: Ints,
    listed_res: Ints,
    listed_estimates: Floats,
    listed_noise_factors: Floats,
    guesses: Floats,
    priors: Floats,
    radio: Radio,
    listed_signal_keys: Out[Ints],
    packets: Out[Packets],
) -> None:
    """Prepare the position solver's input for each scheduled UE's pull REs.

    The solver starts from the position estimated in the push, and weighs each AP by the push's β̂,
    allowing for the pull REs being free of interference.
    """
    draw_keys(work, draws.PULL_SIGNAL, listed_signal_keys)
    for item in range(work.size[0]):
        world, request, count = work.worlds[item], work.request_index[item], listed_res[item]
        packets.variances[item] = variance_from(listed_first_res[item], count, radio)
        for axis in range(2):
            packets.guesses[axis, item] = guesses[world, request, axis]
        put_matrix(matrix_at(priors[world, request]), packets.priors, item)
        for ap in range(radio.num_aps):
            factor = listed_noise_factors[ap, item]
            signal, weight = detected_signal(listed_estimates[ap, item] / factor, radio)
            packets.signals[ap, item], packets.weights[ap, item] = signal, count * factor * weight


@kernel
def _take_the_fixes(_: Ints, work: GrantList, packets: Packets, listed_fixes: Out[Floats]) -> None:
    """Copy the positions that the solver estimated from the pull REs into `listed_fixes`."""
    for axis in range(2):
        for item in range(work.size[0]):
            listed_fixes[axis, item] = packets.fixes[axis, item]


@sees_truth
@kernel
def _look_up_fixes(
    _: Ints,
    work: GrantList,
    cells: Ints,
    cell_errors: Floats,
    listed_positions: Floats,
    listed_fixes: Out[Floats],
) -> None:
    """Set each UE's position fix to its true position plus the site survey's error in its cell."""
    for item in range(work.size[0]):
        error = cell_errors[cells[work.worlds[item], work.ues[item]]]
        for axis in range(2):
            listed_fixes[axis, item] = listed_positions[axis, item] + error[axis]


@kernel
def _weigh_solved_fixes(
    _: Ints,
    work: GrantList,
    packets: Packets,
    has_target: ByUe,
    radio: Radio,
    bounds: Out[Bounds],
    listed_fix_variances: Out[Floats],
) -> None:
    """Take half the squared position error bound at each fix as its variance on each axis."""
    sum_links(signed(0), work.size[0], packets.fixes, packets.weights, radio, bounds)
    for item in range(work.size[0]):
        prior = matrix_on(packets.priors, item) if packets.kept_prior[item] else (0.0, 0.0, 0.0)
        fisher = combined(information_in(bounds, item, radio), packets.variances[item], 1.0, prior)
        xx, _xy, yy = covariance_of(fisher, radio)
        listed_fix_variances[item] = (xx + yy) / 2 if of_ue(has_target, work.ues[item]) else np.inf


@kernel
def _weigh_surveyed_fixes(
    _: Ints,
    work: GrantList,
    listed_res: Ints,
    sounding_res: int,
    targets_m: ByUe,
    has_target: ByUe,
    listed_fix_variances: Out[Floats],
) -> None:
    """Set the variance of each position fix on a surveyed site to ε² / 2 on each axis.

    It is infinite for a UE that needs no position, or that got fewer REs than `sounding_res`.
    """
    for item in range(work.size[0]):
        ue = work.ues[item]
        is_located = of_ue(has_target, ue) and listed_res[item] >= sounding_res
        listed_fix_variances[item] = of_ue(targets_m, ue) ** 2 / 2 if is_located else np.inf


@kernel
def _record_fixes(
    worlds: Ints, work: GrantList, listed_fixes: Floats, has_target: ByUe, last_fixes_m: Out[Floats]
) -> None:
    """Record the position estimated for each scheduled UE that needs one, and NaN for the rest."""
    for world in worlds:
        for ue in range(last_fixes_m.shape[1]):
            last_fixes_m[world, ue, 0] = last_fixes_m[world, ue, 1] = np.nan
    for item in range(work.size[0]):
        ue = work.ues[item]
        for axis in range(2 if of_ue(has_target, ue) else 0):
            last_fixes_m[work.worlds[item], ue, axis] = listed_fixes[axis, item]
