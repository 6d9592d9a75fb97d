"""The work list: the UEs that the next kernels process, from several worlds, one item each.

One flat list lets loops vectorise. One kernel lists the UEs, and the kernels that follow fill
per-UE buffers (`listed_...`) for them.
"""

from typing import Annotated, NamedTuple

import numpy as np

from goia_env._compiled.draws import draw_bits
from goia_env._compiled.jit import Floats, Ints, inline, kernel, unsigned
from goia_env._frame.kernels import Listed, Out


class WorkList(NamedTuple):
    """The UEs that the next kernels work on, as up to R items."""

    size: Ints  # (1,) the items in use
    worlds: Ints  # (R,)
    ues: Ints  # (R,)
    request_index: Ints  # (R,) the UE's place among its world's requests, or on its other list
    keys: Ints  # (R,) the frame's random key


# The type of a kernel's `work` says which UEs it expects, or with `Out` which it lists. A plain
# `WorkList` accepts any.
AllUesList = Annotated[WorkList, Listed("everyone")]
ActiveUesList = Annotated[WorkList, Listed("the UEs with an observation")]
AttemptList = Annotated[WorkList, Listed("the attempts")]
RequestList = Annotated[WorkList, Listed("the requests")]
GrantList = Annotated[WorkList, Listed("the scheduled UEs")]


def new_work_list(items: int) -> WorkList:
    """Return an empty work list, which names up to `items` UEs for kernels to process."""
    worlds, ues, indices = np.zeros((3, items + 1), np.uint32)  # one spare, to write branch-free
    return WorkList(np.zeros(1, np.int64), worlds, ues, indices, np.zeros(items + 1, np.uint64))


@inline
def put_item(work: WorkList, item: int, world: int, ue: int, index: int, key: int) -> None:
    """Write one UE as an item of `work`, the list of UEs that the next kernels process."""
    at = unsigned(item)
    work.worlds[at], work.ues[at] = world, ue
    work.request_index[at], work.keys[at] = index, key


@inline
def list_some(worlds: Ints, key: Ints, counts: Ints, ues: Ints, work: WorkList) -> None:
    """Fill `work`, the UEs to process next, with the first `counts` (N,) of each world's `ues`."""
    size = 0
    for world in worlds:
        frame_key, listed = key[world], ues[world]
        for index in range(counts[world]):
            put_item(work, size + index, world, listed[index], index, frame_key)
        size += counts[world]
    work.size[0] = size


@kernel
def list_attempts(
    worlds: Ints, key: Ints, attempts: Ints, pushers: Ints, work: Out[AttemptList]
) -> None:
    """Put the UEs that pushed on the work list, for the next kernels to process."""
    list_some(worlds, key, attempts, pushers, work)


@kernel
def list_requests(
    worlds: Ints, key: Ints, successes: Ints, heard: Ints, work: Out[RequestList]
) -> None:
    """Put the UEs whose push got through on the work list, for the next kernels to process."""
    list_some(worlds, key, successes, heard, work)


@kernel
def list_all_ues(worlds: Ints, key: Ints, num_ues: int, work: Out[AllUesList]) -> None:
    """Put all UEs on the work list, for the next kernels to process."""
    for slot, world in enumerate(worlds):
        frame_key = key[world]
        for ue in range(num_ues):
            put_item(work, slot * num_ues + ue, world, ue, ue, frame_key)
    work.size[0] = len(worlds) * num_ues


@inline
def draw_keys(work: WorkList, stream: int, keys: Ints) -> None:
    """Fill `keys` with each listed UE's own random key for `stream`."""
    for item in range(work.size[0]):
        keys[item] = draw_bits(draw_bits(work.keys[item], stream), work.ues[item])


@inline
def add_up_by_ap(work: WorkList, buffer: Floats, totals: Floats) -> None:
    """Sum a per-UE buffer (L, R) over the APs, into `totals` (R,)."""
    for ap in range(len(buffer)):
        for item in range(work.size[0]):
            totals[item] = buffer[ap, item] + (totals[item] if ap else 0.0)


@inline
def load_by_ap(work: WorkList, stored: Floats, indices: Ints, buffer: Floats) -> None:
    """Copy each listed UE's values from the array `stored` (N, indices, L) into a buffer (L, R)."""
    for ap in range(len(buffer)):
        for item in range(work.size[0]):
            buffer[ap, item] = stored[work.worlds[item], indices[item], ap]


@inline
def store_by_ap(work: WorkList, buffer: Floats, out: Floats) -> None:
    """Copy each listed UE's per-AP values from `buffer` (L, R) to `out[world, request_index]`."""
    for ap in range(len(buffer)):
        for item in range(work.size[0]):
            out[work.worlds[item], work.request_index[item], ap] = buffer[ap, item]
