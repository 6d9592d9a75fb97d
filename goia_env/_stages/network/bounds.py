"""The position bound for all the UEs on the work list at once, so that its loops vectorise."""

from functools import partial
from typing import NamedTuple

from goia_env._compiled.jit import Floats, inline, kernel, unsigned
from goia_env._compiled.simd import aligned_zeros
from goia_env._frame.plan import Plan
from goia_env._scenario.fields import Scenario
from goia_env.phy._bound import NUM_LINK_TERMS, Information, information_of, link_terms
from goia_env.phy._geometry import ap_positions, array_axes
from goia_env.phy._radio import Radio


class Bounds(NamedTuple):
    """The APs' geometry, and a per-UE buffer for the terms of the position bound."""

    aps: Floats
    axes: Floats
    sums: Floats  # (NUM_LINK_TERMS, R) the link terms, weighted by the gains and summed


def declare(plan: Plan) -> None:
    """Declare the buffer in which several stages work out the position bound."""
    make = partial(new_bounds, plan.scenario, plan.max_rows)
    plan.buffer("bounds", "the terms of the position bound, summed over the APs", make=make)
    plan.network_knows("bounds")


def new_bounds(scenario: Scenario, rows: int) -> Bounds:
    """Return the APs' geometry, with a zeroed buffer for the Fisher terms of `rows` UEs."""
    return Bounds(
        ap_positions(scenario), array_axes(scenario), aligned_zeros((NUM_LINK_TERMS, rows))
    )


@kernel
def sum_links(
    first: int, end: int, positions: Floats, gains: Floats, radio: Radio, bounds: Bounds
) -> None:
    """Sum the terms of the Fisher matrix (eq. 12) over the APs, into `bounds.sums`.

    It covers the rows from `first` up to `end` of `positions` (2, R) and `gains` (L, R).
    """
    sums = bounds.sums
    for term in range(NUM_LINK_TERMS):
        for row in range(unsigned(first), unsigned(end)):
            sums[term, row] = 0.0
    for ap in range(radio.num_aps):
        x, y, axis = bounds.aps[ap, 0], bounds.aps[ap, 1], (bounds.axes[ap, 0], bounds.axes[ap, 1])
        for row in range(unsigned(first), unsigned(end)):
            terms = link_terms(positions[0, row] - x, positions[1, row] - y, axis, radio)
            gain = gains[ap, row]
            for term in range(NUM_LINK_TERMS):
                sums[term, row] += gain * terms[term]


@inline
def information_in(bounds: Bounds, row: int, radio: Radio) -> Information:
    """Return the Fisher information on the position of the UE in `row`, from `bounds.sums`."""
    sums = bounds.sums  # entry by entry, since a view across the rows would be gathered
    by_range = sums[0, row], sums[1, row], sums[2, row], sums[3, row], sums[4, row]
    by_angle = sums[5, row], sums[6, row], sums[7, row], sums[8, row]
    return information_of(by_range + by_angle, radio)
