"""The sheet: some UEs of a whole block of worlds in one list, so that loops over them vectorise.

A step lists the UEs, one on each line, and the steps that follow fill columns for them.
"""

from typing import Annotated, NamedTuple

import numpy as np

from goia_env._compiled.draws import draw_bits
from goia_env._compiled.jit import Floats, Ints, inline, kernel, unsigned
from goia_env._compiled.lanes import use_wide_vectors
from goia_env._frame.steps import Listed, Out


class Sheet(NamedTuple):
    size: Ints  # (1,) the lines in use
    worlds: Ints  # (R,)
    ues: Ints  # (R,)
    request_index: Ints  # (R,) the UE's place among its world's requests, or on its other list
    keys: Ints  # (R,) the frame's random key


# A step's `sheet` says whom it expects there, or with `Out`, whom it lists. A plain one takes any.
EveryoneSheet = Annotated[Sheet, Listed("everyone")]
ObserverSheet = Annotated[Sheet, Listed("the UEs with an observation")]
AttemptSheet = Annotated[Sheet, Listed("the attempts")]
RequestSheet = Annotated[Sheet, Listed("the requests")]
GrantSheet = Annotated[Sheet, Listed("the scheduled UEs")]


def new_sheet(lines: int) -> Sheet:
    worlds, ues, indices = np.zeros((3, lines + 1), np.uint32)  # one spare, to write branch-free
    return Sheet(np.zeros(1, np.int64), worlds, ues, indices, np.zeros(lines + 1, np.uint64))


@inline
def enter(sheet: Sheet, line: int, world: int, ue: int, index: int, key: int) -> None:
    at = unsigned(line)
    sheet.worlds[at], sheet.ues[at] = world, ue
    sheet.request_index[at], sheet.keys[at] = index, key


@inline
def list_some(worlds: Ints, key: Ints, counts: Ints, ues: Ints, sheet: Sheet) -> None:
    """List the first `counts` (N,) of each world's `ues` (N, K)."""
    size = 0
    for world in worlds:
        frame_key, listed = key[world], ues[world]
        for index in range(counts[world]):
            enter(sheet, size + index, world, listed[index], index, frame_key)
        size += counts[world]
    sheet.size[0] = size


@kernel
def list_attempts(
    worlds: Ints, key: Ints, attempts: Ints, pushers: Ints, sheet: Out[AttemptSheet]
) -> None:
    """List the UEs that pushed."""
    list_some(worlds, key, attempts, pushers, sheet)


@kernel
def list_requests(
    worlds: Ints, key: Ints, successes: Ints, heard: Ints, sheet: Out[RequestSheet]
) -> None:
    """List the UEs that got through."""
    list_some(worlds, key, successes, heard, sheet)


@kernel
def list_everyone(worlds: Ints, key: Ints, num_ues: int, sheet: Out[EveryoneSheet]) -> None:
    """List all UEs."""
    for slot, world in enumerate(worlds):
        frame_key = key[world]
        for ue in range(num_ues):
            enter(sheet, slot * num_ues + ue, world, ue, ue, frame_key)
    sheet.size[0] = len(worlds) * num_ues


@inline
def draw_keys(sheet: Sheet, purpose: int, keys: Ints) -> None:
    """Each UE's own random key for `purpose`."""
    use_wide_vectors()
    for line in range(sheet.size[0]):
        keys[line] = draw_bits(draw_bits(sheet.keys[line], purpose), sheet.ues[line])


@inline
def add_up_by_ap(sheet: Sheet, column: Floats, totals: Floats) -> None:
    """From (L, R) to (R,)."""
    use_wide_vectors()
    for ap in range(len(column)):
        for line in range(sheet.size[0]):
            totals[line] = column[ap, line] + (totals[line] if ap else 0.0)


@inline
def load_by_ap(sheet: Sheet, stored: Floats, indices: Ints, column: Floats) -> None:
    """From the worlds' (N, indices, L) to the sheet's (L, R)."""
    for ap in range(len(column)):
        for line in range(sheet.size[0]):
            column[ap, line] = stored[sheet.worlds[line], indices[line], ap]


@inline
def store_by_ap(sheet: Sheet, column: Floats, out: Floats) -> None:
    """From the sheet's (L, R) to the worlds' (N, request_index, L)."""
    for ap in range(len(column)):
        for line in range(sheet.size[0]):
            out[sheet.worlds[line], sheet.request_index[line], ap] = column[ap, line]
