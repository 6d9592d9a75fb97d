"""Push access: framed slotted ALOHA, and the oracle without collisions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel
from goia_env._support.errors import GoiaError
from goia_env._support.seeds import whole_number


@inline
def resolve_aloha(chosen_res: Ints, occupancy: Ints, through: Bools) -> tuple[int, int]:
    """Mark the attempts that are alone on their RE. Returns (singleton REs, collided REs).

    `occupancy` is all zero before and after.
    """
    singletons = collided = 0
    for attempt in range(len(chosen_res)):
        re = chosen_res[attempt]
        occupancy[re] = senders = occupancy[re] + 1
        collided += senders == 2
    for attempt in range(len(chosen_res)):
        re = chosen_res[attempt]
        through[attempt] = alone = occupancy[re] == 1
        singletons, occupancy[re] = singletons + alone, 0
    return singletons, collided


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
def resolve_oracle(ues: Ints, values: Floats, heap: Floats, through: Bools) -> None:
    """Mark the `len(heap)` of `ues` with the highest values. Ties go by index."""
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
    for attempt in range(len(ues)):
        value = values[ues[attempt]]
        through[attempt] = value > cutoff or (value == cutoff and ties_left > 0)
        ties_left -= value == cutoff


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
    through = np.zeros(len(ues), np.bool_)
    resolve_aloha(compact_res, np.zeros(len(used), np.int64), through)
    return np.isin(np.arange(len(chosen)), ues[through])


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
    through = np.zeros(len(ues), np.bool_)
    room = min(whole_number("num_push_res", num_push_res, 1), len(voi))
    resolve_oracle(ues, voi, np.zeros(room), through)
    return np.isin(np.arange(len(voi)), ues[through])
