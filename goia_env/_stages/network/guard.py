"""The gains that the network acts on: β̂ as it is, or a lower confidence bound."""

from collections.abc import Mapping

from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._compiled.lanes import use_wide_vectors
from goia_env._compiled.vector_math import larger
from goia_env._frame.plan import Plan
from goia_env._frame.sheet import (
    Sheet,
)
from goia_env._frame.steps import InOut, Out, Step
from goia_env._scenario.fields import variants
from goia_env.phy._estimation import guarded_gain, signal_in
from goia_env.phy._radio import Radio


def declare(plan: Plan) -> None:
    """The network decides how far to trust β̂."""
    plan.column("sheet_totals", "the trusted gains, summed over the APs")


def trusted_gains(plan: Plan) -> list[Step]:
    """The steps that revise `sheet_estimates`, and fill `sheet_totals`."""
    return [_add_up_gains, *_ESTIMATORS[plan.scenario.gain_estimator]]


def removed_bias(plan: Plan) -> float:
    """What the estimator takes off each β̂ for the noise, which a noise-free β does not hold."""
    radio = plan.value("radio")
    if _guard not in _ESTIMATORS[plan.scenario.gain_estimator]:
        return 0.0
    return float(1 / (radio.snr * radio.num_symbols))


@kernel
def _add_up_gains(
    _: Ints, sheet: Sheet, sheet_estimates: Floats, sheet_totals: Out[Floats]
) -> None:
    """Sum β̂ over the APs."""
    use_wide_vectors()
    for ap in range(len(sheet_estimates)):
        for line in range(sheet.size[0]):
            sheet_totals[line] = sheet_estimates[ap, line] + (sheet_totals[line] if ap else 0.0)


@kernel
def _guard(
    _: Ints,
    sheet: Sheet,
    sheet_noise_factors: Floats,
    radio: Radio,
    sheet_estimates: InOut[Floats],
    sheet_totals: InOut[Floats],
) -> None:
    """Lower β̂ and its sum to their confidence bounds.

    The rate depends on the sum alone, so that is bounded as one variable.
    """
    for line in range(sheet.size[0]):
        noise = squared_noise = signal = weighted = 0.0
        for ap in range(radio.num_aps):
            factor = sheet_noise_factors[ap, line]
            own = signal_in(sheet_estimates[ap, line], factor, radio)
            noise, squared_noise = noise + factor, squared_noise + factor * factor
            signal, weighted = signal + own, weighted + own * factor
        weighted_noise = larger(weighted / larger(signal, 1e-300), 1.0)
        sheet_totals[line] = guarded_gain(
            sheet_totals[line], noise, squared_noise, weighted_noise, radio
        )
    for ap in range(radio.num_aps):
        estimates, factors = sheet_estimates[ap], sheet_noise_factors[ap]
        for line in range(sheet.size[0]):
            factor = factors[line]
            estimates[line] = guarded_gain(estimates[line], factor, factor * factor, factor, radio)


_ESTIMATORS: Mapping[str, list[Step]] = variants("gain_estimator", energy=[], guarded=[_guard])
