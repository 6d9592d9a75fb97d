"""The position estimate ("fix") from a push, under `localization="estimated"` or `"tracked"`.

Later kernels find each UE's estimate in `packets.fixes`, its covariance in `listed_covariances`,
and the information from earlier frames in `packets.priors`.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, finish_pairs, queue_pair
from goia_env._compiled.jit import Floats, Ints, kernel, signed
from goia_env._compiled.vector_math import larger
from goia_env._frame.kernels import InOut, Kernel, Out, sees_truth
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import RequestList, WorkList, draw_keys
from goia_env._scenario.fields import variants
from goia_env._stages.sensing import estimation, tracking, waveform
from goia_env._stages.sensing.bounds import Bounds, information_in, sum_links
from goia_env.phy._bound import (
    angle_information,
    put_matrix,
    range_information,
    subcarrier_variance,
)
from goia_env.phy._estimation import detected_signal
from goia_env.phy._localization import check_fix_possible, push_covariance, solves_for_a_fix
from goia_env.phy._radio import Radio
from goia_env.phy._solver import solve_fixes
from goia_env.phy._trials import Packets, Trials, new_packets, new_trials


def declare(plan: Plan) -> None:
    """Add the kernels that estimate each request's position from its push packet.

    They run only under `localization="estimated"` or `"tracked"`.
    """
    scenario, aps = plan.scenario, plan.scenario.num_aps
    plan.buffer("listed_first_res", "the first RE that the UE sends on", dtype=np.int64)
    plan.buffer("listed_res", "how many REs it sends on", dtype=np.int64)
    plan.network_knows("listed_first_res", "listed_res")
    if not solves_for_a_fix(scenario):
        return
    check_fix_possible(scenario)
    plan.cost *= 5
    make_packets = partial(new_packets, aps, plan.max_items)
    plan.buffer("packets", "the APs' measurements, and the fix", make=make_packets)
    plan.buffer("listed_signal_keys", "the key of the signal's noise", dtype=np.uint64)
    plan.buffer("listed_covariances", "xx, xy and yy of the fix's error", 3)
    plan.network_knows("packets", "listed_signal_keys", "listed_covariances")
    plan.scratch("trials", "the solver's trial positions", make=partial(new_trials, aps))
    plan.measure(_list_push_res, _open_packets, *measure_and_solve(plan), _spread_of_fixes)
    if tracking.is_on(plan):
        tracking.declare(plan)
    if estimation.makes_final_fix(plan):
        plan.array("guesses", "where each request was taken to be", plan.max_requests, 2)
        plan.array("priors", "the information of its track", plan.max_requests, 3)
        plan.network_knows("guesses", "priors")
        plan.measure(_keep_guesses)


def measure_and_solve(plan: Plan) -> list[Kernel]:
    """Return the kernels that measure angles and ranges at the APs, and solve for the position."""
    return [_FORMS[plan.scenario.phy], _solve]


def without_noise(plan: Plan) -> list[Kernel]:
    """Return the kernels that set each position fix to the truth and compute its covariance.

    There are none unless `localization` is "estimated" or "tracked". The covariance uses no
    information from earlier frames.
    """
    kernels: list[Kernel] = [_open_packets, _fix_exactly, _spread_of_fixes]
    return kernels if solves_for_a_fix(plan.scenario) else []


@kernel
def _list_push_res(
    _: Ints,
    work: RequestList,
    heard_res: Ints,
    listed_first_res: Out[Ints],
    listed_res: Out[Ints],
    listed_signal_keys: Out[Ints],
) -> None:
    """Note the one RE on which each request was sent, and the random key of its signal."""
    draw_keys(work, draws.WAVEFORM, listed_signal_keys)
    for item in range(work.size[0]):
        listed_first_res[item] = heard_res[work.worlds[item], work.request_index[item]]
        listed_res[item] = 1


@kernel
def _open_packets(
    _: Ints,
    work: WorkList,
    listed_estimates: Floats,
    listed_noise_factors: Floats,
    radio: Radio,
    packets: Out[Packets],
) -> None:
    """Prepare the position solver's input for each push, weighing each AP by its detected SNR."""
    for ap in range(radio.num_aps):
        for item in range(work.size[0]):
            sensed = listed_estimates[ap, item] / listed_noise_factors[ap, item]
            packets.signals[ap, item], packets.weights[ap, item] = detected_signal(sensed, radio)
    for item in range(work.size[0]):
        packets.variances[item], packets.guesses[0, item] = subcarrier_variance(0.0, radio), np.nan
        put_matrix((0.0, 0.0, 0.0), packets.priors, item)


