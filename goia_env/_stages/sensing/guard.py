"""The gains from which demands are sized: β̂, or its lower confidence bound."""

from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._compiled.vector_math import larger
from goia_env._frame.kernels import InOut, Kernel
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import WorkList
from goia_env._scenario.fields import variants
from goia_env._stages.access.capture import leaves_interference
from goia_env.phy._estimation import guarded_gain, signal_in
from goia_env.phy._radio import Radio

_GUARDS = variants("gain_estimator", energy=False, guarded=True)


def trusted_total(plan: Plan) -> list[Kernel]:
    """Return the kernels that replace Σβ̂ by its lower confidence bound.

    There are none unless `gain_estimator="guarded"`. They must run before any kernel that lowers
    the β̂ of single APs.
    """
    if not _GUARDS[plan.scenario.gain_estimator]:
        return []
    return [_guard_noisy_total if leaves_interference(plan) else _guard_total]


def trusted_gains(plan: Plan) -> list[Kernel]:
    """Return the kernels that replace each AP's β̂ by its lower confidence bound.

    There are none unless `gain_estimator="guarded"`.
    """
    return [_guard_each_ap] if _GUARDS[plan.scenario.gain_estimator] else []


def removed_bias(plan: Plan) -> float:
    """Return the noise bias that `gain_estimator="guarded"` subtracts from β̂, or else 0."""
    radio = plan.value("radio")
    return 1 / (radio.snr * radio.num_symbols) if _GUARDS[plan.scenario.gain_estimator] else 0.0


@kernel
def _guard_total(_: Ints, work: WorkList, radio: Radio, listed_totals: InOut[Floats]) -> None:
    """Replace Σβ̂ by a cautious sum: less its bias and three standard deviations, and at least 0."""
    aps = float(radio.num_aps)
    for item in range(work.size[0]):
        listed_totals[item] = guarded_gain(listed_totals[item], aps, aps, 1.0, radio)


@kernel
def _guard_noisy_total(
    _: Ints,
    work: WorkList,
    listed_estimates: Floats,
    listed_noise_factors: Floats,
    radio: Radio,
    listed_totals: InOut[Floats],
) -> None:
    """Replace Σβ̂ by a cautious sum: less its bias and three standard deviations, and at least 0.

    The bias and the deviation include the interference that the push met at each AP.
    """
    for item in range(work.size[0]):
        noise = squared_noise = signal = weighted = 0.0
        for ap in range(radio.num_aps):
            factor = listed_noise_factors[ap, item]
            own = signal_in(listed_estimates[ap, item], factor, radio)
            noise, squared_noise = noise + factor, squared_noise + factor * factor
            signal, weighted = signal + own, weighted + own * factor
        weighted_noise = larger(weighted / larger(signal, 1e-300), 1.0)
        listed_totals[item] = guarded_gain(
            listed_totals[item], noise, squared_noise, weighted_noise, radio
        )


@kernel
def _guard_each_ap(
    _: Ints,
    work: WorkList,
    listed_noise_factors: Floats,
    radio: Radio,
    listed_estimates: InOut[Floats],
) -> None:
    """Replace each AP's gain estimate β̂ by a cautious one.

    That is β̂ less its noise bias and three standard deviations, and at least 0.
    """
    for ap in range(radio.num_aps):
        estimates, factors = listed_estimates[ap], listed_noise_factors[ap]
        for item in range(work.size[0]):
            factor = factors[item]
            estimates[item] = guarded_gain(estimates[item], factor, factor * factor, factor, radio)
