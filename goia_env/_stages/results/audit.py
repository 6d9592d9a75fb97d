"""Whether each scheduled UE really gets its rate and its position.

Under `delivery="verified"`, one that does not is marked in `failed`. The position counts
by its bound, or on a site, where the bound says nothing, by the fix's real error.
"""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel, signed
from goia_env._compiled.lanes import use_wide_vectors
from goia_env._frame.by_class import ByUe, of_ue
from goia_env._frame.plan import Plan
from goia_env._frame.sheet import (
    GrantSheet,
    add_up_by_ap,
)
from goia_env._frame.steps import InOut, Out
from goia_env._scenario.fields import variants
from goia_env._stages.network import pull, tracking
from goia_env._stages.network.bounds import Bounds, information_in, sum_links
from goia_env._stages.results import tallies
from goia_env._stages.world import traffic
from goia_env.phy._bound import (
    combined,
    covariance_of,
    inverse,
    matrix_at,
    matrix_on,
    meets_target,
    put_matrix,
    store_matrix,
    variance_from,
    widened,
)
from goia_env.phy._radio import Radio
from goia_env.phy._rate import res_to_deliver

_VERIFIES = variants("delivery", assumed=False, verified=True)


def declare(plan: Plan) -> None:
    """The schedule meets the true channel."""
    scenario, verifies = plan.scenario, _VERIFIES[plan.scenario.delivery]
    plan.array("failed", "whether each grant misses a target", plan.max_requests, dtype=np.bool_)
    on_site, surveyed = scenario.site is not None, scenario.localization == "surveyed"
    if not (plan.audit or verifies or surveyed):
        return
    pull.list_grants(plan)
    for name, meaning in (
        ("sheet_peb_misses", "whether the true bound is above ε"),
        ("sheet_rate_misses", "whether the REs cannot carry B"),
        ("sheet_fix_misses", "whether the fix is over ε off"),
    ):
        plan.column(name, meaning, dtype=np.bool_, default=False)
    plan.workspace("true_totals", "Σβ of the listed UEs", plan.max_lines)
    plan.play += [traffic.sizes(plan), _check_rates]
    if not on_site:
        _declare_bounds(plan)
    if "sheet_fixes" in plan.declared and (plan.audit or surveyed):
        plan.column("sheet_squared_errors", "the fix's squared error")
        plan.play += [_check_fixes, _check_soundings] if surveyed else [_check_fixes]
    if verifies:
        plan.alias("sheet_position_misses", "sheet_fix_misses" if on_site else "sheet_peb_misses")
        plan.constant(
            "must_locate",
            "whether a delivery needs its position",
            int(scenario.localization != "none"),
        )
        plan.play.append(_mark_failures)
    tallies.declare(plan)


def _declare_bounds(plan: Plan) -> None:
    plan.column("sheet_true_priors", "a track's true information", 3, default=0)
    plan.column("sheet_informations", "the true information on the position", 3)
    if tracking.is_on(plan):  # the filter's recursion, on the true geometry
        plan.array("true_covariances", "each track's true bound", plan.scenario.num_ues, 3, start=0)
        plan.play += [_predict_truly, _check_bounds, _update_truly]
    else:
        plan.play.append(_check_bounds)


@kernel
def _check_rates(
    _: Ints,
    sheet: GrantSheet,
    sheet_res: Ints,
    sheet_gains: Floats,
    sheet_sizes: Floats,
    radio: Radio,
    true_totals: Floats,
    sheet_rate_misses: Out[Bools],
) -> None:
    """Judge whether each grant's REs carry its data on the true channel."""
    use_wide_vectors()
    add_up_by_ap(sheet, sheet_gains, true_totals)
    for line in range(sheet.size[0]):
        needed = res_to_deliver(sheet_sizes[line], true_totals[line], radio)
        sheet_rate_misses[line] = needed > sheet_res[line]


