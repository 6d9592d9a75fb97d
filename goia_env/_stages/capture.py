"""`push="capture"`: a collided UE gets through if it outshines the others at some AP.

The others stay in its estimates, as noise that is higher by the factor `noise_rises`.
"""

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._stages import channel
from goia_env._stages.plan import Plan
from goia_env._stages.sheet import Sheet, list_some
from goia_env.mac._capture import resolve_capture
from goia_env.phy._radio import Radio, from_db


def declare(plan: Plan) -> None:
    scenario = plan.scenario
    plan.max_requests = scenario.num_ues
    plan.constant(capture_ratio=from_db(scenario.capture_db))
    plan.array("noise_rises", scenario.num_ues, scenario.num_aps)
    plan.scratch("power_by_re", scenario.num_push_res)
    plan.scratch("rises", scenario.num_ues)
    plan.play += [_list_attempts, *channel.true_gains(plan), _hear_the_strong]


@kernel
def _list_attempts(worlds: Ints, key: Ints, attempts: Ints, pushers: Ints, sheet: Sheet) -> None:
    list_some(worlds, key, attempts, pushers, sheet)


@kernel
def _hear_the_strong(
    worlds: Ints,
    attempts: Ints,
    pushers: Ints,
    pushed_res: Ints,
    row_gains: Floats,
    radio: Radio,
    capture_ratio: float,
    power_by_re: Floats,
    rises: Floats,
    through: Bools,
    noise_rises: Floats,
) -> None:
    first = 0
    for world in worlds:
        count = attempts[world]
        for ap in range(radio.num_aps):
            chosen, gains = pushed_res[world, :count], row_gains[ap, first:]
            resolve_capture(
                chosen, gains, radio.snr, capture_ratio, power_by_re, rises, through[world]
            )
            for attempt in range(count):
                noise_rises[world, pushers[world, attempt], ap] = rises[attempt]
        first += count
