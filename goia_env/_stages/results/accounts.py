"""What the frame means for the UEs: the age of their data, their energy, and fairness."""

import numpy as np

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.plan import Plan
from goia_env._scenario.fields import Scenario
from goia_env.phy._radio import from_db

_TIMES, _VOI, _SQUARES = range(3)


def declare(plan: Plan) -> None:
    """Keep account of the UEs' age of information, energy and fairness."""
    scenario, ues = plan.scenario, plan.scenario.num_ues
    plan.constant("re_energy_uj", "what a UE spends on one RE", re_energy_uj(scenario))
    plan.array(
        "delivered_at", "the frames played at its last delivery", ues, dtype=np.int32, start=0
    )
    plan.array("own_voi", "the VoI that each UE has delivered", ues, start=0)
    # Kept up to date, so that only deliveries cost time.
    plan.array("sums", "sums of delivery times, VoI and squared VoI", 3, start=0)
    plan.amount("age_frames", "the mean age of the UEs' data")
    plan.amount("energy_uj", "what all UEs spent in the frame")
    plan.amount("fairness", "Jain's index of the VoI delivered so far")
    plan.network_knows("delivered_at")
    plan.play.append(_settle_accounts)


def re_energy_uj(scenario: Scenario) -> float:
    """Return the energy that a UE spends on one RE, in µJ."""
    return 1e3 * from_db(scenario.tx_power_dbm) * (scenario.frame_duration_s / scenario.num_slots)


@inline
def jains_index(total: float, squares: float, count: int) -> float:
    """Return Jain's fairness index of `count` values, from their sum and their sum of squares."""
    return min(total * total / (count * squares), 1.0) if squares > 0 else 0.0


@kernel
def _settle_accounts(
    worlds: Ints,
    frame: Ints,
    candidates: Ints,
    heard: Ints,
    heard_values: Floats,
    arrived: Bools,
    push_packets: Ints,
    used_res: Ints,
    wasted_res: Ints | None,
    re_energy_uj: float,
    delivered_at: InOut[Ints],
    own_voi: InOut[Floats],
    sums: InOut[Floats],
    age_frames: Out[Floats],
    energy_uj: Out[Floats],
    fairness: Out[Floats],
) -> None:
    """Update the mean age of the UEs' data, the energy spent, and the fairness of the VoI."""
    ues = own_voi.shape[1]
    for world in worlds:
        played, fresher = frame[world] + 1, 0
        voi, squares = sums[world, _VOI], sums[world, _SQUARES]
        for request in range(candidates[world]):
            ue, came = heard[world, request], arrived[world, request]
            before, when = own_voi[world, ue], delivered_at[world, ue]
            gained, waited = heard_values[world, request] * came, (played - when) * came
            fresher, voi = fresher + waited, voi + gained
            squares += gained * (2 * before + gained)
            own_voi[world, ue], delivered_at[world, ue] = before + gained, when + waited
        sums[world, _TIMES] += fresher
        sums[world, _VOI], sums[world, _SQUARES] = voi, squares
        age_frames[world] = played - sums[world, _TIMES] / ues
        sent_res = used_res[world] - (0 if wasted_res is None else wasted_res[world])
        energy_uj[world] = (push_packets[world] + sent_res) * re_energy_uj
        fairness[world] = jains_index(voi, squares, ues)
