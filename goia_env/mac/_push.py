"""Push access: framed slotted ALOHA, and the oracle without collisions."""

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel, unsigned
from goia_env._support.errors import GoiaError
from goia_env._support.seeds import whole_number


@inline
def resolve_aloha(
    ues: Ints, chosen_res: Ints, occupancy: Ints, heard: Ints, heard_res: Ints
) -> tuple[int, int]:
    """List the `ues` that are alone on their RE. Returns (successes, collided REs).

    `occupancy` is all zero before and after. `heard` and `heard_res` have a spare last entry,
    so that the loop can write without a branch.
    """
    collided = 0
    for attempt in range(len(ues)):
        occupancy[chosen_res[attempt]] += 1
        collided += occupancy[chosen_res[attempt]] == 2
    successes = 0
    for attempt in range(len(ues)):
        heard[unsigned(successes)] = ues[attempt]
        heard_res[unsigned(successes)] = chosen_res[attempt]
        successes += occupancy[chosen_res[attempt]] == 1
    for attempt in range(len(ues)):
        occupancy[chosen_res[attempt]] = 0
    return successes, collided


@kernel
def _sift_down(heap: Floats, place: int, value: float) -> None:
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap):
            child += heap[child + 1] < heap[child]
        if heap[child] >= value:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = value


@kernel
def resolve_oracle(ues: Ints, values: Floats, heap: Floats, heard: Ints) -> int:
    """List, by index, the `len(heap)` of `ues` with the highest values. Returns their number."""
    room = len(heap)
    cutoff, ties_left = -np.inf, 0
    if len(ues) > room:
        for place in range(room - 1, -1, -1):
            _sift_down(heap, place, values[ues[place]])
        for attempt in range(room, len(ues)):
            if values[ues[attempt]] > heap[0]:
                _sift_down(heap, 0, values[ues[attempt]])
        cutoff = heap[0]
        for place in range(room):
            ties_left += heap[place] == cutoff
    successes = 0
    for attempt in range(len(ues)):
        value = values[ues[attempt]]
        heard[successes] = ues[attempt]
        if value == cutoff:
            successes += ties_left > 0
            ties_left -= 1
        successes += value > cutoff
    return successes


def framed_slotted_aloha(chosen_res: ArrayLike) -> Bools:
    """Who gets through, (U,): each UE that is alone on its push RE.

    Args:
        chosen_res: the push RE that each UE picked, (U,), or -1 for a UE that is silent.
    """
    chosen = np.asarray(chosen_res)
    if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
        raise GoiaError("chosen_res must list one whole number for each UE; -1 means silent.")
    ues = np.flatnonzero(chosen >= 0)
    used, compact_res = np.unique(chosen[ues], return_inverse=True)
    heard, heard_res = np.zeros((2, len(ues) + 1), np.int64)
    successes, _ = resolve_aloha(ues, compact_res, np.zeros(len(used), np.int64), heard, heard_res)
    return np.isin(np.arange(len(chosen)), heard[:successes])


def oracle_push(values: ArrayLike, contending: ArrayLike, num_push_res: int) -> Bools:
    """Who gets through, (U,): the P contenders of highest VoI. Ties go by UE index.

    Args:
        values: V, (U,).
        contending: who tries to push, (U,).
        num_push_res: P.
    """
    voi = np.asarray(values, dtype=np.float64)
    if voi.ndim != 1 or np.shape(contending) != voi.shape or not np.isfinite(voi).all():
        raise GoiaError("values must be finite, and contending must have their shape (U,).")
    ues = np.flatnonzero(contending)
    heard = np.zeros(len(ues) + 1, np.int64)
    room = min(whole_number("num_push_res", num_push_res, 1), len(voi))
    successes = resolve_oracle(ues, voi, np.zeros(room), heard)
    return np.isin(np.arange(len(voi)), heard[:successes])
