"""Redraw docs/images/sites.png: the share of fixes within ε against the bandwidth.

It surveys the preset hall as Sionna RT traces it, and with the built-in tracer.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from goia_env import Scenario, sites

Points = NDArray[np.float64]

BANDWIDTHS_MHZ = (9, 15, 21, 30, 41, 61, 81, 100)  # each is just above what some comb spans
APS = {12: "#0072b2", 6: "#d55e00"}
HALL = sites.Site.load("hall")
TARGET_M = 1.0


class TracedOnce:
    """A tracer that remembers its paths. Its first survey must have all the APs."""

    def __init__(self, tracer: Callable[[Points, Points, Scenario], sites.Paths]) -> None:
        self._tracer = tracer
        self._known: dict[bytes, sites.Paths] = {}

    def __call__(self, aps_m: Points, ues_m: Points, scenario: Scenario) -> sites.Paths:
        if (key := ues_m.tobytes()) not in self._known:
            self._known[key] = self._tracer(aps_m, ues_m, scenario)
        amplitudes, lengths_m, directions = self._known[key]
        first = np.s_[:, : len(aps_m)]
        return sites.Paths(amplitudes[first], lengths_m[first], directions[first])


def share_within_target(tracer: TracedOnce, aps: int, bandwidth_mhz: float, cell_m: float) -> float:
    scenario = Scenario(**HALL.fields).replace(ap_positions_m=HALL.fields["ap_positions_m"][:aps])
    with warnings.catch_warnings(action="ignore"):  # that a narrow band locates poorly
        site = sites.survey(tracer, scenario, cell_m=cell_m, bandwidth_hz=bandwidth_mhz * 1e6)
    errors_m = np.linalg.norm(site.errors_m[site.free], axis=1)
    share = float(np.mean(errors_m <= TARGET_M))
    print(
        f"  {aps} APs, {bandwidth_mhz} MHz: {share:.1%} of {len(errors_m)} fixes, "
        f"and 90% within {np.quantile(errors_m, 0.9):.2f} m",
        flush=True,
    )
    return share


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cell-m", type=float, default=2.7, help="default: 2.7, for 1,035 places")
    parser.add_argument("--out", type=Path, default="docs/images/sites.png")
    arguments = parser.parse_args()
    halls = {
        "Sionna RT": (
            TracedOnce(sites.SionnaScene(Path(__file__).with_name("site_hall.xml"))),
            "o-",
        ),
        "built-in": (TracedOnce(sites.Hall(racks=HALL.racks.tolist())), "--"),
    }
    figure = Figure((6, 3.6), layout="constrained")
    axes = figure.subplots()
    for (aps, colour), (name, (tracer, style)) in itertools.product(APS.items(), halls.items()):
        print(f"{name}, within {TARGET_M:g} m:")
        shares = [share_within_target(tracer, aps, mhz, arguments.cell_m) for mhz in BANDWIDTHS_MHZ]
        axes.plot(BANDWIDTHS_MHZ, shares, style, color=colour, ms=4, label=f"{aps} APs, {name}")
    axes.set(xlabel="bandwidth (MHz)", ylabel=f"fixes within ε = {TARGET_M:g} m", ylim=(0, 1.02))
    axes.set_xticks([9, 20, 40, 60, 80, 100], ["9\n(the paper's)", "20", "40", "60", "80", "100"])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(arguments.out, dpi=170)


if __name__ == "__main__":
    main()
