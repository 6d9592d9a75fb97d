"""Whether each scheduled UE really gets its rate and its position bound.

Under `delivery="verified"`, one that does not is marked in `failed`.
"""

import numpy as np

from functools import partial
from goia_env._compiled.lanes import aligned_zeros
from goia_env._stages.network.bounds import total_gain
from goia_env._frame.steps import InOut, Out, Step, sees_truth
from goia_env._frame.sheet import AttemptSheet, EveryoneSheet, GrantSheet, ObserverSheet, RequestSheet
from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._scenario.fields import variants
from goia_env._stages.network import fix
from goia_env._stages.network import pull
from goia_env._stages.network import tracking
from goia_env._stages.world import traffic
from goia_env._stages.network.bounds import Bounds, information_in, sum_links
from goia_env._frame.plan import Plan
from goia_env._frame.sheet import Sheet
from goia_env.phy._bound import (
    combined,
    covariance_of,
    inverse,
    matrix_at,
    meets_target,
    squared_diagonal,
    store_matrix,
    variance_from,
    widened,
)
from goia_env.phy._radio import Radio
from goia_env.phy._rate import res_to_deliver
from goia_env.phy._solver import Packets

_VERIFIES = variants("delivery", assumed=False, verified=True)
_BOUND, _RATE = range(2)
MISSES = ("peb_miss", "rate_miss")


def declare(plan: Plan) -> None:
    """The schedule meets the true channel."""
    scenario, verifies = plan.scenario, _VERIFIES[plan.scenario.delivery]
    plan.array("failed", "whether each grant misses a target", plan.max_requests, dtype=np.bool_)
    if not (plan.audit or verifies):
        return
    pull.list_grants(plan)
    matrices = partial(aligned_zeros, (plan.max_lines, 3))
    plan.column("sheet_true_priors", "a track's true information", make=matrices, default=0)
    plan.column("sheet_informations", "the true information on the position", make=matrices)
    plan.column("sheet_misses", f"whether it is a {' or a '.join(MISSES)}", len(MISSES), dtype=np.bool_)
    checking: list[Step] = [traffic.sizes(plan), _check]
    if tracking.is_on(plan):  # the filter's recursion, on the true geometry
        plan.array("true_covariances", "each track's true bound", scenario.num_ues, 3)
        checking = [_predict_truly, *checking, _update_truly]
    plan.play += checking
    if verifies:
        must_locate = int(scenario.localization != "none")
        plan.constant("must_locate", "whether a delivery needs its position", must_locate)
        plan.play.append(_mark_failures)
    if plan.audit:
        plan.count("peb_misses", "the scheduled UEs whose true bound is above ε")
        plan.count("rate_misses", "those whose REs cannot carry B")
        plan.amount("squared_peb_m2", "the sum of their squared bounds")
        plan.play.append(_count_misses)
    if plan.audit and fix.is_refined(plan):
        plan.amount("squared_error_m2", "the sum of their fixes' squared errors")
        plan.play.append(_add_up_errors)
    if plan.audit and plan.record:
        shape = len(MISSES), scenario.num_ues
        plan.array("last_misses", "each UE's misses", *shape, dtype=np.bool_, start=False)
        plan.play.append(_record_misses)


@kernel
def _predict_truly(
    _: Ints, sheet: GrantSheet, drifts: Floats, true_covariances: Floats, sheet_true_priors: Out[Floats]
) -> None:
    """What each track truly knows by now."""
    for line in range(sheet.size[0]):
        world, ue, prior = sheet.worlds[line], sheet.ues[line], (0.0, 0.0, 0.0)
        drift = drifts[world, sheet.request_index[line]]
        if drift < np.inf:
            prior = inverse(widened(matrix_at(true_covariances[world, ue]), drift))
        store_matrix(prior, sheet_true_priors[line])


@kernel
def _check(
    _: Ints,
    sheet: GrantSheet,
    sheet_first_res: Ints,
    sheet_res: Ints,
    sheet_positions: Floats,
    sheet_gains: Floats,
    sheet_sizes: Floats,
    sheet_true_priors: Floats,
    radio: Radio,
    bounds: Out[Bounds],
    sheet_informations: Out[Floats],
    sheet_misses: Out[Bools],
) -> None:
    """Judge each grant's bound and rate on the true channel."""
    sum_links(sheet.size[0], sheet_positions, sheet_gains, radio, bounds)
    for line in range(sheet.size[0]):
        held, prior = sheet_res[line], matrix_at(sheet_true_priors[line])
        variance = variance_from(sheet_first_res[line], held, radio)
        information = information_in(bounds, line, radio)
        joint = combined(information, variance, held * radio.detector_scale, prior)
        store_matrix(joint, sheet_informations[line])
        sheet_misses[_BOUND, line] = not meets_target(joint, radio)
        sheet_misses[_RATE, line] = res_to_deliver(sheet_sizes[line], total_gain(bounds, line), radio) > held


@kernel
def _update_truly(
    _: Ints, sheet: GrantSheet, sheet_informations: Floats, radio: Radio, true_covariances: InOut[Floats]
) -> None:
    """Keep each track's true bound."""
    for line in range(sheet.size[0]):
        covariance = covariance_of(matrix_at(sheet_informations[line]), radio)
        store_matrix(covariance, true_covariances[sheet.worlds[line], sheet.ues[line]])


@kernel
def _mark_failures(
    _: Ints, sheet: GrantSheet, sheet_misses: Bools, must_locate: int, failed: Out[Bools]
) -> None:
    """A grant that misses a target delivers nothing."""
    for line in range(sheet.size[0]):
        lost = sheet_misses[_RATE, line] | (sheet_misses[_BOUND, line] & (must_locate > 0))
        failed[sheet.worlds[line], sheet.request_index[line]] = lost


@kernel
def _count_misses(
    worlds: Ints,
    sheet: GrantSheet,
    sheet_misses: Bools,
    sheet_informations: Floats,
    radio: Radio,
    peb_misses: Out[Ints],
    rate_misses: Out[Ints],
    squared_peb_m2: Out[Floats],
) -> None:
    """Count the misses, and add up the bounds."""
    for world in worlds:
        peb_misses[world] = rate_misses[world] = squared_peb_m2[world] = 0
    for line in range(sheet.size[0]):
        world, bound = sheet.worlds[line], covariance_of(matrix_at(sheet_informations[line]), radio)
        peb_misses[world] += sheet_misses[_BOUND, line]
        rate_misses[world] += sheet_misses[_RATE, line]
        # No fix inside the area errs by more than its diagonal, and `info` must stay finite.
        squared_peb_m2[world] += min(bound[0] + bound[2], squared_diagonal(radio))


@kernel
def _add_up_errors(
    worlds: Ints, sheet: GrantSheet, packets: Packets, sheet_positions: Floats, squared_error_m2: Out[Floats]
) -> None:
    """Add up the fixes' errors."""
    for world in worlds:
        squared_error_m2[world] = 0
    for line in range(sheet.size[0]):
        for axis in range(2):
            error = packets.fixes[axis, line] - sheet_positions[axis, line]
            squared_error_m2[sheet.worlds[line]] += error * error


@kernel
def _record_misses(worlds: Ints, sheet: GrantSheet, sheet_misses: Bools, last_misses: Out[Bools]) -> None:
    """Record who missed what."""
    for kind in range(len(sheet_misses)):
        for world in worlds:
            for ue in range(last_misses.shape[2]):
                last_misses[world, kind, ue] = False
        for line in range(sheet.size[0]):
            last_misses[sheet.worlds[line], kind, sheet.ues[line]] = sheet_misses[kind, line]
