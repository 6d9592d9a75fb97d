"""Drawing the five panels of the paper's plot."""

import matplotlib
from matplotlib.axes import Axes

from goia_env._internal import metric_named
from goia_lab._report.titles import axis_title
from goia_lab._reproduce.curves import POLICIES, Curves, curve
from goia_lab._reproduce.published import VALUES
from goia_lab._sweep.plot import WITHOUT_TEX, PrintableFigure, draw

# Each panel's axis and metric, and the paper's limits for x and y.
_PANELS = {
    "a": ("theta", "voi", (0, 1), (0, 10)),
    "b": ("theta", "pull_access_rate", (0, 1), (0, 1.02)),
    "c": ("peb_target_m", "voi", (0, 3), (0, 10)),
    "d": ("peb_target_m", "pull_access_rate", (0, 3), (0, 1.02)),
    "e": ("num_ues", "voi", (20, 500), (0, 12)),
}
_DEFAULTS = {"theta": 0.7, "peb_target_m": 1.0, "num_ues": 50}


@matplotlib.rc_context(WITHOUT_TEX)
def paper_figure(curves: Curves) -> PrintableFigure:
    """Return the paper's plot, drawn from our curves, with stars at the published values."""
    figure = PrintableFigure(figsize=(9, 9), layout="constrained")
    panels = figure.subplot_mosaic("ab;cd;ee")
    for letter, (axis, metric, x_limits, y_limits) in _PANELS.items():
        own = [(name.upper(), [*curve(curves, name, axis).values()]) for name in POLICIES]
        titles = {axis: axis_title(axis), metric: metric_named(metric).title}
        draw(panel := panels[letter], own, axis, metric, titles.__getitem__)
        _mark_published(panel, axis, metric)
        panel.set(xlim=x_limits, ylim=y_limits)
        panel.set_title(f"({letter})", loc="left")
    episodes = next(iter(curves.values()))["episodes"]
    figure.legend(
        *panels["a"].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=len(POLICIES) + 1,
        frameon=False,
        handlelength=3,
        title=f"{episodes:,} episodes a point; the bands are 95% intervals",
    )
    return figure


def _mark_published(panel: Axes, axis: str, metric: str) -> None:
    """Draw stars at the paper's published values in the panel of `metric` against `axis`.

    A value measured at the default θ, ε and number of UEs is drawn whichever of them `axis` is.
    """
    marks = [
        (value.point.value if value.point.axis == axis else _DEFAULTS[axis], value.paper)
        for value in VALUES
        if value.metric == metric
        and (value.point.axis == axis or value.point.value == _DEFAULTS[value.point.axis])
    ]
    x, y = zip(*marks, strict=True)
    panel.plot(x, y, "k*", markersize=9, linestyle="none", label="published", zorder=3)
