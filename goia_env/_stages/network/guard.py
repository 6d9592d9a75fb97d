"""The gains that the network acts on: β̂ as it is, or a lower confidence bound."""

from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._compiled.lanes import use_wide_vectors
from goia_env._compiled.vector_math import larger
from goia_env._frame.plan import Plan
from goia_env._frame.sheet import (
    Sheet,
)
from goia_env._frame.steps import InOut, Step
from goia_env._scenario.fields import variants
from goia_env.phy._estimation import guarded_gain, signal_in
from goia_env.phy._radio import Radio

_GUARDS = variants("gain_estimator", energy=False, guarded=True)


def trusted_total(plan: Plan) -> list[Step]:
    """The steps that revise `sheet_totals`. They read `sheet_estimates` as measured."""
    if not _GUARDS[plan.scenario.gain_estimator]:
        return []
    return [_guard_noisy_total if "noise_factors" in plan.declared else _guard_total]


def trusted_gains(plan: Plan) -> list[Step]:
    """The steps that revise `sheet_estimates`."""
    return [_guard_each_ap] if _GUARDS[plan.scenario.gain_estimator] else []


def removed_bias(plan: Plan) -> float:
    """What the estimator takes off each β̂ for the noise, which a noise-free β does not hold."""
    radio = plan.value("radio")
    return 1 / (radio.snr * radio.num_symbols) if _GUARDS[plan.scenario.gain_estimator] else 0.0


@kernel
def _guard_total(_: Ints, sheet: Sheet, radio: Radio, sheet_totals: InOut[Floats]) -> None:
    """The rate depends on Σβ̂ alone, so lower that to its confidence bound as one variable."""
    use_wide_vectors()
    aps = float(radio.num_aps)
    for line in range(sheet.size[0]):
        sheet_totals[line] = guarded_gain(sheet_totals[line], aps, aps, 1.0, radio)


@kernel
def _guard_noisy_total(
    _: Ints,
    sheet: Sheet,
    sheet_estimates: Floats,
    sheet_noise_factors: Floats,
    radio: Radio,
    sheet_totals: InOut[Floats],
) -> None:
    """Lower Σβ̂ to its confidence bound, which interference widens."""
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


@kernel
def _guard_each_ap(
    _: Ints, sheet: Sheet, sheet_noise_factors: Floats, radio: Radio, sheet_estimates: InOut[Floats]
) -> None:
    """Lower each β̂ to its confidence bound."""
    use_wide_vectors()
    for ap in range(radio.num_aps):
        estimates, factors = sheet_estimates[ap], sheet_noise_factors[ap]
        for line in range(sheet.size[0]):
            factor = factors[line]
            estimates[line] = guarded_gain(estimates[line], factor, factor * factor, factor, radio)
