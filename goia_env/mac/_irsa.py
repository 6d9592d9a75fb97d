"""Irregular repetition slotted ALOHA: decoding with successive cancellation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Bools, Ints, entry_point, inline
from goia_env._support.errors import GoiaError


class Peeling(NamedTuple):
    """Working room, with an entry for each push RE."""

    senders: Ints  # how many copies are left on it
    sender_sums: Ints  # the sum of their attempts' indices, which names the last one left
    singletons: Ints  # a queue of REs


def peeling_room(num_res: int) -> Peeling:
    return Peeling(*(np.zeros(num_res + spare, np.int64) for spare in (0, 0, 1)))


@inline
def resolve_irsa(
    copies: Ints, decodable: Bools | None, room: Peeling, through: Bools, decoded_res: Ints
) -> tuple[int, int]:
    """Mark the attempts that are decoded, and the RE that each is decoded on.

    An attempt that is not `decodable` stays, and so do all its copies.

    Returns (singleton REs, collided REs) before any cancellation. An RE joins the queue once, and
    a copy is cancelled once, so the time is linear in both.
    """
    senders, sums, queue = room
    for re in range(len(senders)):
        senders[re] = sums[re] = 0
    for attempt in range(len(copies)):
        through[attempt] = False
        for re in copies[attempt]:
            if re < 0:
                break
            senders[re] += 1
            sums[re] += attempt
    queued = collided = 0
    for re in range(len(senders)):
        queue[queued] = re
        queued += senders[re] == 1
        collided += senders[re] > 1
    singletons, done = queued, 0
    while done < queued:
        alone = queue[done]
        done += 1
        if senders[alone] == 1 and (decodable is None or decodable[sums[alone]]):
            attempt = sums[alone]
            through[attempt], decoded_res[attempt] = True, alone
            for re in copies[attempt]:
                if re < 0:
                    break
                senders[re] -= 1
                sums[re] -= attempt
                queue[queued] = re
                queued += senders[re] == 1
    return singletons, collided


@entry_point
def _resolve(copies: Ints, room: Peeling, through: Bools, decoded_res: Ints) -> None:
    resolve_irsa(copies, None, room, through, decoded_res)


def irsa_push(copies: ArrayLike) -> Bools:
    """Who gets through, (U,), when each UE sends copies of its packet on several push REs.

    The receiver decodes a copy that is alone on its RE, cancels that UE's other copies, and
    repeats (Liva, 2011). Two copies each is CRDSA.

    Args:
        copies: the push REs of each UE's copies, (U, D), padded with -1. A silent UE has only -1.
    """
    try:
        placed = np.asarray(copies)
    except ValueError:  # rows of unequal length
        placed = np.asarray(None)
    if placed.ndim != 2 or (placed.size and placed.dtype.kind not in "iu"):
        raise GoiaError("copies must be whole numbers of shape (U, D). Pad short rows with -1.")
    used, compact = np.unique(placed[placed >= 0], return_inverse=True)
    ordered = np.full(placed.shape, -1)
    ordered[placed >= 0] = compact
    ordered = -np.sort(-ordered, axis=1)
    if np.any((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)):
        raise GoiaError("A UE has two copies on one RE. Give each copy an RE of its own.")
    through = np.zeros(len(placed), np.bool_)
    _resolve(ordered, peeling_room(len(used)), through, np.zeros(len(placed), np.int64))
    return through
