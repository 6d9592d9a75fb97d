"""Drawing Σβ̂ over the APs as one random variable, since a surveyed site needs only that sum.

All APs' samples together are one Gaussian vector. Its length gives the sum. Its part across the
signal points in a uniformly random direction, which gives each AP's share where a record needs it.
A site's seeded trajectories depend on this way of drawing.
"""

import math

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_normal_pair
from goia_env._compiled.jit import Floats, Ints, kernel, signed
from goia_env._frame.kernels import Kernel, Out, sees_truth
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import WorkList, add_up_by_ap, draw_keys
from goia_env.phy._estimation import sample_estimates
from goia_env.phy._radio import Radio


def kernels(plan: Plan) -> list[Kernel]:
    """Return the kernels that draw Σβ̂ and, if frames are recorded, each AP's β̂ given that sum."""
    radio, aps = plan.value("radio"), plan.scenario.num_aps
    pooled = radio._replace(num_antennas=radio.num_antennas * aps)
    plan.constant("pooled_radio", "one AP with all the antennas", pooled)
    plan.scratch("pooled_gains", "Σβ of the listed UEs", plan.max_items)
    if not plan.record:
        return [_sample_totals]
    plan.scratch("along_signals", "a normal draw along each AP's signal", aps, plan.max_items)
    return [_sample_totals, _share_out_totals]


@sees_truth
@kernel
def _sample_totals(
    _: Ints,
    work: WorkList,
    listed_gains: Floats,
    pooled_radio: Radio,
    pooled_gains: Floats,
    ue_keys: Ints,
    pairs: NormalPairs,
    listed_totals: Out[Floats],
) -> None:
    """Draw Σβ̂, the sum of each UE's gain estimates, as the energy detector gives it (eq. 8)."""
    add_up_by_ap(work, listed_gains, pooled_gains)
    draw_keys(work, draws.DETECTOR, ue_keys)
    sample_estimates(
        pooled_gains[: work.size[0]], ue_keys, signed(0), pooled_radio, pairs, listed_totals
    )


@sees_truth
@kernel
def _share_out_totals(
    _: Ints,
    work: WorkList,
    listed_gains: Floats,
    listed_totals: Floats,
    radio: Radio,
    pooled_gains: Floats,
    ue_keys: Ints,
    pairs: NormalPairs,
    along_signals: Floats,
    listed_estimates: Out[Floats],
) -> None:
    """Draw each AP's gain estimate β̂, given the sum of the estimates over the APs."""
    size, scale = work.size[0], radio.detector_scale
    draw_keys(work, draws.DETECTOR, ue_keys)
    for item in range(size):
        pooled_gains[item] = 0.0
    for ap in range(radio.num_aps):  # noise alone, split into its parts along and across the signal
        sample_estimates(pooled_gains[:size], ue_keys, ap + 1, radio, pairs, listed_estimates[ap])
        for item in range(size):
            along = along_signals[ap, item] = np.float64(pairs.first[item])
            listed_estimates[ap, item] = max(
                scale * listed_estimates[ap, item] - along * along, 0.0
            )
    add_up_by_ap(work, listed_gains, pooled_gains)
    for item in range(size):
        gain, shared, drawn = pooled_gains[item], 0.0, 0.0
        for ap in range(radio.num_aps):
            shared += along_signals[ap, item] * math.sqrt(listed_gains[ap, item] / gain)
            drawn += along_signals[ap, item] ** 2 + listed_estimates[ap, item]
        signal = math.sqrt(scale * gain) + draw_normal_pair(ue_keys[item], 0)[0]
        across = max(scale * listed_totals[item] - signal**2, 0.0)
        stretch = math.sqrt(across / max(drawn - shared**2, 1e-300))
        for ap in range(radio.num_aps):
            direction = math.sqrt(listed_gains[ap, item] / gain)
            along = signal * direction + stretch * (along_signals[ap, item] - shared * direction)
            listed_estimates[ap, item] = (
                along**2 + stretch**2 * listed_estimates[ap, item]
            ) / scale
