"""`push="capture"`: a collided push gets through if its SINR is high enough at some AP.

The other packets on its RE disturb its gain estimates, as noise raised by `noise_factors`.
"""

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import AttemptList, list_attempts
from goia_env._stages.world import channel
from goia_env.mac._capture import resolve_capture
from goia_env.phy._radio import Radio, from_db


def leaves_interference(plan: Plan) -> bool:
    """Tell whether a request may have met other packets on its RE, as it can under capture."""
    return plan.scenario.push == "capture" and plan.scenario.num_contended_res > 0


def declare(plan: Plan) -> None:
    """Let a packet survive a collision if its SINR reaches `capture_db` at some AP."""
    scenario = plan.scenario
    ues = plan.max_requests = scenario.num_ues
    plan.constant("capture_ratio", "the SINR that suffices, linear", from_db(scenario.capture_db))
    plan.array("noise_factors", "interference and noise over noise", ues, scenario.num_aps)
    plan.network_knows("noise_factors")  # the APs measure them
    plan.scratch("power_by_re", "the gains on each RE; left at 0", scenario.num_push_res)
    plan.scratch("factors", "one AP's noise factors, by attempt", ues)
    plan.play += [list_attempts, *channel.true_gains(plan), _hear_the_strong]


@kernel
def _hear_the_strong(
    worlds: Ints,
    attempts: Ints,
    pushers: Ints,
    pushed_res: Ints,
    work: AttemptList,
    listed_gains: Floats,
    radio: Radio,
    capture_ratio: float,
    power_by_re: Floats,
    factors: Floats,
    through: InOut[Bools],
    noise_factors: Out[Floats],
) -> None:
    """Let a collided push through if its SINR reaches `capture_ratio` at some AP."""
    first = 0
    for world in worlds:
        count = attempts[world]
        for ap in range(radio.num_aps):
            chosen, gains = pushed_res[world, :count], listed_gains[ap, first:]
            resolve_capture(
                chosen, gains, radio.snr, capture_ratio, power_by_re, factors, through[world]
            )
            for attempt in range(count):
                noise_factors[world, pushers[world, attempt], ap] = factors[attempt]
        first += count
