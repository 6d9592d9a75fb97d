"""On a site only Σβ̂ matters, so it is drawn as one variable, however many APs there are.

All APs' samples together are one Gaussian vector. Its length gives the sum. Its part across the
signal points in a uniformly random direction, which gives each AP's share where a record needs it.
"""

import math

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_normal_pair
from goia_env._compiled.jit import Floats, Ints, kernel, signed
from goia_env._frame.plan import Plan
from goia_env._frame.sheet import Sheet, add_up_by_ap, draw_keys
from goia_env._frame.steps import Out, Step, sees_truth
from goia_env.phy._estimation import sample_estimates
from goia_env.phy._radio import Radio


def steps(plan: Plan) -> list[Step]:
    radio, aps = plan.value("radio"), plan.scenario.num_aps
    pooled = radio._replace(num_antennas=radio.num_antennas * aps)
    plan.constant("pooled_radio", "one AP with all the antennas", pooled)
    plan.workspace("pooled_gains", "Σβ of the listed UEs", plan.max_lines)
    if not plan.record:
        return [_sample_totals]
    plan.workspace("along_signals", "a normal draw along each AP's signal", aps, plan.max_lines)
    return [_sample_totals, _share_out_totals]


@sees_truth
@kernel
def _sample_totals(
    _: Ints,
    sheet: Sheet,
    sheet_gains: Floats,
    pooled_radio: Radio,
    pooled_gains: Floats,
    ue_keys: Ints,
    pairs: NormalPairs,
    sheet_totals: Out[Floats],
) -> None:
    """Draw Σβ̂ from the energy detector's law."""
    add_up_by_ap(sheet, sheet_gains, pooled_gains)
    draw_keys(sheet, draws.DETECTOR, ue_keys)
    sample_estimates(
        pooled_gains[: sheet.size[0]], ue_keys, signed(0), pooled_radio, pairs, sheet_totals
    )


@sees_truth
@kernel
def _share_out_totals(
    _: Ints,
    sheet: Sheet,
    sheet_gains: Floats,
    sheet_totals: Floats,
    radio: Radio,
    pooled_gains: Floats,
    ue_keys: Ints,
    pairs: NormalPairs,
    along_signals: Floats,
    sheet_estimates: Out[Floats],
) -> None:
    """Draw each AP's β̂, given their sum."""
    size, scale = sheet.size[0], radio.detector_scale
    draw_keys(sheet, draws.DETECTOR, ue_keys)
    for line in range(size):
        pooled_gains[line] = 0.0
    for ap in range(radio.num_aps):  # noise alone, split into its parts along and across the signal
        sample_estimates(pooled_gains[:size], ue_keys, ap + 1, radio, pairs, sheet_estimates[ap])
        for line in range(size):
            along = along_signals[ap, line] = np.float64(pairs.first[line])
            sheet_estimates[ap, line] = max(scale * sheet_estimates[ap, line] - along * along, 0.0)
    add_up_by_ap(sheet, sheet_gains, pooled_gains)
    for line in range(size):
        gain, shared, drawn = pooled_gains[line], 0.0, 0.0
        for ap in range(radio.num_aps):
            shared += along_signals[ap, line] * math.sqrt(sheet_gains[ap, line] / gain)
            drawn += along_signals[ap, line] ** 2 + sheet_estimates[ap, line]
        signal = math.sqrt(scale * gain) + draw_normal_pair(ue_keys[line], 0)[0]
        across = max(scale * sheet_totals[line] - signal**2, 0.0)
        stretch = math.sqrt(across / max(drawn - shared**2, 1e-300))
        for ap in range(radio.num_aps):
            direction = math.sqrt(sheet_gains[ap, line] / gain)
            along = signal * direction + stretch * (along_signals[ap, line] - shared * direction)
            sheet_estimates[ap, line] = (along**2 + stretch**2 * sheet_estimates[ap, line]) / scale
