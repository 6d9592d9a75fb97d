"""Whether each scheduled UE meets its rate and position targets on the true channel.

Under `delivery="verified"`, one that does not is marked in `failed`. The position is judged by its
error bound, or on a surveyed site, where that bound does not apply, by the estimate's real error.
"""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel, signed
from goia_env._frame.by_class import ByUe, of_ue
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import GrantList, add_up_by_ap
from goia_env._models.accounting import accounting
from goia_env._scenario.fields import variants
from goia_env._stages.network import final_fix, pull
from goia_env._stages.results import audit_counts
from goia_env._stages.sensing import tracking
from goia_env._stages.sensing.bounds import Bounds, information_in, sum_links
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
    """Add the kernels that check each scheduled UE's rate and position on the true channel.

    They run only under `audit=True`, `delivery="verified"` or `localization="surveyed"`.
    """
    scenario, verifies = plan.scenario, _VERIFIES[accounting(plan.scenario, plan.models)]
    plan.array("failed", "whether each grant misses a target", plan.max_requests, dtype=np.bool_)
    on_site, surveyed = scenario.site is not None, scenario.localization == "surveyed"
    if not (plan.audit or verifies or surveyed):
        return
    pull.list_grants(plan)
    for name, meaning in (
        ("listed_peb_misses", "whether the true bound is above ε"),
        ("listed_rate_misses", "whether the REs cannot carry B"),
        ("listed_fix_misses", "whether the fix is over ε off"),
    ):
        plan.buffer(name, meaning, dtype=np.bool_, default=False)
    plan.scratch("true_totals", "Σβ of the listed UEs", plan.max_items)
    plan.play += [traffic.sizes(plan), _check_rates]
    if not on_site:
        _declare_bounds(plan)
    checks_fixes = final_fix.is_made(plan) and (plan.audit or surveyed)
    if checks_fixes:
        plan.buffer("listed_squared_errors", "the fix's squared error")
        plan.play += [_check_fixes, _check_soundings] if surveyed else [_check_fixes]
    if verifies:
        misses = "listed_fix_misses" if on_site else "listed_peb_misses"
        plan.alias("listed_position_misses", misses)
        must_locate = int(scenario.localization != "none")
        plan.constant("must_locate", "whether a delivery needs its position", must_locate)
        plan.play.append(_mark_failures)
    audit_counts.declare(plan, checks_fixes)


def _declare_bounds(plan: Plan) -> None:
    """Add the kernels that check each scheduled UE's true position error bound against ε.

    Under `localization="tracked"`, the bound includes the information from earlier frames.
    """
    plan.buffer("listed_true_priors", "a track's true information", 3, default=0)
    plan.buffer("listed_informations", "the true information on the position", 3)
    if tracking.is_on(plan):  # the filter's recursion, on the true geometry
        plan.array("true_covariances", "each track's true bound", plan.scenario.num_ues, 3, start=0)
        plan.play += [_predict_truly, _check_bounds, _update_truly]
    else:
        plan.play.append(_check_bounds)


@kernel
def _check_rates(
    _: Ints,
    work: GrantList,
    listed_res: Ints,
    listed_gains: Floats,
    listed_sizes: Floats,
    radio: Radio,
    true_totals: Floats,
    listed_rate_misses: Out[Bools],
) -> None:
    """Judge whether each grant's REs carry its data on the true channel."""
    add_up_by_ap(work, listed_gains, true_totals)
    for item in range(work.size[0]):
        needed = res_to_deliver(listed_sizes[item], true_totals[item], radio)
        listed_rate_misses[item] = needed > listed_res[item]


@kernel
def _predict_truly(
    _: Ints,
    work: GrantList,
    drifts: Floats,
    true_covariances: Floats,
    listed_true_priors: Out[Floats],
) -> None:
    """Predict each scheduled UE's prior Fisher information from its last true covariance.

    It is 0 for a UE that the network is not tracking.
    """
    for item in range(work.size[0]):
        world, ue, prior = work.worlds[item], work.ues[item], (0.0, 0.0, 0.0)
        drift = drifts[world, work.request_index[item]]
        if drift < np.inf:
            prior = inverse(widened(matrix_at(true_covariances[world, ue]), drift))
        put_matrix(prior, listed_true_priors, item)


@kernel
def _check_bounds(
    _: Ints,
    work: GrantList,
    listed_first_res: Ints,
    listed_res: Ints,
    listed_positions: Floats,
    listed_gains: Floats,
    listed_true_priors: Floats,
    targets_m: ByUe,
    has_target: ByUe,
    radio: Radio,
    bounds: Out[Bounds],
    listed_informations: Out[Floats],
    listed_peb_misses: Out[Bools],
) -> None:
    """Judge whether each grant's position bound meets ε on the true channel (eq. 10)."""
    sum_links(signed(0), work.size[0], listed_positions, listed_gains, radio, bounds)
    for item in range(work.size[0]):
        held, prior = listed_res[item], matrix_on(listed_true_priors, item)
        variance = variance_from(listed_first_res[item], held, radio)
        information = information_in(bounds, item, radio)
        joint = combined(information, variance, held * radio.detector_scale, prior)
        put_matrix(joint, listed_informations, item)
        met = meets_target(joint, of_ue(targets_m, work.ues[item]))
        listed_peb_misses[item] = not met and of_ue(has_target, work.ues[item]) > 0


@kernel
def _update_truly(
    _: Ints,
    work: GrantList,
    listed_informations: Floats,
    radio: Radio,
    true_covariances: InOut[Floats],
) -> None:
    """Store each scheduled UE's position covariance on the true channel, as a later prior."""
    for item in range(work.size[0]):
        covariance = covariance_of(matrix_on(listed_informations, item), radio)
        store_matrix(covariance, true_covariances[work.worlds[item], work.ues[item]])


@kernel
def _check_fixes(
    _: Ints,
    work: GrantList,
    listed_fixes: Floats,
    listed_positions: Floats,
    targets_m: ByUe,
    has_target: ByUe,
    listed_squared_errors: Out[Floats],
    listed_fix_misses: Out[Bools],
) -> None:
    """Work out each position estimate's squared error, and mark those that are over ε off."""
    for item in range(work.size[0]):
        dx = listed_fixes[0, item] - listed_positions[0, item]
        dy = listed_fixes[1, item] - listed_positions[1, item]
        squared = dx * dx + dy * dy if of_ue(has_target, work.ues[item]) else 0.0
        listed_squared_errors[item] = squared
        listed_fix_misses[item] = squared > of_ue(targets_m, work.ues[item]) ** 2


@kernel
def _check_soundings(
    _: Ints,
    work: GrantList,
    listed_res: Ints,
    sounding_res: int,
    has_target: ByUe,
    listed_fix_misses: InOut[Bools],
) -> None:
    """Mark a UE's position as missed if it got fewer REs than the site's survey used for one fix.

    Only a user's demand model can grant so few. UEs that need no position are skipped.
    """
    for item in range(work.size[0]):
        if listed_res[item] < sounding_res and of_ue(has_target, work.ues[item]):
            listed_fix_misses[item] = True


@kernel
def _mark_failures(
    _: Ints,
    work: GrantList,
    listed_rate_misses: Bools,
    listed_position_misses: Bools,
    must_locate: int,
    failed: Out[Bools],
) -> None:
    """Mark as failed each grant that misses its rate or its position target."""
    for item in range(work.size[0]):
        lost = listed_rate_misses[item] | (listed_position_misses[item] & (must_locate > 0))
        failed[work.worlds[item], work.request_index[item]] = lost