@sees_truth
@kernel
def _sample_peaks(
    _: Ints,
    work: WorkList,
    listed_res: Ints,
    listed_signal_keys: Ints,
    listed_positions: Floats,
    listed_signals: Floats,
    aps: Floats,
    axes: Floats,
    radio: Radio,
    pairs: NormalPairs,
    packets: InOut[Packets],
) -> None:
    """Draw the angle and range that each AP measures of a UE, with Cramér–Rao variances.

    The UE's clock offset is left out, since no position estimate depends on it.
    """
    x, y, variances = listed_positions[0], listed_positions[1], packets.variances
    per_angle = 1 / math.sqrt(angle_information(radio)) if radio.num_antennas > 1 else 0.0
    for ap in range(radio.num_aps):
        for item in range(work.size[0]):
            queue_pair(pairs, item, listed_signal_keys[item], ap)
        finish_pairs(pairs, work.size[0])
        ap_x, ap_y, axis_x, axis_y = aps[ap, 0], aps[ap, 1], axes[ap, 0], axes[ap, 1]
        gains, cosines, ranges = listed_signals[ap], packets.cosines[ap], packets.ranges[ap]
        for item in range(work.size[0]):
            dx, dy = x[item] - ap_x, y[item] - ap_y
            distance = larger(math.sqrt(dx * dx + dy * dy), 1e-12)
            noise = 1 / math.sqrt(
                larger(radio.detector_scale * listed_res[item] * gains[item], 1e-6)
            )
            per_range = 1 / math.sqrt(larger(range_information(radio) * variances[item], 1e-18))
            cosine = (dx * axis_x + dy * axis_y) / distance
            cosines[item] = cosine + noise * per_angle * pairs.first[item] if per_angle else 0.0
            ranges[item] = distance + noise * per_range * pairs.second[item]


_FORMS: Mapping[str, Kernel] = variants(
    "phy", sampled=_sample_peaks, waveform=waveform.measure_peaks
)


@kernel
def _solve(
    _: Ints,
    work: WorkList,
    aps: Floats,
    axes: Floats,
    radio: Radio,
    trials: Trials,
    packets: InOut[Packets],
) -> None:
    """Solve for the position that best fits each UE's measured angles and ranges."""
    solve_fixes(work.size[0], packets, aps, axes, radio, trials)


@sees_truth
@kernel
def _fix_exactly(
    _: Ints, work: WorkList, listed_positions: Floats, packets: InOut[Packets]
) -> None:
    """Set each UE's position estimate to its true position, with no second candidate."""
    for item in range(work.size[0]):
        packets.fixes[0, item] = listed_positions[0, item]
        packets.fixes[1, item] = listed_positions[1, item]
        packets.rivals[0, item] = np.nan


@kernel
def _spread_of_fixes(
    _: Ints,
    work: WorkList,
    packets: Packets,
    radio: Radio,
    bounds: Out[Bounds],
    listed_covariances: Out[Floats],
) -> None:
    """Work out the error covariance of each position that was estimated from a push packet."""
    sum_links(signed(0), work.size[0], packets.fixes, packets.weights, radio, bounds)
    for item in range(work.size[0]):
        information = information_in(bounds, item, radio)
        put_matrix(push_covariance(information, 1.0, radio), listed_covariances, item)


@kernel
def _keep_guesses(
    _: Ints, work: RequestList, packets: Packets, guesses: Out[Floats], priors: Out[Floats]
) -> None:
    """Keep each request's position estimate and prior from the push, to start the pull's solver."""
    for item in range(work.size[0]):
        world, request = work.worlds[item], work.request_index[item]
        for axis in range(2):
            guesses[world, request, axis] = packets.fixes[axis, item]
        for entry in range(3):
            priors[world, request, entry] = packets.priors[entry, item]
