"""Whether each scheduled UE really gets its rate and its position bound.

Under `delivery="verified"`, one that does not is marked in `failed`.
"""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._scenario.fields import variants
from goia_env._stages import fix, pull, tracking, traffic
from goia_env._stages.bounds import Bounds, information_in, sum_links
from goia_env._stages.plan import Plan, Step
from goia_env._stages.sheet import Sheet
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


def declare(plan: Plan) -> None:
    plan.array("failed", plan.max_requests, dtype=np.bool_)
    verifies = _VERIFIES[plan.scenario.delivery]
    if not (plan.audit or verifies):
        return
    pull.list_grants(plan)
    plan.scratch("row_true_priors", plan.max_rows, 3)
    plan.scratch("row_informations", plan.max_rows, 3)
    plan.scratch("row_misses", 2, plan.max_rows, dtype=np.bool_)  # of the bound, and of the rate
    checking: list[Step] = [traffic.sizes(plan), _check]
    if tracking.is_on(plan):  # the filter's recursion, on the true geometry
        plan.array("true_covariances", plan.scenario.num_ues, 3)
        checking = [_predict_truly, *checking, _update_truly]
    plan.play += checking
    if verifies:
        plan.constant(must_locate=int(plan.scenario.localization != "none"))
        plan.play.append(_mark_failures)
    if plan.audit:
        plan.count("peb_misses", "rate_misses")
        plan.amount("squared_peb_m2")
        plan.play.append(_count_misses)
    if plan.audit and fix.is_refined(plan):
        plan.amount("squared_error_m2")
        plan.play.append(_add_up_errors)


@kernel
def _predict_truly(
    _: Ints, sheet: Sheet, drifts: Floats, true_covariances: Floats, row_true_priors: Floats
) -> None:
    for row in range(sheet.size[0]):
        world, ue, prior = sheet.worlds[row], sheet.ues[row], (0.0, 0.0, 0.0)
        drift = drifts[world, sheet.places[row]]
        if drift < np.inf:
            prior = inverse(widened(matrix_at(true_covariances[world, ue]), drift))
        store_matrix(prior, row_true_priors[row])


@kernel
def _check(
    _: Ints,
    sheet: Sheet,
    row_first_res: Ints,
    row_counts: Ints,
    row_positions: Floats,
    row_gains: Floats,
    row_sizes: Floats,
    row_true_priors: Floats,
    radio: Radio,
    bounds: Bounds,
    row_informations: Floats,
    row_misses: Bools,
) -> None:
    sum_links(sheet.size[0], row_positions, row_gains, radio, bounds)
    for row in range(sheet.size[0]):
        held, prior = row_counts[row], matrix_at(row_true_priors[row])
        variance = variance_from(row_first_res[row], held, radio)
        information = information_in(bounds, row, radio)
        joint = combined(information, variance, held * radio.detector_scale, prior)
        store_matrix(joint, row_informations[row])
        row_misses[0, row] = not meets_target(joint, radio)
        row_misses[1, row] = res_to_deliver(row_sizes[row], bounds.sums[-1, row], radio) > held


@kernel
def _update_truly(
    _: Ints, sheet: Sheet, row_informations: Floats, radio: Radio, true_covariances: Floats
) -> None:
    for row in range(sheet.size[0]):
        covariance = covariance_of(matrix_at(row_informations[row]), radio)
        store_matrix(covariance, true_covariances[sheet.worlds[row], sheet.ues[row]])


@kernel
def _mark_failures(
    _: Ints, sheet: Sheet, row_misses: Bools, must_locate: int, failed: Bools
) -> None:
    for row in range(sheet.size[0]):
        lost = row_misses[1, row] | (row_misses[0, row] & (must_locate > 0))
        failed[sheet.worlds[row], sheet.places[row]] = lost


@kernel
def _count_misses(
    worlds: Ints,
    sheet: Sheet,
    row_misses: Bools,
    row_informations: Floats,
    radio: Radio,
    peb_misses: Ints,
    rate_misses: Ints,
    squared_peb_m2: Floats,
) -> None:
    for world in worlds:
        peb_misses[world] = rate_misses[world] = squared_peb_m2[world] = 0
    for row in range(sheet.size[0]):
        world, bound = sheet.worlds[row], covariance_of(matrix_at(row_informations[row]), radio)
        peb_misses[world] += row_misses[0, row]
        rate_misses[world] += row_misses[1, row]
        # No fix inside the area errs by more than its diagonal, and `info` must stay finite.
        squared_peb_m2[world] += min(bound[0] + bound[2], squared_diagonal(radio))


@kernel
def _add_up_errors(
    worlds: Ints, sheet: Sheet, packets: Packets, row_positions: Floats, squared_error_m2: Floats
) -> None:
    for world in worlds:
        squared_error_m2[world] = 0
    for row in range(sheet.size[0]):
        for axis in range(2):
            error = packets.fixes[axis, row] - row_positions[axis, row]
            squared_error_m2[sheet.worlds[row]] += error * error