@kernel
def _predict_truly(
    _: Ints,
    sheet: GrantSheet,
    drifts: Floats,
    true_covariances: Floats,
    sheet_true_priors: Out[Floats],
) -> None:
    """What each track truly knows by now."""
    for line in range(sheet.size[0]):
        world, ue, prior = sheet.worlds[line], sheet.ues[line], (0.0, 0.0, 0.0)
        drift = drifts[world, sheet.request_index[line]]
        if drift < np.inf:
            prior = inverse(widened(matrix_at(true_covariances[world, ue]), drift))
        put_matrix(prior, sheet_true_priors, line)


@kernel
def _check_bounds(
    _: Ints,
    sheet: GrantSheet,
    sheet_first_res: Ints,
    sheet_res: Ints,
    sheet_positions: Floats,
    sheet_gains: Floats,
    sheet_true_priors: Floats,
    targets_m: ByUe,
    has_target: ByUe,
    radio: Radio,
    bounds: Out[Bounds],
    sheet_informations: Out[Floats],
    sheet_peb_misses: Out[Bools],
) -> None:
    """Judge each grant's bound on the true channel."""
    sum_links(signed(0), sheet.size[0], sheet_positions, sheet_gains, radio, bounds)
    for line in range(sheet.size[0]):
        held, prior = sheet_res[line], matrix_on(sheet_true_priors, line)
        variance = variance_from(sheet_first_res[line], held, radio)
        information = information_in(bounds, line, radio)
        joint = combined(information, variance, held * radio.detector_scale, prior)
        put_matrix(joint, sheet_informations, line)
        met = meets_target(joint, of_ue(targets_m, sheet.ues[line]))
        sheet_peb_misses[line] = not met and of_ue(has_target, sheet.ues[line]) > 0


@kernel
def _update_truly(
    _: Ints,
    sheet: GrantSheet,
    sheet_informations: Floats,
    radio: Radio,
    true_covariances: InOut[Floats],
) -> None:
    """Keep each track's true bound."""
    for line in range(sheet.size[0]):
        covariance = covariance_of(matrix_on(sheet_informations, line), radio)
        store_matrix(covariance, true_covariances[sheet.worlds[line], sheet.ues[line]])


@kernel
def _check_fixes(
    _: Ints,
    sheet: GrantSheet,
    sheet_fixes: Floats,
    sheet_positions: Floats,
    targets_m: ByUe,
    has_target: ByUe,
    sheet_squared_errors: Out[Floats],
    sheet_fix_misses: Out[Bools],
) -> None:
    """Measure how far off each fix is."""
    for line in range(sheet.size[0]):
        dx, dy = (
            sheet_fixes[0, line] - sheet_positions[0, line],
            sheet_fixes[1, line] - sheet_positions[1, line],
        )
        squared = dx * dx + dy * dy if of_ue(has_target, sheet.ues[line]) else 0.0
        sheet_squared_errors[line] = squared
        sheet_fix_misses[line] = squared > of_ue(targets_m, sheet.ues[line]) ** 2


@kernel
def _check_soundings(
    _: Ints,
    sheet: GrantSheet,
    sheet_res: Ints,
    sounding_res: int,
    has_target: ByUe,
    sheet_fix_misses: InOut[Bools],
) -> None:
    """A UE to which a demand model gave fewer REs than a sounding takes is not located."""
    for line in range(sheet.size[0]):
        if sheet_res[line] < sounding_res and of_ue(has_target, sheet.ues[line]):
            sheet_fix_misses[line] = True


@kernel
def _mark_failures(
    _: Ints,
    sheet: GrantSheet,
    sheet_rate_misses: Bools,
    sheet_position_misses: Bools,
    must_locate: int,
    failed: Out[Bools],
) -> None:
    """A grant that misses a target delivers nothing."""
    for line in range(sheet.size[0]):
        lost = sheet_rate_misses[line] | (sheet_position_misses[line] & (must_locate > 0))
        failed[sheet.worlds[line], sheet.request_index[line]] = lost
