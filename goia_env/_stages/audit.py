"""Whether each scheduled UE really gets its rate and its position bound."""

from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._stages import channel, traffic
from goia_env._stages.plan import Plan
from goia_env._stages.sheet import Sheet, list_requests
from goia_env.phy._localization import (
    NUM_LINK_TERMS,
    fill_link_terms,
    meets_target,
    position_information,
)
from goia_env.phy._radio import Radio
from goia_env.phy._rate import res_to_deliver


def declare(plan: Plan) -> None:
    if plan.audit:
        plan.count("peb_misses", "rate_misses")
        plan.scratch("terms", plan.scenario.num_aps, NUM_LINK_TERMS)
        plan.play += [list_requests, *channel.true_gains(plan), traffic.sizes(plan), _count_misses]


@kernel
def _count_misses(
    worlds: Ints,
    sheet: Sheet,
    granted: Bools,
    demands: Ints,
    row_positions: Floats,
    row_gains: Floats,
    row_sizes: Floats,
    aps: Floats,
    axes: Floats,
    radio: Radio,
    terms: Floats,
    peb_misses: Ints,
    rate_misses: Ints,
) -> None:
    for world in worlds:
        peb_misses[world] = rate_misses[world] = 0
    first = 0
    for row in range(sheet.size[0]):
        world, request, gains = sheet.worlds[row], sheet.places[row], row_gains[:, row]
        first *= request > 0
        if granted[world, request]:
            held = demands[world, request]
            fill_link_terms(row_positions[0, row], row_positions[1, row], aps, axes, radio, terms)
            information = position_information(terms, gains, radio)
            peb_misses[world] += not meets_target(information, first, held, radio)
            rate_misses[world] += res_to_deliver(row_sizes[row], gains.sum(), radio) > held
            first += held
