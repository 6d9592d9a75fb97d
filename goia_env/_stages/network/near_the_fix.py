"""Q_loc for a UE with a fix: the fewest REs that meet ε wherever it may really be."""

import math

from goia_env._compiled.jit import Floats, Ints, inline, kernel, signed
from goia_env._compiled.lanes import use_wide_vectors
from goia_env._compiled.vector_math import smaller
from goia_env._frame.by_class import ByUe, of_ue
from goia_env._frame.plan import Plan
from goia_env._frame.sheet import Sheet
from goia_env._frame.steps import Out, Step
from goia_env._stages.network import guard
from goia_env._stages.network.bounds import Bounds, information_in, sum_links
from goia_env.phy._bound import matrix_on, run_variance
from goia_env.phy._localization import MarginTerms, ellipse_axes, fewest_res, margin, margin_terms
from goia_env.phy._radio import Radio
from goia_env.phy._trials import Packets

# The places at which the bound must hold, by how far along the major and the minor half axis of
# the 3σ ellipse they lie from the fix. A rival fix counts too.
POINTS = ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))


def steps(plan: Plan) -> list[Step]:
    if "sheet_margins" not in plan.declared:
        lines = plan.max_lines
        plan.column(
            "sheet_margins", "ε² det J - tr J at each point, as a polynomial", len(POINTS), 6
        )
        plan.column("sheet_ellipses", "x and y of both half axes of its 3σ ellipse", 4)
        plan.workspace("points", "x and y of the places to judge", 2, lines)
        plan.workspace("too_few_res", "the most REs that are known to be too few", lines)
    return [*guard.trusted_gains(plan), _judge_the_ellipse, _find_the_fewest]


@inline
def terms_on(margins: Floats, point: int, line: int) -> MarginTerms:
    squares = margins[point, 0, line], margins[point, 1, line], margins[point, 2, line]
    return squares + (margins[point, 3, line], margins[point, 4, line], margins[point, 5, line])  # noqa: RUF005


@kernel
def _judge_the_ellipse(
    _: Ints,
    sheet: Sheet,
    packets: Packets,
    sheet_covariances: Floats,
    sheet_estimates: Floats,
    targets_m: ByUe,
    radio: Radio,
    points: Floats,
    bounds: Out[Bounds],
    sheet_ellipses: Out[Floats],
    sheet_margins: Out[Floats],
) -> None:
    """Work out the bound at the fix, and at the four ends of its 3σ ellipse."""
    use_wide_vectors()
    size, ellipses = sheet.size[0], sheet_ellipses
    for line in range(size):
        axes = ellipse_axes(matrix_on(sheet_covariances, line))
        ellipses[0, line], ellipses[1, line], ellipses[2, line], ellipses[3, line] = axes
    for point, (along_major, along_minor) in enumerate(POINTS):
        for axis in range(2):
            major, minor = ellipses[axis], ellipses[2 + axis]
            for line in range(size):
                offset = along_major * major[line] + along_minor * minor[line]
                points[axis, line] = packets.fixes[axis, line] + offset
        sum_links(signed(0), size, points, sheet_estimates, radio, bounds)
        out = sheet_margins[point]
        for line in range(size):
            information, prior = (
                information_in(bounds, line, radio),
                matrix_on(packets.priors, line),
            )
            terms = margin_terms(information, prior, of_ue(targets_m, sheet.ues[line]), radio)
            out[0, line], out[1, line], out[2, line] = terms[:3]
            out[3, line], out[4, line], out[5, line] = terms[3:]


@kernel
def _find_the_fewest(
    _: Ints,
    sheet: Sheet,
    packets: Packets,
    sheet_margins: Floats,
    sheet_estimates: Floats,
    targets_m: ByUe,
    radio: Radio,
    too_few_res: Floats,
    bounds: Out[Bounds],
    sheet_loc_res: Out[Ints],
) -> None:
    """Q_loc is the fewest REs that suffice at all of those, and at the fix's rival.

    All lines bisect side by side within one lap of the band. Few need more, or have a rival.
    """
    use_wide_vectors()
    size, stride, lap = sheet.size[0], 1, float(radio.num_rbs)
    while 2 * stride <= radio.num_rbs + 1:
        stride *= 2
    for line in range(size):
        too_few_res[line] = -1.0
    while stride:
        for line in range(size):
            count, enough = smaller(too_few_res[line] + stride, lap), True
            for point in range(len(POINTS)):
                terms = terms_on(sheet_margins, point, line)
                enough &= margin(terms, count, run_variance(count, radio)) > 0
            too_few_res[line] = smaller(too_few_res[line] + (0 if enough else stride), lap)
        stride //= 2
    for line in range(size):
        fewest = signed(too_few_res[line]) + 1
        for point in range(len(POINTS) if fewest > lap else 0):
            fewest = fewest_res(terms_on(sheet_margins, point, line), fewest, radio)
        if not math.isnan(packets.rivals[0, line]):
            sum_links(line, line + 1, packets.rivals, sheet_estimates, radio, bounds)
            information, prior = (
                information_in(bounds, line, radio),
                matrix_on(packets.priors, line),
            )
            terms = margin_terms(information, prior, of_ue(targets_m, sheet.ues[line]), radio)
            fewest = fewest_res(terms, fewest, radio)
        sheet_loc_res[line] = fewest
