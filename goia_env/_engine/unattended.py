"""Frames that no policy need look at, because the thresholds stay as they are.

A block of worlds can then play many frames in a row, while its arrays are in the cache.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._engine.program import Program
from goia_env._engine.simulator import Simulator
from goia_env._stages.plan import parameters

_FRAMES_IN_A_ROW = 10


def can_play_unattended(simulator: Simulator) -> bool:
    plan = simulator._plan
    return all(parameters(step)[0] != "host" for step in (*plan.play, *plan.close, *plan.begin))


def play_unattended(simulators: Sequence[Simulator], frames: int) -> Iterator[list[dict[str, Any]]]:
    """Step them in turn. For each run of F frames, yield each one's `info` and reward, (F, N)."""
    logs = [_new_log(each, min(frames, _FRAMES_IN_A_ROW)) for each in simulators]
    one_frame = []
    for simulator, log in zip(simulators, logs, strict=True):
        plan, scopes = simulator._plan, [scope | log for scope in simulator._scopes]
        one_frame.append(Program([*plan.play, *plan.close, *plan.begin, _log_frame], scopes, plan))
    for done in range(0, frames, _FRAMES_IN_A_ROW):
        run = min(_FRAMES_IN_A_ROW, frames - done)
        for log in logs:
            log["log_length"][:] = 0
        Program.joined(one_frame * run).run(simulators[0].everyone)
        yield [_read(each, log, run) for each, log in zip(simulators, logs, strict=True)]


def _new_log(simulator: Simulator, frames: int) -> dict[str, Any]:
    keys, worlds = simulator._numbers.shape
    return {
        "numbers": simulator._numbers,
        "rewards": simulator._rewards,
        "log_length": np.zeros(worlds, np.int64),
        "log_numbers": np.zeros((keys, frames, worlds), np.int64),
        "log_rewards": np.zeros((frames, worlds)),
    }


def _read(simulator: Simulator, log: dict[str, Any], frames: int) -> dict[str, Any]:
    rows = simulator._typed_rows(log["log_numbers"][:, :frames])
    return dict(zip(simulator.info_keys, rows, strict=True), reward=log["log_rewards"][:frames])


@kernel
def _log_frame(
    worlds: Ints,
    numbers: Ints,
    rewards: Floats,
    log_length: Ints,
    log_numbers: Ints,
    log_rewards: Floats,
) -> None:
    """`worlds` are consecutive here, which lets the copies vectorise."""
    first, count = worlds[0], len(worlds)
    place = log_length[first]
    for key in range(len(numbers)):
        row, logged = numbers[key, first:], log_numbers[key, place, first:]
        for slot in range(count):
            logged[slot] = row[slot]
    for world in worlds:
        log_rewards[place, world], log_length[world] = rewards[world], place + 1
