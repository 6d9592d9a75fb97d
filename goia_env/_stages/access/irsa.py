"""`push="irsa"`: each contender sends several copies, and the receiver cancels those it decodes."""

from functools import partial

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import draw_below, draw_bits, draw_uniform
from goia_env._compiled.jit import Bools, Floats, Ints, kernel
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.plan import Plan
from goia_env._stages.access import decoding
from goia_env.mac._irsa import Peeling, peeling_scratch, resolve_irsa


def declare(plan: Plan) -> None:
    """Let each contender send several copies, and decode them by successive cancellation."""
    ues, res = plan.scenario.num_ues, plan.scenario.num_contended_res
    chances = np.trim_zeros(np.array(plan.scenario.replicas), "b")
    levels = np.cumsum(chances)[:-1] / chances.sum()
    plan.constant("more_copies_above", "a uniform draw adds a copy for each that it passes", levels)
    plan.array("copies", "each attempt's REs, then -1", ues, len(chances), dtype=np.int16)
    plan.scratch("peeling", "the copies left on each RE", make=partial(peeling_scratch, res))
    decoding.judge_attempts(plan)
    plan.play += [_place_copies, _decode_and_cancel]


@kernel
def _place_copies(
    worlds: Ints,
    key: Ints,
    attempts: Ints,
    pushers: Ints,
    pushed_res: Ints,
    more_copies_above: Floats,
    num_contended_res: int,
    occupancy: Ints,
    copies: Out[Ints],
    push_packets: Out[Ints],
    packets_sent: Out[Ints],
) -> None:
    """Draw how many copies of its packet each UE sends under IRSA, and on which distinct REs.

    The first copy uses the RE that the UE would pick under ALOHA.
    """
    for world in worlds:
        frame_key, sent = draw_bits(key[world], draws.REPLICAS), 0
        for attempt in range(attempts[world]):
            own, placed = draw_bits(frame_key, pushers[world, attempt]), copies[world, attempt]
            uniform, count = draw_uniform(own, 0), 1
            for level in more_copies_above:
                count += uniform > level
            re, tries = np.int64(pushed_res[world, attempt]), 0
            for copy in range(count):
                while occupancy[re]:
                    tries += 1
                    re = np.int64(draw_below(own, tries, num_contended_res))
                placed[copy], occupancy[re] = re, 1
            for copy in range(count):
                occupancy[placed[copy]] = 0
            for copy in range(count, len(placed)):
                placed[copy] = -1
            sent, packets_sent[world, attempt] = sent + count, count
        push_packets[world] = sent


@kernel
def _decode_and_cancel(
    worlds: Ints,
    attempts: Ints,
    copies: Ints,
    decodable: Bools | None,
    peeling: Peeling,
    through: Out[Bools],
    pushed_res: InOut[Ints],
    singleton_res: Out[Ints],
    collided_res: Out[Ints],
) -> None:
    """Decode each copy that is alone on its RE and cancel its UE's other copies, repeatedly."""
    for world in worlds:
        sent = copies[world, : attempts[world]]
        strong = None if decodable is None else decodable[world]
        counted = resolve_irsa(sent, strong, peeling, through[world], pushed_res[world])
        singleton_res[world], collided_res[world] = counted
