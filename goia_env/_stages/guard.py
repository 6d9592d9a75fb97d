"""The gains that the network acts on: β̂ as it is, or a lower confidence bound."""

from collections.abc import Mapping

from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._compiled.lanes import use_wide_vectors
from goia_env._compiled.vector_math import larger
from goia_env._scenario.fields import variants
from goia_env._stages.plan import Plan, Step
from goia_env._stages.sheet import Sheet
from goia_env.phy._estimation import guarded_gain, signal_in
from goia_env.phy._radio import Radio


def trusted_gains(plan: Plan) -> list[Step]:
    """The steps that revise `row_estimates`, and put their sum over the APs in `row_totals`."""
    plan.scratch("row_totals", plan.max_rows)
    return [_add_up_gains, *_ESTIMATORS[plan.scenario.gain_estimator]]


def removed_bias(plan: Plan) -> float:
    """What the estimator takes off each β̂ for the noise, which a noise-free β does not hold."""
    radio = plan.constants["radio"]
    guarded = _guard in _ESTIMATORS[plan.scenario.gain_estimator]
    return float(guarded / (radio.snr * radio.num_symbols))


@kernel
def _add_up_gains(_: Ints, sheet: Sheet, row_estimates: Floats, row_totals: Floats) -> None:
    use_wide_vectors()
    for ap in range(len(row_estimates)):
        for row in range(sheet.size[0]):
            row_totals[row] = row_estimates[ap, row] + (row_totals[row] if ap else 0.0)


@kernel
def _guard(
    _: Ints,
    sheet: Sheet,
    row_rises: Floats,
    radio: Radio,
    row_estimates: Floats,
    row_totals: Floats,
) -> None:
    """The rate depends on the sum alone, so that is bounded as one variable."""
    for row in range(sheet.size[0]):
        noise = squared_noise = signal = weighted = 0.0
        for ap in range(radio.num_aps):
            rise = row_rises[ap, row]
            own = signal_in(row_estimates[ap, row], rise, radio)
            noise, squared_noise = noise + rise, squared_noise + rise * rise
            signal, weighted = signal + own, weighted + own * rise
        weighted_noise = larger(weighted / larger(signal, 1e-300), 1.0)
        row_totals[row] = guarded_gain(row_totals[row], noise, squared_noise, weighted_noise, radio)
    for ap in range(radio.num_aps):
        estimates, rises = row_estimates[ap], row_rises[ap]
        for row in range(sheet.size[0]):
            rise = rises[row]
            estimates[row] = guarded_gain(estimates[row], rise, rise * rise, rise, radio)


_ESTIMATORS: Mapping[str, list[Step]] = variants("gain_estimator", energy=[], guarded=[_guard])
