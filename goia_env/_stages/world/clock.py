"""The episode and frame counters, and the key derived from them that seeds a frame's draws."""

from functools import partial

import numpy as np

from goia_env._compiled.draws import frame_key, normal_pairs
from goia_env._compiled.jit import Bools, Ints, kernel
from goia_env._frame.kernels import InOut, Out
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import new_work_list


def declare(plan: Plan) -> None:
    """Declare the episode and frame counters, the frame's random key, and shared buffers."""
    plan.array("seed", "the world's seed", dtype=np.uint64)
    plan.array("episode", "the episodes since it was seeded", dtype=np.int64)
    plan.array("frame", "the frame that the next action decides", dtype=np.int64, start=-1)
    plan.array("finished", "whether the episode has ended", dtype=np.bool_)
    plan.array("key", "the key of the frame's random draws", dtype=np.uint64)
    plan.buffer("work", "who is listed", make=partial(new_work_list, plan.max_items))
    plan.scratch("ue_keys", "a random key for each listed UE", plan.max_items, dtype=np.uint64)
    plan.scratch("pairs", "normal draws", make=partial(normal_pairs, plan.max_items))
    plan.network_knows("frame", "key", "work")  # the key seeds the noise of its measurements
    plan.begin.append(_tick)


@kernel
def _tick(
    worlds: Ints,
    seed: Ints,
    episode: Ints,
    frames_per_episode: int,
    frame: InOut[Ints],
    finished: Out[Bools],
    key: Out[Ints],
) -> None:
    """Advance the frame counter, flag the episode's end, and derive the frame's random key."""
    for world in worlds:
        frame[world] += 1
        finished[world] = frame[world] >= frames_per_episode
        key[world] = frame_key(seed[world], episode[world], frame[world])
