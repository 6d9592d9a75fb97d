"""One frame for a batch of worlds.

A step plays the frame that the action decides, then begins the next one, because an observation
may show that frame's values. So the paper's first step, moving and drawing, comes last here.
"""

from goia_env._compiled.jit import Ints, entry_point
from goia_env._engine.observation import remember
from goia_env._engine.protocol import estimate_gains, pull, push, work_out_demands
from goia_env._engine.results import deliver, record
from goia_env._engine.state import Constants, Scratch, State
from goia_env._engine.threads import announce_call, claim, leave_call, report_finished
from goia_env._engine.world import advance_clock, draw_traffic, move, start_episode
from goia_env._models.interface import Outcome

PUSH, ESTIMATE, DEMAND, PULL, DELIVER, ADVANCE, START, MOVE, TRAFFIC = (
    1 << place for place in range(9)
)


@entry_point()
def run_stages(
    constants: Constants,
    state: State,
    outcome: Outcome,
    stages: int,
    calls: Ints,
    scratch: Scratch,
    worlds: Ints,
    progress: Ints,
    share: int,
) -> bool:
    """Run the stages whose bits are set: all in one call, unless a user has replaced one.

    Threads that share `progress` share the worlds. Share 0 returns True once all are done.
    """
    announce_call(calls, progress, share)
    while True:
        start, end = claim(progress, share, constants.block_size, len(worlds))
        if start == end:
            return leave_call(calls, progress, share, len(worlds))
        block = worlds[start:end]
        if stages & PUSH:
            push(constants, state, scratch.occupancy, scratch.values, block)
        if stages & ESTIMATE:
            estimate_gains(constants, state, scratch.sheet, scratch.pairs, block)
        if stages & DEMAND:
            work_out_demands(constants, state, scratch.sheet, block)
        if stages & PULL:
            pull(constants, state, scratch.values, scratch.knapsack, block)
        if stages & DELIVER:
            deliver(constants, state, block)
            remember(constants, state, block)
            if len(outcome.values):
                record(constants, state, outcome, block)
        if stages & ADVANCE:
            advance_clock(constants, state, block)
        if stages & START:
            start_episode(constants, state, block)
        if stages & MOVE:
            move(constants, state.key, state.positions, scratch.pairs, block)
        if stages & TRAFFIC:
            draw_traffic(constants, state, scratch.pairs, block)
        report_finished(progress, len(block))
