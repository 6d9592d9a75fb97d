"""The values that the paper publishes, and whether our curves bear them out."""

from collections.abc import Sequence
from typing import NamedTuple

from goia_lab._report.rows import Row
from goia_lab._report.table import Table
from goia_lab._reproduce.curves import CurvePoint, Curves, curve

_GOCA, _VIBA = CurvePoint("goca", "peb_target_m", 1.0), CurvePoint("viba", "peb_target_m", 1.0)
_GOIA = CurvePoint("goia", "peb_target_m", 1.0)
_LOOSE_GOIA = CurvePoint("goia", "peb_target_m", 2.8)
_BEST_GOIA, _BEST_GOCA = CurvePoint("goia", "theta", 0.52), CurvePoint("goca", "theta", 0.52)
_CROWDED_GOIA = CurvePoint("goia", "num_ues", 160)
_FIT, _FIT_IN_VIEW = "yes", "in view"
_ONE_PERCENT = 0.01
_HIGHEST_POINTS = 3


class Value(NamedTuple):
    """A number that the paper publishes, with its metric, its setting and our tolerance for it."""

    quantity: str
    point: CurvePoint
    metric: str
    paper: float
    tolerance: float
    in_fit: str = "no"


class Peak(NamedTuple):
    """The paper's claim that a policy's VoI is highest for swept values from `start` to `point`."""

    quantity: str
    point: CurvePoint
    start: float


VALUES = (
    Value("GOCA: VoI", _GOCA, "voi", 7.41996, 0.02, _FIT),
    Value("GOCA: pull access rate", _GOCA, "pull_access_rate", 0.79389, 0.02, _FIT),
    Value("VIBA: VoI", _VIBA, "voi", 4.23244, 0.02, _FIT),
    Value("VIBA: pull access rate", _VIBA, "pull_access_rate", 0.46720, 0.02, _FIT),
    Value("GOIA: VoI at U=160", _CROWDED_GOIA, "voi", 7.27, 0.02),
    Value("GOIA: pull access rate at theta=0.52", _BEST_GOIA, "pull_access_rate", 0.53, 0.02),
    Value("GOCA: pull access rate at theta=0.52", _BEST_GOCA, "pull_access_rate", 0.72, 0.02),
    Value("push success rate at theta=0.52", _BEST_GOIA, "push_success_rate", 0.63, 0.02),
    Value("Q_com >= Q_loc at eps=1 m", _GOIA, "comm_limited_share", 0.51, 0.04, _FIT_IN_VIEW),
    Value(
        "Q_com >= Q_loc at eps=2.8 m", _LOOSE_GOIA, "comm_limited_share", 0.90, 0.04, _FIT_IN_VIEW
    ),
)
_PEAKS = (
    Peak("GOIA: VoI peaks at theta=0.52", _BEST_GOIA, 0.52),
    Peak("GOCA: VoI peaks at theta=0.52", _BEST_GOCA, 0.52),
    Peak("GOIA: VoI peaks at U=160", _CROWDED_GOIA, 160),
    Peak("POIA: VoI peaks at theta<=0.25", CurvePoint("poia", "theta", 0.25), 0.0),
)


def decisive_points(curves: Curves) -> list[CurvePoint]:
    """Return the points of the paper's plot that are needed to check its published values.

    For each claim about where the VoI peaks, they include that curve's three highest in `curves`.
    """
    points = [value.point for value in VALUES]
    for peak in _PEAKS:
        whole = curve(curves, *peak.point[:2])
        points.append(_worst_point_of(peak, curves))
        points += sorted(whole, key=lambda point: -whole[point]["voi"])[:_HIGHEST_POINTS]
    return list(dict.fromkeys(points))


def judge(curves: Curves) -> list[Row]:
    """Return the rows of published.csv: whether `curves` match each value or claim in the paper.

    `curves` needs only the points that `decisive_points` returns.
    """
    verdicts = [
        _verdict(value, f"{value.paper:.{5 if value.in_fit == _FIT else 2}f}", curves)
        for value in VALUES
    ]
    claims = [("GOIA: VoI at eps=2.8 m equals GOCA's", "equal", _LOOSE_GOIA, curves[_GOCA]["voi"])]
    for peak in _PEAKS:
        top = max(row["voi"] for row in curve(curves, *peak.point[:2]).values())
        claims.append((peak.quantity, "maximum", _worst_point_of(peak, curves), top))
    return verdicts + [
        _verdict(Value(quantity, point, "voi", reference, _ONE_PERCENT), word, curves)
        for quantity, word, point, reference in claims
    ]


def _worst_point_of(peak: Peak, curves: Curves) -> CurvePoint:
    """Return the point with our lowest VoI in the range where the paper says that the VoI peaks."""
    whole = curve(curves, *peak.point[:2])
    stretch = [point for point in whole if peak.start <= point.value <= peak.point.value]
    return min(stretch, key=lambda point: whole[point]["voi"])


def _verdict(value: Value, paper: str, curves: Curves) -> Row:
    """Return how far our result in `curves` is from a published `value`, and if within tolerance.

    `paper` is the text that stands for the published value in the printed table.
    """
    row = curves[value.point]
    ours, high = row[value.metric], row[f"{value.metric}_ci95_high"]
    # Shares that the paper gives to two decimals have an absolute tolerance.
    relative = value.metric == "voi" or value.in_fit == _FIT
    difference = (ours - value.paper) / (value.paper if relative else 1)
    return {
        "quantity": value.quantity,
        "paper": paper,
        "ours": ours,
        "half_width": None if high is None else high - ours,  # of the 95% interval
        "reference": value.paper,  # or our value of what the paper says that it equals
        "tolerance": value.tolerance,
        "relative": relative,
        "in_fit": value.in_fit,
        "episodes": row["episodes"],
        "difference": difference,
        "within": abs(difference) <= value.tolerance,
    }


def verdict_table(verdicts: Sequence[Row]) -> str:
    """Return a text table of our values beside the paper's, with differences and tolerances."""
    body = [
        [
            each["quantity"],
            each["paper"],
            f"{each['ours']:.3f}"
            + (f" +/- {each['half_width']:.3f}" if each["half_width"] else ""),
            format(each["difference"], "+.2%" if each["relative"] else "+.3f"),
            format(each["tolerance"], ".0%" if each["relative"] else ".2f"),
            "yes" if each["within"] else "NO",
            each["in_fit"],
        ]
        for each in verdicts
    ]
    head = ["quantity", "paper", "ours", "off by", "tolerance", "within", "in fit"]
    footer = [
        f"{sum(each['within'] for each in verdicts)} of {len(verdicts)} are within tolerance. "
        "Unless stated, U=50, eps=1 m and theta=0.7; +/- is the 95% interval.",
        "The paper gives neither the carrier nor the APs' places. They were fitted to the rows "
        'marked "yes", and those marked "in view" were looked at while choosing, so only '
        "the others are an independent test.",
    ]
    return Table(head, body, footer).text()
