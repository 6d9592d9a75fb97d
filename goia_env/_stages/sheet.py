"""Some UEs of a whole block of worlds in one list, so that loops over them vectorise.

A step lists the UEs, and the steps that follow fill scratch arrays named `row_...` for them.
"""

from typing import NamedTuple

import numpy as np

from goia_env._compiled.draws import draw_bits
from goia_env._compiled.jit import Floats, Ints, inline, kernel, unsigned
from goia_env._compiled.lanes import use_wide_vectors


class Sheet(NamedTuple):
    size: Ints  # (1,) the rows in use
    worlds: Ints  # (R,)
    ues: Ints  # (R,)
    places: Ints  # (R,) the UE's place in its world's list
    keys: Ints  # (R,) the frame's random key


def new_sheet(rows: int) -> Sheet:
    indices = np.zeros((3, rows + 1), np.uint32)  # with a spare row, to write without a branch
    return Sheet(np.zeros(1, np.int64), *indices, np.zeros(rows + 1, np.uint64))  # type: ignore[call-arg]


@inline
def enter(sheet: Sheet, row: int, world: int, ue: int, place: int, key: int) -> None:
    at = unsigned(row)
    sheet.worlds[at], sheet.ues[at], sheet.places[at], sheet.keys[at] = world, ue, place, key


@inline
def list_some(worlds: Ints, key: Ints, counts: Ints, ues: Ints, sheet: Sheet) -> None:
    size = 0
    for world in worlds:
        frame_key, listed = key[world], ues[world]
        for place in range(counts[world]):
            enter(sheet, size + place, world, listed[place], place, frame_key)
        size += counts[world]
    sheet.size[0] = size


@kernel
def list_requests(worlds: Ints, key: Ints, successes: Ints, heard: Ints, sheet: Sheet) -> None:
    list_some(worlds, key, successes, heard, sheet)


@kernel
def list_observers(worlds: Ints, key: Ints, values: Floats, sheet: Sheet) -> None:
    """The UEs that have an observation."""
    size = 0
    for world in worlds:
        frame_key = key[world]
        for ue in range(values.shape[1]):
            enter(sheet, size, world, ue, ue, frame_key)
            size += values[world, ue] > 0
    sheet.size[0] = size


@kernel
def list_everyone(worlds: Ints, key: Ints, num_ues: int, sheet: Sheet) -> None:
    for slot, world in enumerate(worlds):
        frame_key = key[world]
        for ue in range(num_ues):
            enter(sheet, slot * num_ues + ue, world, ue, ue, frame_key)
    sheet.size[0] = len(worlds) * num_ues


@inline
def key_rows(sheet: Sheet, purpose: int, row_keys: Ints) -> None:
    """Each UE's own random key for `purpose`."""
    use_wide_vectors()
    for row in range(sheet.size[0]):
        row_keys[row] = draw_bits(draw_bits(sheet.keys[row], purpose), sheet.ues[row])


@inline
def load_by_ap(sheet: Sheet, stored: Floats, places: Ints, rows: Floats) -> None:
    """From the worlds' (N, places, L) to the sheet's (L, R)."""
    for ap in range(len(rows)):
        for row in range(sheet.size[0]):
            rows[ap, row] = stored[sheet.worlds[row], places[row], ap]


@inline
def store_by_ap(sheet: Sheet, rows: Floats, out: Floats) -> None:
    """From the sheet's (L, R) to the worlds' (N, places, L)."""
    for ap in range(len(rows)):
        for row in range(sheet.size[0]):
            out[sheet.worlds[row], sheet.places[row], ap] = rows[ap, row]
