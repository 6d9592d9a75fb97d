"""The first position fix, from the push packet: `localization="estimated"` and `"tracked"`.

It leaves on the sheet where the network takes each UE to be (`packets.fixes`), how unsure it is
(`sheet_covariances`), and what a track already knows (`packets.priors`).
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, finish_pairs, stage_pair
from goia_env._compiled.jit import Floats, Ints, kernel, signed
from goia_env._compiled.lanes import use_wide_vectors
from goia_env._compiled.vector_math import larger
from goia_env._frame.plan import Plan
from goia_env._frame.sheet import (
    RequestSheet,
    Sheet,
    draw_keys,
)
from goia_env._frame.steps import InOut, Out, Step, sees_truth
from goia_env._scenario.fields import variants
from goia_env._stages.network import estimation, tracking, waveform
from goia_env._stages.network.bounds import Bounds, information_in, sum_links
from goia_env.phy._bound import (
    aperture,
    put_matrix,
    sharpness,
    subcarrier_variance,
)
from goia_env.phy._estimation import detected_signal
from goia_env.phy._localization import check_fix_possible, push_covariance, solves_for_a_fix
from goia_env.phy._radio import Radio
from goia_env.phy._solver import solve_fixes
from goia_env.phy._trials import Packets, Trials, new_packets, new_trials


def declare(plan: Plan) -> None:
    """The network may locate the requests."""
    scenario, aps = plan.scenario, plan.scenario.num_aps
    plan.column("sheet_first_res", "the first RE that the UE sends on", dtype=np.int64)
    plan.column("sheet_res", "how many REs it sends on", dtype=np.int64)
    if not solves_for_a_fix(scenario):
        return
    check_fix_possible(scenario)
    plan.cost *= 5
    make_packets = partial(new_packets, aps, plan.max_lines)
    plan.column("packets", "the APs' measurements, and the fix", make=make_packets)
    plan.column("sheet_signal_keys", "the key of the signal's noise", dtype=np.uint64)
    plan.column("sheet_covariances", "xx, xy and yy of the fix's error", 3)
    plan.workspace("trials", "the solver's", make=partial(new_trials, aps))
    plan.play += [_list_push_res, _open_packets, *measure_and_solve(plan), _spread_of_fixes]
    if tracking.is_on(plan):
        tracking.declare(plan)
    if is_refined(plan):
        estimation.keep(plan)
        plan.array("guesses", "where each request was taken to be", plan.max_requests, 2)
        plan.array("priors", "the information of its track", plan.max_requests, 3)
        plan.play.append(_keep_guesses)


def is_refined(plan: Plan) -> bool:
    """Whether the pull REs give a final fix. It is skipped where nothing would read it."""
    return solves_for_a_fix(plan.scenario) and (plan.record or plan.audit or tracking.is_on(plan))


def measure_and_solve(plan: Plan) -> list[Step]:
    return [_FORMS[plan.scenario.phy], _solve]


def without_noise(plan: Plan) -> list[Step]:
    """The steps for what a UE can work out for itself: a fix on its true position, and no track."""
    return (
        [_open_packets, _fix_exactly, _spread_of_fixes] if solves_for_a_fix(plan.scenario) else []
    )


@kernel
def _list_push_res(
    _: Ints,
    sheet: RequestSheet,
    heard_res: Ints,
    sheet_first_res: Out[Ints],
    sheet_res: Out[Ints],
    sheet_signal_keys: Out[Ints],
) -> None:
    """A push has one RE."""
    draw_keys(sheet, draws.WAVEFORM, sheet_signal_keys)
    for line in range(sheet.size[0]):
        sheet_first_res[line], sheet_res[line] = (
            heard_res[sheet.worlds[line], sheet.request_index[line]],
            1,
        )


@kernel
def _open_packets(
    _: Ints,
    sheet: Sheet,
    sheet_estimates: Floats,
    sheet_noise_factors: Floats,
    radio: Radio,
    packets: Out[Packets],
) -> None:
    """Weigh each AP by the signal that it detected."""
    for ap in range(radio.num_aps):
        for line in range(sheet.size[0]):
            sensed = sheet_estimates[ap, line] / sheet_noise_factors[ap, line]
            packets.signals[ap, line], packets.weights[ap, line] = detected_signal(sensed, radio)
    for line in range(sheet.size[0]):
        packets.variances[line], packets.guesses[0, line] = subcarrier_variance(0.0, radio), np.nan
        put_matrix((0.0, 0.0, 0.0), packets.priors, line)


@sees_truth
@kernel
def _sample_peaks(
    _: Ints,
    sheet: Sheet,
    sheet_res: Ints,
    sheet_signal_keys: Ints,
    sheet_positions: Floats,
    sheet_signals: Floats,
    aps: Floats,
    axes: Floats,
    radio: Radio,
    pairs: NormalPairs,
    packets: InOut[Packets],
) -> None:
    """Draw each AP's angle and range, with their Cramér–Rao variances.

    The clock offset is left out: no fix depends on it.
    """
    x, y, variances = sheet_positions[0], sheet_positions[1], packets.variances
    per_angle = 1 / math.sqrt(aperture(radio)) if radio.num_antennas > 1 else 0.0
    for ap in range(radio.num_aps):
        for line in range(sheet.size[0]):
            stage_pair(pairs, line, sheet_signal_keys[line], ap)
        finish_pairs(pairs, sheet.size[0])
        ap_x, ap_y, axis_x, axis_y = aps[ap, 0], aps[ap, 1], axes[ap, 0], axes[ap, 1]
        gains, cosines, ranges = sheet_signals[ap], packets.cosines[ap], packets.ranges[ap]
        for line in range(sheet.size[0]):
            dx, dy = x[line] - ap_x, y[line] - ap_y
            distance = larger(math.sqrt(dx * dx + dy * dy), 1e-12)
            noise = 1 / math.sqrt(
                larger(radio.detector_scale * sheet_res[line] * gains[line], 1e-6)
            )
            per_range = 1 / math.sqrt(larger(sharpness(radio) * variances[line], 1e-18))
            cosine = (dx * axis_x + dy * axis_y) / distance
            cosines[line] = cosine + noise * per_angle * pairs.first[line] if per_angle else 0.0
            ranges[line] = distance + noise * per_range * pairs.second[line]


_FORMS: Mapping[str, Step] = variants("phy", sampled=_sample_peaks, waveform=waveform.measure_peaks)


@kernel
def _solve(
    _: Ints,
    sheet: Sheet,
    aps: Floats,
    axes: Floats,
    radio: Radio,
    trials: Trials,
    packets: InOut[Packets],
) -> None:
    """Find the place that fits the measurements best."""
    solve_fixes(sheet.size[0], packets, aps, axes, radio, trials)


@sees_truth
@kernel
def _fix_exactly(_: Ints, sheet: Sheet, sheet_positions: Floats, packets: InOut[Packets]) -> None:
    """A UE expects to be located where it is."""
    for line in range(sheet.size[0]):
        packets.fixes[0, line], packets.fixes[1, line] = (
            sheet_positions[0, line],
            sheet_positions[1, line],
        )
        packets.rivals[0, line] = np.nan


@kernel
def _spread_of_fixes(
    _: Ints,
    sheet: Sheet,
    packets: Packets,
    radio: Radio,
    bounds: Out[Bounds],
    sheet_covariances: Out[Floats],
) -> None:
    """Work out how unsure each fix is."""
    use_wide_vectors()
    sum_links(signed(0), sheet.size[0], packets.fixes, packets.weights, radio, bounds)
    for line in range(sheet.size[0]):
        information = information_in(bounds, line, radio)
        put_matrix(push_covariance(information, 1.0, radio), sheet_covariances, line)


@kernel
def _keep_guesses(
    _: Ints, sheet: RequestSheet, packets: Packets, guesses: Out[Floats], priors: Out[Floats]
) -> None:
    """Keep each fix as the start of the final one."""
    for line in range(sheet.size[0]):
        world, request = sheet.worlds[line], sheet.request_index[line]
        for axis in range(2):
            guesses[world, request, axis] = packets.fixes[axis, line]
        for entry in range(3):
            priors[world, request, entry] = packets.priors[entry, line]
