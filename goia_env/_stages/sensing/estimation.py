"""The APs' gain estimates β̂ for each UE whose push got through.

The network learns of the true channel only through these and `fix.py`'s measurements. Later kernels
find β̂ in `listed_estimates`, with a value for each AP and request.
"""

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs
from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._frame.kernels import InOut, Kernel, Out, sees_truth
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import (
    GrantList,
    RequestList,
    WorkList,
    add_up_by_ap,
    draw_keys,
    list_requests,
    load_by_ap,
    store_by_ap,
)
from goia_env._scenario.fields import variants
from goia_env._stages.access.capture import leaves_interference
from goia_env._stages.sensing import guard, pooled, waveform
from goia_env._stages.world import channel
from goia_env.phy._estimation import sample_estimates
from goia_env.phy._localization import solves_for_a_fix
from goia_env.phy._radio import Radio


def declare(plan: Plan) -> None:
    """Let the APs estimate the gains of the UEs that got through."""
    aps = plan.scenario.num_aps
    plan.buffer("listed_estimates", "β̂ at each AP", aps)
    plan.buffer("listed_noise_factors", "interference and noise over noise", aps, default=1.0)
    plan.buffer("listed_totals", "Σβ̂ over the APs")
    plan.network_knows("listed_estimates", "listed_noise_factors", "listed_totals")
    plan.constant("expected_bias", "what the guard takes off a β̂", guard.removed_bias(plan))
    measuring: list[Kernel] = [_FORMS[plan.scenario.phy](plan)]
    if leaves_interference(plan):
        # More noise is a weaker signal, with all that is measured scaled up again.
        plan.buffer("listed_signals", "β over the noise factor: what an AP senses", aps)
        measuring = [_look_up_factors, channel.weaken_signals, *measuring, _scale_up_estimates]
    else:
        plan.alias("listed_signals", "listed_gains")
    measuring.append(_add_up_estimates)
    if plan.scenario.site is not None and not leaves_interference(plan):
        measuring = pooled.kernels(plan)
    plan.play.append(list_requests)
    plan.measure(*channel.gains_of_requests(plan), *measuring)
    if plan.record or makes_final_fix(plan):  # before a later kernel changes them in their buffer
        plan.array("estimates", "β̂ of each request", plan.max_requests, aps)
        plan.network_knows("estimates")
        plan.measure(_keep_estimates)


def makes_final_fix(plan: Plan) -> bool:
    """Tell whether the position solver runs on each scheduled UE's pull REs.

    It does under `localization="estimated"` or `"tracked"`, if tracking, a twin of positions, the
    frame's record or the audit reads the result.
    """
    scenario = plan.scenario
    is_used = scenario.localization == "tracked" or scenario.voi_model == "position"
    return solves_for_a_fix(scenario) and (is_used or plan.record or plan.audit)


def in_the_pull(plan: Plan) -> list[Kernel]:
    """Return the kernels that reload each scheduled UE's β̂ from the push, to locate it in the pull.

    Under capture they also reset the signals to the true gains, since pull REs have no
    interference.
    """
    if leaves_interference(plan):
        return [_clear_factors, channel.weaken_signals, _look_up_estimates, _look_up_factors]
    return [_look_up_estimates]


def without_noise(plan: Plan) -> list[Kernel]:
    """Return the kernels that set β̂ as if measured without noise or interference."""
    kernels: list[Kernel] = [_measure_exactly, _add_up_estimates]
    return [*kernels, _clear_factors] if leaves_interference(plan) else kernels


_FORMS = variants("phy", sampled=lambda _: _sample_estimates, waveform=waveform.detector)


@sees_truth
@kernel
def _sample_estimates(
    _: Ints,
    work: WorkList,
    listed_signals: Floats,
    radio: Radio,
    ue_keys: Ints,
    pairs: NormalPairs,
    listed_estimates: Out[Floats],
) -> None:
    """Draw each UE's gain estimates β̂ from the energy detector's distribution (eq. 8)."""
    draw_keys(work, draws.DETECTOR, ue_keys)
    size = work.size[0]
    for ap in range(radio.num_aps):
        sample_estimates(listed_signals[ap, :size], ue_keys, ap, radio, pairs, listed_estimates[ap])


@kernel
def _look_up_factors(
    _: Ints, work: WorkList, noise_factors: Floats, listed_noise_factors: Out[Floats]
) -> None:
    """Look up (interference + noise) / noise at each AP for each listed UE's push."""
    load_by_ap(work, noise_factors, work.ues, listed_noise_factors)


@kernel
def _scale_up_estimates(
    _: Ints, work: WorkList, listed_noise_factors: Floats, listed_estimates: InOut[Floats]
) -> None:
    """Multiply each β̂ by (interference + noise) / noise, undoing the division before its draw."""
    for ap in range(len(listed_estimates)):
        for item in range(work.size[0]):
            listed_estimates[ap, item] *= listed_noise_factors[ap, item]


@kernel
def _add_up_estimates(
    _: Ints, work: WorkList, listed_estimates: Floats, listed_totals: Out[Floats]
) -> None:
    """Sum β̂ over the APs."""
    add_up_by_ap(work, listed_estimates, listed_totals)


@kernel
def _keep_estimates(
    _: Ints, work: RequestList, listed_estimates: Floats, estimates: Out[Floats]
) -> None:
    """Keep each request's gain estimates β̂, for the frame's record or for locating it later."""
    store_by_ap(work, listed_estimates, estimates)


@kernel
def _look_up_estimates(
    _: Ints, work: GrantList, estimates: Floats, listed_estimates: Out[Floats]
) -> None:
    """Look up the gain estimates β̂ that each scheduled UE had in the push."""
    load_by_ap(work, estimates, work.request_index, listed_estimates)


@sees_truth
@kernel
def _measure_exactly(
    _: Ints,
    work: WorkList,
    listed_gains: Floats,
    expected_bias: float,
    listed_estimates: Out[Floats],
) -> None:
    """Set each β̂ to the true gain, plus any bias that `gain_estimator="guarded"` will subtract."""
    for ap in range(len(listed_gains)):
        for item in range(work.size[0]):
            listed_estimates[ap, item] = listed_gains[ap, item] + expected_bias


@kernel
def _clear_factors(_: Ints, work: WorkList, listed_noise_factors: Out[Floats]) -> None:
    """Set (interference + noise) / noise to 1 for each listed UE and AP: no interference."""
    for ap in range(len(listed_noise_factors)):
        for item in range(work.size[0]):
            listed_noise_factors[ap, item] = 1.0
