"""What the paper publishes, and whether our curves bear it out."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from goia_lab._report.rows import Row
from goia_lab._report.table import Table
from goia_lab._reproduce.curves import Curves, Spot, curve

_GOCA, _VIBA = Spot("goca", "peb_target_m", 1.0), Spot("viba", "peb_target_m", 1.0)
_GOIA, _LOOSE_GOIA = Spot("goia", "peb_target_m", 1.0), Spot("goia", "peb_target_m", 2.8)
_BEST_GOIA, _BEST_GOCA = Spot("goia", "theta", 0.52), Spot("goca", "theta", 0.52)
_CROWDED_GOIA = Spot("goia", "num_ues", 160)
_FIT, _FIT_IN_VIEW = "yes", "in view"
_ONE_PERCENT = 0.01
_RIVALS = 3


class Value(NamedTuple):
    """A number that the paper prints or plots."""

    quantity: str
    spot: Spot
    metric: str
    paper: float
    tolerance: float
    in_fit: str = "no"

    @property
    def relative(self) -> bool:
        """Values given to two decimals of a share have an absolute tolerance."""
        return self.metric == "voi" or self.in_fit == _FIT


class Peak(NamedTuple):
    """A stretch of a curve, from `start` to its spot, on which the paper finds the maximum."""

    quantity: str
    spot: Spot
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
    Peak("POIA: VoI peaks at theta<=0.25", Spot("poia", "theta", 0.25), 0.0),
)


@dataclasses.dataclass(frozen=True)
class Verdict:
    """`ours` against `reference`: the paper's number, or what the paper says that it equals."""

    quantity: str
    paper: str
    ours: float
    half_width: float | None  # of the 95% interval of `ours`
    reference: float
    tolerance: float
    relative: bool
    in_fit: str
    episodes: int

    @property
    def difference(self) -> float:
        return (self.ours - self.reference) / (self.reference if self.relative else 1)

    @property
    def within(self) -> bool:
        return abs(self.difference) <= self.tolerance

    def to_row(self) -> Row:
        return vars(self) | {"difference": self.difference, "within": self.within}


def decisive_spots(curves: Curves) -> list[Spot]:
    """The points that the verdicts rest on, each curve's highest among them."""
    spots = [value.spot for value in VALUES]
    for peak in _PEAKS:
        whole = curve(curves, *peak.spot[:2])
        spots.append(_lowest_on_top(peak, curves))
        spots += sorted(whole, key=lambda spot: -whole[spot]["voi"])[:_RIVALS]
    return list(dict.fromkeys(spots))


def judge(curves: Curves) -> list[Verdict]:
    """A verdict on each published value. `curves` needs only the `decisive_spots`."""
    verdicts = [
        _verdict(value, f"{value.paper:.{5 if value.in_fit == _FIT else 2}f}", curves)
        for value in VALUES
    ]
    claims = [("GOIA: VoI at eps=2.8 m equals GOCA's", "equal", _LOOSE_GOIA, curves[_GOCA]["voi"])]
    for peak in _PEAKS:
        top = max(row["voi"] for row in curve(curves, *peak.spot[:2]).values())
        claims.append((peak.quantity, "maximum", _lowest_on_top(peak, curves), top))
    return verdicts + [
        _verdict(Value(quantity, spot, "voi", reference, _ONE_PERCENT), word, curves)
        for quantity, word, spot, reference in claims
    ]


def _lowest_on_top(peak: Peak, curves: Curves) -> Spot:
    """A claim about a stretch must hold at its worst point."""
    whole = curve(curves, *peak.spot[:2])
    stretch = [spot for spot in whole if peak.start <= spot.value <= peak.spot.value]
    return min(stretch, key=lambda spot: whole[spot]["voi"])


def _verdict(value: Value, paper: str, curves: Curves) -> Verdict:
    row = curves[value.spot]
    ours, high = row[value.metric], row[f"{value.metric}_ci95_high"]
    return Verdict(
        quantity=value.quantity,
        paper=paper,
        ours=ours,
        half_width=None if high is None else high - ours,
        reference=value.paper,
        tolerance=value.tolerance,
        relative=value.relative,
        in_fit=value.in_fit,
        episodes=row["episodes"],
    )


def verdict_table(verdicts: Sequence[Verdict]) -> str:
    rows = [["quantity", "paper", "ours", "difference", "tolerance", "within", "in the fit"]]
    for each in verdicts:
        interval = "" if each.half_width is None else f" +/- {each.half_width:.3f}"
        rows.append(
            [
                each.quantity,
                f"{each.paper} (ours {each.reference:.3f})" if each.paper.isalpha() else each.paper,
                f"{each.ours:.3f}{interval}",
                format(each.difference, "+.2%" if each.relative else "+.3f"),
                format(each.tolerance, ".0%" if each.relative else ".2f"),
                "yes" if each.within else "NO",
                each.in_fit,
            ]
        )
    return Table(rows[0], rows[1:], []).text()
