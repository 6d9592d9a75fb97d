"""What the APs measure of the gains of each UE in S.

The truth reaches the network's side only through this stage and `fix`'s measurements. It leaves the
requests on the sheet, with β̂ in `sheet_estimates` (L, R).
"""

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs
from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._compiled.lanes import use_wide_vectors
from goia_env._frame.plan import Plan
from goia_env._frame.sheet import (
    GrantSheet,
    RequestSheet,
    Sheet,
    add_up_by_ap,
    draw_keys,
    list_requests,
    load_by_ap,
    store_by_ap,
)
from goia_env._frame.steps import InOut, Out, Step, sees_truth
from goia_env._scenario.fields import variants
from goia_env._stages.network import guard, pooled, waveform
from goia_env._stages.world import channel
from goia_env.phy._estimation import sample_estimates
from goia_env.phy._radio import Radio


def declare(plan: Plan) -> None:
    """The APs measure the UEs that got through."""
    aps = plan.scenario.num_aps
    plan.column("sheet_estimates", "β̂ at each AP", aps)
    plan.column("sheet_noise_factors", "interference and noise over noise", aps, default=1.0)
    plan.column("sheet_totals", "Σβ̂ over the APs")
    measuring: list[Step] = [_FORMS[plan.scenario.phy](plan)]
    if _has_interference(plan):
        # More noise is a weaker signal, with all that is measured scaled up again.
        plan.column("sheet_signals", "β over the noise factor: what an AP senses", aps, truth=True)
        measuring = [_look_up_factors, channel.weaken_signals, *measuring, _scale_up_estimates]
    else:
        plan.alias("sheet_signals", "sheet_gains")
    measuring.append(_add_up_estimates)
    if plan.scenario.site is not None and not _has_interference(plan):
        measuring = pooled.steps(plan)
    plan.play += [list_requests, *channel.gains_of_requests(plan), *measuring]
    if plan.record:
        keep(plan)


def keep(plan: Plan) -> None:
    """Store `estimates` (N, K, L), before a later step changes them on the sheet."""
    if "estimates" not in plan.declared:
        plan.array("estimates", "β̂ of each request", plan.max_requests, plan.scenario.num_aps)
        plan.play.append(_keep_estimates)


def in_the_pull(plan: Plan) -> list[Step]:
    """The steps that bring the push's estimates back to the sheet, for REs without interference."""
    if _has_interference(plan):
        return [_look_up_estimates, _look_up_factors, channel.clear_signals]
    return [_look_up_estimates]


def without_noise(plan: Plan) -> list[Step]:
    """The steps that fill them from `sheet_gains` instead: what a UE can work out for itself."""
    if "expected_bias" not in plan.declared:
        plan.constant("expected_bias", "what the guard takes off a β̂", guard.removed_bias(plan))
    steps: list[Step] = [_measure_exactly, _add_up_estimates]
    return [*steps, _clear_factors] if _has_interference(plan) else steps


def _has_interference(plan: Plan) -> bool:
    return "noise_factors" in plan.declared


_FORMS = variants("phy", sampled=lambda _: _sample_estimates, waveform=waveform.detector)


@sees_truth
@kernel
def _sample_estimates(
    _: Ints,
    sheet: Sheet,
    sheet_signals: Floats,
    radio: Radio,
    ue_keys: Ints,
    pairs: NormalPairs,
    sheet_estimates: Out[Floats],
) -> None:
    """Draw β̂ from the energy detector's law."""
    draw_keys(sheet, draws.DETECTOR, ue_keys)
    size = sheet.size[0]
    for ap in range(radio.num_aps):
        sample_estimates(sheet_signals[ap, :size], ue_keys, ap, radio, pairs, sheet_estimates[ap])


@kernel
def _look_up_factors(
    _: Ints, sheet: Sheet, noise_factors: Floats, sheet_noise_factors: Out[Floats]
) -> None:
    """Look up the interference that each push met."""
    load_by_ap(sheet, noise_factors, sheet.ues, sheet_noise_factors)


@kernel
def _scale_up_estimates(
    _: Ints, sheet: Sheet, sheet_noise_factors: Floats, sheet_estimates: InOut[Floats]
) -> None:
    """Put the interference back into β̂."""
    for ap in range(len(sheet_estimates)):
        for line in range(sheet.size[0]):
            sheet_estimates[ap, line] *= sheet_noise_factors[ap, line]


@kernel
def _add_up_estimates(
    _: Ints, sheet: Sheet, sheet_estimates: Floats, sheet_totals: Out[Floats]
) -> None:
    """Sum β̂ over the APs."""
    add_up_by_ap(sheet, sheet_estimates, sheet_totals)


@kernel
def _keep_estimates(
    _: Ints, sheet: RequestSheet, sheet_estimates: Floats, estimates: Out[Floats]
) -> None:
    """Keep β̂ for each request."""
    store_by_ap(sheet, sheet_estimates, estimates)


@kernel
def _look_up_estimates(
    _: Ints, sheet: GrantSheet, estimates: Floats, sheet_estimates: Out[Floats]
) -> None:
    """Look up the push's β̂."""
    load_by_ap(sheet, estimates, sheet.request_index, sheet_estimates)


@sees_truth
@kernel
def _measure_exactly(
    _: Ints, sheet: Sheet, sheet_gains: Floats, expected_bias: float, sheet_estimates: Out[Floats]
) -> None:
    """A UE expects to be measured without noise."""
    use_wide_vectors()
    for ap in range(len(sheet_gains)):
        for line in range(sheet.size[0]):
            sheet_estimates[ap, line] = sheet_gains[ap, line] + expected_bias


@kernel
def _clear_factors(_: Ints, sheet: Sheet, sheet_noise_factors: Out[Floats]) -> None:
    """It expects no interference either."""
    for ap in range(len(sheet_noise_factors)):
        for line in range(sheet.size[0]):
            sheet_noise_factors[ap, line] = 1.0
