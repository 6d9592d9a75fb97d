"""What the APs measure of each UE in S. The truth reaches the network's side only through here.

It leaves the requests on the sheet, with β̂ in `row_estimates` (L, R).
"""

from goia_env._compiled import draws
from goia_env._compiled.draws import NormalPairs, draw_bits
from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._scenario.fields import variants
from goia_env._stages import channel, waveform
from goia_env._stages.plan import Plan
from goia_env._stages.sheet import Sheet, list_requests, store_by_ap
from goia_env.phy._estimation import sample_estimates
from goia_env.phy._radio import Radio


def declare(plan: Plan) -> None:
    plan.scratch("row_estimates", plan.scenario.num_aps, plan.max_rows)
    plan.play += [list_requests, *channel.true_gains(plan)]
    _FORMS[plan.scenario.phy](plan)
    if plan.record:
        plan.array("estimates", plan.max_requests, plan.scenario.num_aps)
        plan.play.append(_keep_estimates)


def _sampled(plan: Plan) -> None:
    plan.scratch("row_keys", plan.max_rows, dtype=draws.u64)
    plan.play.append(_sample_estimates)


_FORMS = variants("phy", sampled=_sampled, waveform=waveform.declare)


@kernel
def _sample_estimates(
    _: Ints,
    sheet: Sheet,
    row_gains: Floats,
    radio: Radio,
    row_keys: Ints,
    pairs: NormalPairs,
    row_estimates: Floats,
) -> None:
    size = sheet.size[0]
    for row in range(size):
        row_keys[row] = draw_bits(draw_bits(sheet.keys[row], draws.DETECTOR), sheet.ues[row])
    for ap in range(radio.num_aps):
        sample_estimates(row_gains[ap, :size], row_keys, ap, radio, pairs, row_estimates[ap])


@kernel
def _keep_estimates(_: Ints, sheet: Sheet, row_estimates: Floats, estimates: Floats) -> None:
    store_by_ap(sheet, row_estimates, estimates)
