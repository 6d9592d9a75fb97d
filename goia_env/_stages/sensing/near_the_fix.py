"""Q_loc from an estimated position: the fewest REs that meet ε across its 3σ error ellipse."""

import math

from goia_env._compiled.jit import Floats, Ints, inline, kernel, signed
from goia_env._compiled.vector_math import smaller
from goia_env._frame.by_class import ByUe, of_ue
from goia_env._frame.kernels import Kernel, Out
from goia_env._frame.plan import Plan
from goia_env._frame.work_list import WorkList
from goia_env._stages.sensing import guard
from goia_env._stages.sensing.bounds import Bounds, information_in, sum_links
from goia_env.phy._bound import matrix_on, run_variance
from goia_env.phy._localization import MarginTerms, ellipse_axes, fewest_res, margin, margin_terms
from goia_env.phy._radio import Radio
from goia_env.phy._trials import Packets

# The places at which the bound must hold, by how far along the major and the minor half axis of
# the 3σ ellipse they lie from the fix. A rival fix counts too.
POINTS = ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))


def declare(plan: Plan) -> list[Kernel]:
    """Declare the buffers, and return the kernels, that find Q_loc at a UE's estimated position."""
    plan.buffer("listed_margins", "ε² det J - tr J at each point, as a polynomial", len(POINTS), 6)
    plan.buffer("listed_ellipses", "x and y of both half axes of its 3σ ellipse", 4)
    plan.network_knows("listed_margins", "listed_ellipses")
    plan.scratch("points", "x and y of the places to judge", 2, plan.max_items)
    plan.scratch("too_few_res", "the most REs that are known to be too few", plan.max_items)
    return [*guard.trusted_gains(plan), _judge_the_ellipse, _find_the_fewest]


@inline
def terms_on(margins: Floats, point: int, item: int) -> MarginTerms:
    """Return the six coefficients of ε² det J - tr J for the listed UE `item`, at one test place.

    J is the Fisher matrix, so the polynomial is positive where the position error bound meets ε.
    """
    squares = margins[point, 0, item], margins[point, 1, item], margins[point, 2, item]
    return squares + (margins[point, 3, item], margins[point, 4, item], margins[point, 5, item])  # noqa: RUF005


@kernel
def _judge_the_ellipse(
    _: Ints,
    work: WorkList,
    packets: Packets,
    listed_covariances: Floats,
    listed_estimates: Floats,
    targets_m: ByUe,
    radio: Radio,
    points: Floats,
    bounds: Out[Bounds],
    listed_ellipses: Out[Floats],
    listed_margins: Out[Floats],
) -> None:
    """Work out ε² det J - tr J at each UE's position fix and the four ends of its 3σ ellipse.

    J is the Fisher matrix, so this margin is positive where the error bound meets ε. It is stored
    as the coefficients of a polynomial in the number of REs and the variance of their subcarriers.
    """
    size, ellipses = work.size[0], listed_ellipses
    for item in range(size):
        axes = ellipse_axes(matrix_on(listed_covariances, item))
        ellipses[0, item], ellipses[1, item], ellipses[2, item], ellipses[3, item] = axes
    for point, (along_major, along_minor) in enumerate(POINTS):
        for axis in range(2):
            major, minor = ellipses[axis], ellipses[2 + axis]
            for item in range(size):
                offset = along_major * major[item] + along_minor * minor[item]
                points[axis, item] = packets.fixes[axis, item] + offset
        sum_links(signed(0), size, points, listed_estimates, radio, bounds)
        out = listed_margins[point]
        for item in range(size):
            information = information_in(bounds, item, radio)
            prior = matrix_on(packets.priors, item)
            terms = margin_terms(information, prior, of_ue(targets_m, work.ues[item]), radio)
            out[0, item], out[1, item], out[2, item] = terms[:3]
            out[3, item], out[4, item], out[5, item] = terms[3:]


@kernel
def _find_the_fewest(
    _: Ints,
    work: WorkList,
    packets: Packets,
    listed_margins: Floats,
    listed_estimates: Floats,
    targets_m: ByUe,
    radio: Radio,
    too_few_res: Floats,
    bounds: Out[Bounds],
    listed_loc_res: Out[Ints],
) -> None:
    """Set Q_loc to the fewest REs whose error bound meets ε wherever each UE may plausibly be.

    That is at its position fix, at the ends of the fix's 3σ ellipse, and at any second position
    that fits nearly as well. All UEs are bisected together up to `radio.num_rbs` REs, which few
    exceed. Searching UE by UE makes a frame of the preset `isac` 12% slower.
    """
    size, stride, lap = work.size[0], 1, float(radio.num_rbs)
    while 2 * stride <= radio.num_rbs + 1:
        stride *= 2
    for item in range(size):
        too_few_res[item] = -1.0
    while stride:
        for item in range(size):
            count, enough = smaller(too_few_res[item] + stride, lap), True
            for point in range(len(POINTS)):
                terms = terms_on(listed_margins, point, item)
                enough &= margin(terms, count, run_variance(count, radio)) > 0
            too_few_res[item] = smaller(too_few_res[item] + (0 if enough else stride), lap)
        stride //= 2
    for item in range(size):
        fewest = signed(too_few_res[item]) + 1
        for point in range(len(POINTS) if fewest > lap else 0):
            fewest = fewest_res(terms_on(listed_margins, point, item), fewest, radio)
        if not math.isnan(packets.rivals[0, item]):
            sum_links(item, item + 1, packets.rivals, listed_estimates, radio, bounds)
            information = information_in(bounds, item, radio)
            prior = matrix_on(packets.priors, item)
            terms = margin_terms(information, prior, of_ue(targets_m, work.ues[item]), radio)
            fewest = fewest_res(terms, fewest, radio)
        listed_loc_res[item] = fewest
