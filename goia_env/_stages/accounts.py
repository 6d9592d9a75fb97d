"""What the frame means for the UEs: the age of their data, their energy, and fairness."""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._stages.plan import Plan

_TIMES, _VOI, _SQUARES = range(3)


def declare(plan: Plan) -> None:
    scenario = plan.scenario
    re_duration_s = scenario.frame_duration_s / scenario.num_slots
    plan.constant(re_energy_uj=1e3 * plan.constants["radio"].tx_power_mw * re_duration_s)
    # For each UE: the frames played at its last delivery, and the VoI that it has delivered.
    plan.array("delivered_at", scenario.num_ues, dtype=np.int32, start=0)
    plan.array("own_voi", scenario.num_ues, start=0)
    # Their sums over the UEs, and that of the VoI's squares, so that only deliveries cost time.
    plan.array("sums", 3, start=0)
    plan.amount("age_frames", "energy_uj", "fairness")
    plan.play.append(_settle_accounts)


@kernel
def _settle_accounts(
    worlds: Ints,
    frame: Ints,
    successes: Ints,
    heard: Ints,
    values: Floats,
    arrived: Bools,
    push_packets: Ints,
    used_res: Ints,
    re_energy_uj: float,
    delivered_at: Ints,
    own_voi: Floats,
    sums: Floats,
    age_frames: Floats,
    energy_uj: Floats,
    fairness: Floats,
) -> None:
    ues = values.shape[1]
    for world in worlds:
        played, fresher = frame[world] + 1, 0
        voi, squares = sums[world, _VOI], sums[world, _SQUARES]
        for request in range(successes[world]):
            ue, came = heard[world, request], arrived[world, request]
            before, when = own_voi[world, ue], delivered_at[world, ue]
            gained, waited = values[world, ue] * came, (played - when) * came
            fresher, voi = fresher + waited, voi + gained
            squares += gained * (2 * before + gained)
            own_voi[world, ue], delivered_at[world, ue] = before + gained, when + waited
        sums[world, _TIMES] += fresher
        sums[world, _VOI], sums[world, _SQUARES] = voi, squares
        age_frames[world] = played - sums[world, _TIMES] / ues
        energy_uj[world] = (push_packets[world] + used_res[world]) * re_energy_uj
        fairness[world] = min(voi * voi / (ues * squares), 1.0) if squares > 0 else 0.0
