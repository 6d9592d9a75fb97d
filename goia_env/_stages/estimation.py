"""What the APs measure of the gains of each UE in S.

The truth reaches the network's side only through this stage and `fix`'s measurements. It leaves the
requests on the sheet, with β̂ in `row_estimates` (L, R).
"""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs
from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._compiled.lanes import use_wide_vectors
from goia_env._scenario.fields import variants
from goia_env._stages import channel, guard, waveform
from goia_env._stages.plan import Plan, Step
from goia_env._stages.sheet import Sheet, key_rows, list_requests, load_by_ap, store_by_ap
from goia_env.phy._estimation import sample_estimates
from goia_env.phy._radio import Radio


def declare(plan: Plan) -> None:
    shape = plan.scenario.num_aps, plan.max_rows
    plan.scratch("row_estimates", *shape)
    plan.room("row_rises", np.ones, shape)  # by how much interference raises the noise
    measuring: list[Step] = [_FORMS[plan.scenario.phy](plan)]
    if _has_interference(plan):
        # More noise is a weaker signal, with all that is measured scaled up again.
        measuring = [_look_up_rises, _weaken_gains, *measuring, _scale_up_estimates]
    plan.play += [list_requests, *channel.true_gains(plan), *measuring]
    if plan.record:
        keep(plan)


def keep(plan: Plan) -> None:
    """Store `estimates` (N, K, L), before a later step changes them on the sheet."""
    if "estimates" not in plan.arrays:
        plan.array("estimates", plan.max_requests, plan.scenario.num_aps)
        plan.play.append(_keep_estimates)


def kept(plan: Plan) -> list[Step]:
    """The steps that bring the push's `row_estimates` and `row_rises` back to the sheet."""
    return [_look_up_estimates, *[_look_up_rises] * _has_interference(plan)]


def without_noise(plan: Plan) -> list[Step]:
    """The steps that fill them from `row_gains` instead: what a UE can work out for itself."""
    plan.constant(expected_bias=guard.removed_bias(plan))
    return [_measure_exactly, *[_clear_rises] * _has_interference(plan)]


def _has_interference(plan: Plan) -> bool:
    return "noise_rises" in plan.arrays


_FORMS = variants("phy", sampled=lambda _: _sample_estimates, waveform=waveform.detector)


@kernel
def _sample_estimates(
    _: Ints,
    sheet: Sheet,
    row_gains: Floats,
    radio: Radio,
    row_keys: Ints,
    pairs: NormalPairs,
    row_estimates: Floats,
) -> None:
    key_rows(sheet, draws.DETECTOR, row_keys)
    size = sheet.size[0]
    for ap in range(radio.num_aps):
        sample_estimates(row_gains[ap, :size], row_keys, ap, radio, pairs, row_estimates[ap])


@kernel
def _look_up_rises(_: Ints, sheet: Sheet, noise_rises: Floats, row_rises: Floats) -> None:
    load_by_ap(sheet, noise_rises, sheet.ues, row_rises)


@kernel
def _weaken_gains(_: Ints, sheet: Sheet, row_rises: Floats, row_gains: Floats) -> None:
    for ap in range(len(row_gains)):
        for row in range(sheet.size[0]):
            row_gains[ap, row] /= row_rises[ap, row]


@kernel
def _scale_up_estimates(_: Ints, sheet: Sheet, row_rises: Floats, row_estimates: Floats) -> None:
    for ap in range(len(row_estimates)):
        for row in range(sheet.size[0]):
            row_estimates[ap, row] *= row_rises[ap, row]


@kernel
def _keep_estimates(_: Ints, sheet: Sheet, row_estimates: Floats, estimates: Floats) -> None:
    store_by_ap(sheet, row_estimates, estimates)


@kernel
def _look_up_estimates(_: Ints, sheet: Sheet, estimates: Floats, row_estimates: Floats) -> None:
    load_by_ap(sheet, estimates, sheet.places, row_estimates)


@kernel
def _measure_exactly(
    _: Ints, sheet: Sheet, row_gains: Floats, expected_bias: float, row_estimates: Floats
) -> None:
    use_wide_vectors()
    for ap in range(len(row_gains)):
        for row in range(sheet.size[0]):
            row_estimates[ap, row] = row_gains[ap, row] + expected_bias


@kernel
def _clear_rises(_: Ints, sheet: Sheet, row_rises: Floats) -> None:
    for ap in range(len(row_rises)):
        for row in range(sheet.size[0]):
            row_rises[ap, row] = 1.0
