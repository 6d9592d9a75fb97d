"""The first position fix, from the push packet: `localization="estimated"` and `"tracked"`.

It leaves on the sheet where the network takes each UE to be (`packets.fixes`), how unsure it is
(`row_covariances`), and what a track already knows (`packets.priors`).
"""

import math
from collections.abc import Mapping

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, finish_pairs, stage_pair
from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._compiled.vector_math import larger
from goia_env._scenario.fields import variants
from goia_env._stages import estimation, tracking, waveform
from goia_env._stages.bounds import Bounds, information_in, sum_links
from goia_env._stages.plan import Plan, Step
from goia_env._stages.sheet import Sheet, key_rows
from goia_env.phy._bound import (
    aperture,
    sharpness,
    store_matrix,
    subcarrier_variance,
)
from goia_env.phy._estimation import detected_signal
from goia_env.phy._localization import check_fix_possible, makes_a_fix, push_covariance
from goia_env.phy._radio import Radio
from goia_env.phy._solver import Packets, Trials, new_packets, new_trials, solve_fixes


def declare(plan: Plan) -> None:
    scenario = plan.scenario
    # The REs that each UE on the sheet sends on.
    plan.scratch("row_first_res", plan.max_rows, dtype=np.int64)
    plan.scratch("row_counts", plan.max_rows, dtype=np.int64)
    if not makes_a_fix(scenario):
        return
    check_fix_possible(scenario)
    plan.cost *= 5
    plan.room("packets", new_packets, scenario.num_aps, plan.max_rows)
    plan.room("trials", new_trials, scenario.num_aps)
    plan.scratch("row_covariances", plan.max_rows, 3)
    plan.play += [_list_push_res, _open_packets, *measure_and_solve(plan), _spread_of_fixes]
    if tracking.is_on(plan):
        tracking.declare(plan)
    if is_refined(plan):
        estimation.keep(plan)
        plan.array("guesses", plan.max_requests, 2)
        plan.array("priors", plan.max_requests, 3)
        plan.play.append(_keep_guesses)


def is_refined(plan: Plan) -> bool:
    """Whether the pull REs give a final fix. It is skipped where nothing would read it."""
    return makes_a_fix(plan.scenario) and (plan.record or plan.audit or tracking.is_on(plan))


def measure_and_solve(plan: Plan) -> list[Step]:
    return [_FORMS[plan.scenario.phy], _solve]


def without_noise(plan: Plan) -> list[Step]:
    """The steps for what a UE can work out for itself: a fix on its true position, and no track."""
    return [_open_packets, _fix_exactly, _spread_of_fixes] if makes_a_fix(plan.scenario) else []


@kernel
def _list_push_res(
    _: Ints, sheet: Sheet, heard_res: Ints, row_first_res: Ints, row_counts: Ints, row_keys: Ints
) -> None:
    key_rows(sheet, draws.WAVEFORM, row_keys)
    for row in range(sheet.size[0]):
        row_first_res[row], row_counts[row] = heard_res[sheet.worlds[row], sheet.places[row]], 1


@kernel
def _open_packets(
    _: Ints, sheet: Sheet, row_estimates: Floats, row_rises: Floats, radio: Radio, packets: Packets
) -> None:
    for ap in range(radio.num_aps):
        weights, estimates, rises = packets.weights[ap], row_estimates[ap], row_rises[ap]
        for row in range(sheet.size[0]):
            weights[row] = detected_signal(estimates[row] / rises[row], radio)
    for row in range(sheet.size[0]):
        packets.variances[row], packets.fixes[0, row] = subcarrier_variance(0.0, radio), np.nan
        store_matrix((0.0, 0.0, 0.0), packets.priors[row])


@kernel
def _sample_peaks(
    _: Ints,
    sheet: Sheet,
    row_counts: Ints,
    row_keys: Ints,
    row_positions: Floats,
    row_gains: Floats,
    aps: Floats,
    axes: Floats,
    radio: Radio,
    pairs: NormalPairs,
    packets: Packets,
) -> None:
    """With their Cramér–Rao variances. The clock offset is left out: no fix depends on it."""
    x, y, variances = row_positions[0], row_positions[1], packets.variances
    per_angle = 1 / math.sqrt(aperture(radio)) if radio.num_antennas > 1 else 0.0
    for ap in range(radio.num_aps):
        for row in range(sheet.size[0]):
            stage_pair(pairs, row, row_keys[row], ap)
        finish_pairs(pairs, sheet.size[0])
        ap_x, ap_y, axis_x, axis_y = aps[ap, 0], aps[ap, 1], axes[ap, 0], axes[ap, 1]
        gains, cosines, ranges = row_gains[ap], packets.cosines[ap], packets.ranges[ap]
        for row in range(sheet.size[0]):
            dx, dy = x[row] - ap_x, y[row] - ap_y
            distance = larger(math.sqrt(dx * dx + dy * dy), 1e-12)
            noise = 1 / math.sqrt(larger(radio.detector_scale * row_counts[row] * gains[row], 1e-6))
            per_range = 1 / math.sqrt(larger(sharpness(radio) * variances[row], 1e-18))
            cosine = (dx * axis_x + dy * axis_y) / distance
            cosines[row] = cosine * (per_angle > 0) + noise * per_angle * pairs.first[row]
            ranges[row] = distance + noise * per_range * pairs.second[row]


_FORMS: Mapping[str, Step] = variants("phy", sampled=_sample_peaks, waveform=waveform.measure_peaks)


@kernel
def _solve(
    _: Ints, sheet: Sheet, aps: Floats, axes: Floats, radio: Radio, trials: Trials, packets: Packets
) -> None:
    solve_fixes(sheet.size[0], packets, aps, axes, radio, trials)


@kernel
def _fix_exactly(_: Ints, sheet: Sheet, row_positions: Floats, packets: Packets) -> None:
    for row in range(sheet.size[0]):
        packets.fixes[0, row], packets.fixes[1, row] = row_positions[0, row], row_positions[1, row]
        packets.rivals[0, row] = np.nan


@kernel
def _spread_of_fixes(
    _: Ints, sheet: Sheet, packets: Packets, radio: Radio, bounds: Bounds, row_covariances: Floats
) -> None:
    sum_links(sheet.size[0], packets.fixes, packets.weights, radio, bounds)
    for row in range(sheet.size[0]):
        information = information_in(bounds, row, radio)
        store_matrix(push_covariance(information, 1.0, radio), row_covariances[row])


@kernel
def _keep_guesses(_: Ints, sheet: Sheet, packets: Packets, guesses: Floats, priors: Floats) -> None:
    for row in range(sheet.size[0]):
        world, request = sheet.worlds[row], sheet.places[row]
        for axis in range(2):
            guesses[world, request, axis] = packets.fixes[axis, row]
        for entry in range(3):
            priors[world, request, entry] = packets.priors[row, entry]
