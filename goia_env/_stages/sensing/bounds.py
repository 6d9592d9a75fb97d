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
    make = partial(new_bounds, plan.scenario, plan.max_items)
    plan.buffer("bounds", "the terms of the position bound, summed over the APs", make=make)
    plan.network_knows("bounds")


def new_bounds(scenario: Scenario, items: int) -> Bounds:
    """Return the APs' geometry, with a zeroed buffer for the Fisher terms of `items` UEs."""
    return Bounds(
        ap_positions(scenario), array_axes(scenario), aligned_zeros((NUM_LINK_TERMS, items))
    )


@kernel
def sum_links(
    first: int, end: int, positions: Floats, gains: Floats, radio: Radio, bounds: Bounds
) -> None:
    """Sum the terms of the Fisher matrix (eq. 12) over the APs, into `bounds.sums`.

    It covers the items from `first` up to `end` of `positions` (2, R) and `gains` (L, R).
    """
    sums = bounds.sums
    for term in range(NUM_LINK_TERMS):
        for item in range(unsigned(first), unsigned(end)):
            sums[term, item] = 0.0
    for ap in range(radio.num_aps):
        x, y, axis = bounds.aps[ap, 0], bounds.aps[ap, 1], (bounds.axes[ap, 0], bounds.axes[ap, 1])
        for item in range(unsigned(first), unsigned(end)):
            terms = link_terms(positions[0, item] - x, positions[1, item] - y, axis, radio)
            gain = gains[ap, item]
            for term in range(NUM_LINK_TERMS):
                sums[term, item] += gain * terms[term]


@inline
def information_in(bounds: Bounds, item: int, radio: Radio) -> Information:
    """Return the Fisher information on the position of the listed UE `item`, from `bounds.sums`."""
    sums = bounds.sums  # entry by entry, since a view across the items would be gathered
    by_range = sums[0, item], sums[1, item], sums[2, item], sums[3, item], sums[4, item]
    by_angle = sums[5, item], sums[6, item], sums[7, item], sums[8, item]
    return information_of(by_range + by_angle, radio)
