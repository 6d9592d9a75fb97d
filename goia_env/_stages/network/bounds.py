"""The position bound for all the UEs on the sheet at once, so that its loops vectorise."""

from functools import partial
from typing import NamedTuple

from goia_env._compiled.jit import Floats, inline, kernel, unsigned
from goia_env._compiled.lanes import aligned_zeros, use_wide_vectors
from goia_env._frame.plan import Plan
from goia_env._scenario.fields import Scenario
from goia_env.phy._bound import NUM_LINK_TERMS, Information, information_of, link_terms
from goia_env.phy._geometry import ap_positions, array_axes
from goia_env.phy._radio import Radio


class Bounds(NamedTuple):
    aps: Floats
    axes: Floats
    sums: Floats  # (NUM_LINK_TERMS, R) the link terms, weighted by the gains and summed


def declare(plan: Plan) -> None:
    """Room for the bound, which several stages work out."""
    make = partial(new_bounds, plan.scenario, plan.max_lines)
    plan.column("bounds", "the terms of the position bound, summed over the APs", make=make)


def new_bounds(scenario: Scenario, lines: int) -> Bounds:
    return Bounds(
        ap_positions(scenario), array_axes(scenario), aligned_zeros((NUM_LINK_TERMS, lines))
    )


@kernel
def sum_links(
    first: int, end: int, positions: Floats, gains: Floats, radio: Radio, bounds: Bounds
) -> None:
    """For the lines `first` to `end` of `positions` (2, R) and `gains` (L, R)."""
    use_wide_vectors()
    sums = bounds.sums
    for term in range(NUM_LINK_TERMS):
        for line in range(unsigned(first), unsigned(end)):
            sums[term, line] = 0.0
    for ap in range(radio.num_aps):
        x, y, axis = bounds.aps[ap, 0], bounds.aps[ap, 1], (bounds.axes[ap, 0], bounds.axes[ap, 1])
        for line in range(unsigned(first), unsigned(end)):
            terms = link_terms(positions[0, line] - x, positions[1, line] - y, axis, radio)
            gain = gains[ap, line]
            for term in range(NUM_LINK_TERMS):
                sums[term, line] += gain * terms[term]


@inline
def information_in(bounds: Bounds, line: int, radio: Radio) -> Information:
    sums = bounds.sums  # entry by entry, since a view across the lines would be gathered
    by_range = sums[0, line], sums[1, line], sums[2, line], sums[3, line], sums[4, line]
    by_angle = sums[5, line], sums[6, line], sums[7, line], sums[8, line]
    return information_of(by_range + by_angle, radio)
