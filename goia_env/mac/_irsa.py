"""Irregular repetition slotted ALOHA (IRSA), decoded by successive interference cancellation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from goia_env._compiled.jit import Bools, Ints, entry_point, inline
from goia_env._support.errors import GoiaError


class Peeling(NamedTuple):
    """Scratch buffers of IRSA's peeling decoder, each with an entry for every push RE."""

    senders: Ints  # how many copies are left on each RE
    sender_sums: Ints  # the sum of those copies' attempt indices, which names the last one left
    singletons: Ints  # a queue of the REs with one copy left


def peeling_scratch(num_res: int) -> Peeling:
    """Allocate the scratch buffers of IRSA's decoder for `num_res` push REs."""
    return Peeling(*(np.zeros(num_res + spare, np.int64) for spare in (0, 0, 1)))


@inline
def resolve_irsa(
    copies: Ints, decodable: Bools | None, scratch: Peeling, decoded: Bools, decoded_res: Ints
) -> tuple[int, int]:
    """Decode IRSA's push attempts by successive interference cancellation.

    Each attempt sends copies on several REs. A copy that is alone on its RE is decoded, its
    attempt's other copies are cancelled, and this repeats. The time is linear in REs and copies.

    Args:
        copies: the REs of each attempt's copies, (attempts, D), padded at the end with -1.
        decodable: which attempts are strong enough to decode, or None if all are. The copies of the
            others are never cancelled.
        scratch: buffers from `peeling_scratch`.
        decoded: receives whether each attempt was decoded.
        decoded_res: receives the RE on which each decoded attempt was read.

    Returns:
        The numbers of singleton and of collided REs before any cancellation.
    """
    senders, sums, queue = scratch
    for re in range(len(senders)):
        senders[re] = sums[re] = 0
    for attempt in range(len(copies)):
        decoded[attempt] = False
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
            decoded[attempt], decoded_res[attempt] = True, alone
            for re in copies[attempt]:
                if re < 0:
                    break
                senders[re] -= 1
                sums[re] -= attempt
                queue[queued] = re
                queued += senders[re] == 1
    return singletons, collided


_resolve = entry_point(resolve_irsa)  # the compiled decoder, for calls from Python


def irsa_push(copies: ArrayLike) -> Bools:
    """Return which UEs get through the push when each sends copies of its request on several REs.

    The receiver decodes a copy that is alone on its RE, cancels that UE's other copies, and
    repeats (Liva, 2011). With two copies each, this is contention resolution diversity slotted
    ALOHA (CRDSA).

    Args:
        copies: the push REs of each UE's up to D copies, (U, D), padded with -1. A silent UE has
            only -1.

    Returns:
        A mask of the UEs that are heard, (U,).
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
    decoded = np.zeros(len(placed), np.bool_)
    _resolve(ordered, None, peeling_scratch(len(used)), decoded, np.zeros(len(placed), np.int64))
    return decoded
