"""Push access: framed slotted ALOHA, and the oracle without collisions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Bools, Floats, Ints, inline, kernel
from goia_env._support.errors import GoiaError
from goia_env._support.seeds import whole_number


@inline
def resolve_aloha(chosen_res: Ints, occupancy: Ints, decoded: Bools) -> tuple[int, int]:
    """Resolve framed slotted ALOHA's collisions: only an attempt alone on its RE is decoded.

    Args:
        chosen_res: the push RE of each attempt.
        occupancy: a scratch buffer with an entry for each RE, all zero before and after.
        decoded: receives whether each attempt got through.

    Returns:
        The numbers of singleton and of collided REs, s and c in eq. 5 of the paper.
    """
    singletons = collided = 0
    for attempt in range(len(chosen_res)):
        re = chosen_res[attempt]
        occupancy[re] = senders = occupancy[re] + 1
        collided += senders == 2
    for attempt in range(len(chosen_res)):
        re = chosen_res[attempt]
        decoded[attempt] = alone = occupancy[re] == 1
        singletons, occupancy[re] = singletons + alone, 0
    return singletons, collided


@kernel
def _sift_down(heap: Floats, place: int, value: float) -> None:
    """Put `value` into the min-heap `heap` at `place`, and sink it until the heap is in order."""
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
def resolve_oracle(ues: Ints, values: Floats, heap: Floats, decoded: Bools) -> None:
    """Mark in `decoded` the P push attempts of highest VoI, as if no attempts collided.

    `ues` lists the UEs that push, and `values` holds V for all UEs. `heap` is a scratch buffer of
    length P. Ties go to the earlier attempt.
    """
    num_winners = len(heap)
    cutoff, ties_left = -np.inf, 0
    if len(ues) > num_winners:
        for place in range(num_winners - 1, -1, -1):
            _sift_down(heap, place, values[ues[place]])
        for attempt in range(num_winners, len(ues)):
            if values[ues[attempt]] > heap[0]:
                _sift_down(heap, 0, values[ues[attempt]])
        cutoff = heap[0]
        for place in range(num_winners):
            ties_left += heap[place] == cutoff
    for attempt in range(len(ues)):
        value = values[ues[attempt]]
        decoded[attempt] = value > cutoff or (value == cutoff and ties_left > 0)
        ties_left -= value == cutoff


def framed_slotted_aloha(chosen_res: ArrayLike) -> Bools:
    """Return which UEs get through the paper's push subframe: those alone on their RE.

    Two or more requests on one RE collide, and all are lost.

    Args:
        chosen_res: the push RE that each UE picked, (U,), or -1 for a UE that is silent.

    Returns:
        A mask of the UEs that are heard, (U,), which is the paper's set S.
    """
    chosen = np.asarray(chosen_res)
    if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
        raise GoiaError("chosen_res must list one whole number for each UE; -1 means silent.")
    ues = np.flatnonzero(chosen >= 0)
    used, compact_res = np.unique(chosen[ues], return_inverse=True)
    decoded = np.zeros(len(ues), np.bool_)
    resolve_aloha(compact_res, np.zeros(len(used), np.int64), decoded)
    return np.isin(np.arange(len(chosen)), ues[decoded])


def oracle_push(values: ArrayLike, contending: ArrayLike, num_push_res: int) -> Bools:
    """Return which UEs get through a push without collisions: the P of highest VoI.

    This is the access of the paper's benchmark POIA. Ties go to the lower UE index.

    Args:
        values: the VoI V of each UE, (U,).
        contending: a mask of the UEs that try to push, (U,).
        num_push_res: the number of push REs, P.

    Returns:
        A mask of the UEs that are heard, (U,).
    """
    voi = np.asarray(values, dtype=np.float64)
    if voi.ndim != 1 or np.shape(contending) != voi.shape or not np.isfinite(voi).all():
        raise GoiaError("values must be finite, and contending must have their shape (U,).")
    ues = np.flatnonzero(contending)
    decoded = np.zeros(len(ues), np.bool_)
    num_winners = min(whole_number("num_push_res", num_push_res, 1), len(voi))
    resolve_oracle(ues, voi, np.zeros(num_winners), decoded)
    return np.isin(np.arange(len(voi)), ues[decoded])
