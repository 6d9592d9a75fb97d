"""The episode and the frame, and from them the key of all the frame's random draws."""

import numpy as np

from goia_env._compiled.draws import frame_key, normal_pairs
from goia_env._compiled.jit import Bools, Ints, kernel
from goia_env._stages.plan import Plan
from goia_env._stages.sheet import new_sheet


def declare(plan: Plan) -> None:
    plan.array("seed", dtype=np.uint64)
    plan.array("episode", dtype=np.int64)
    plan.array("frame", dtype=np.int64, start=-1)  # the frame that the next action decides
    plan.array("finished", dtype=np.bool_)
    plan.array("key", dtype=np.uint64)
    plan.room("sheet", new_sheet, plan.max_rows)
    plan.scratch("row_keys", plan.max_rows, dtype=np.uint64)
    plan.room("pairs", normal_pairs, plan.max_rows)
    plan.begin.append(_tick)


@kernel
def _tick(
    worlds: Ints,
    seed: Ints,
    episode: Ints,
    frames_per_episode: int,
    frame: Ints,
    finished: Bools,
    key: Ints,
) -> None:
    for world in worlds:
        frame[world] += 1
        finished[world] = frame[world] >= frames_per_episode
        key[world] = frame_key(seed[world], episode[world], frame[world])
