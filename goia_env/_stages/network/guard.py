"""The gains that the network acts on: β̂ as it is, or a lower confidence bound."""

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
    """Return the kernels that lower Σβ̂ to its confidence bound. They need β̂ as measured."""
    if not _GUARDS[plan.scenario.gain_estimator]:
        return []
    return [_guard_noisy_total if leaves_interference(plan) else _guard_total]


def trusted_gains(plan: Plan) -> list[Kernel]:
    """Return the kernels that lower each AP's β̂ to its confidence bound, if it is guarded."""
    return [_guard_each_ap] if _GUARDS[plan.scenario.gain_estimator] else []


def removed_bias(plan: Plan) -> float:
    """Return the noise's bias that the estimator takes off each β̂, which is 0 unless guarded."""
    radio = plan.value("radio")
    return 1 / (radio.snr * radio.num_symbols) if _GUARDS[plan.scenario.gain_estimator] else 0.0


@kernel
def _guard_total(_: Ints, work: WorkList, radio: Radio, listed_totals: InOut[Floats]) -> None:
    """Lower Σβ̂, on which alone the rate depends, to its confidence bound as one variable."""
    aps = float(radio.num_aps)
    for row in range(work.size[0]):
        listed_totals[row] = guarded_gain(listed_totals[row], aps, aps, 1.0, radio)


@kernel
def _guard_noisy_total(
    _: Ints,
    work: WorkList,
    listed_estimates: Floats,
    listed_noise_factors: Floats,
    radio: Radio,
    listed_totals: InOut[Floats],
) -> None:
    """Lower Σβ̂ to its confidence bound, which interference widens."""
    for row in range(work.size[0]):
        noise = squared_noise = signal = weighted = 0.0
        for ap in range(radio.num_aps):
            factor = listed_noise_factors[ap, row]
            own = signal_in(listed_estimates[ap, row], factor, radio)
            noise, squared_noise = noise + factor, squared_noise + factor * factor
            signal, weighted = signal + own, weighted + own * factor
        weighted_noise = larger(weighted / larger(signal, 1e-300), 1.0)
        listed_totals[row] = guarded_gain(
            listed_totals[row], noise, squared_noise, weighted_noise, radio
        )


@kernel
def _guard_each_ap(
    _: Ints,
    work: WorkList,
    listed_noise_factors: Floats,
    radio: Radio,
    listed_estimates: InOut[Floats],
) -> None:
    """Lower each β̂ to its confidence bound."""
    for ap in range(radio.num_aps):
        estimates, factors = listed_estimates[ap], listed_noise_factors[ap]
        for row in range(work.size[0]):
            factor = factors[row]
            estimates[row] = guarded_gain(estimates[row], factor, factor * factor, factor, radio)
