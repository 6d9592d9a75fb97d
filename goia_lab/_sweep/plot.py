"""Curves with interval bands. Nothing here needs pyplot or a display."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes as Panel
from matplotlib.figure import Figure

from goia_env._internal import FIGURES, atomic_path, plot_text
from goia_lab._sweep.grid import Axes, place_text
from goia_lab._tables import Row, value_text

_TITLES = {
    "theta": "threshold θ",
    "peb_target_m": "PEB target ε (m)",
    "num_ues": "number of UEs U",
}
_MARKERS = "^Dsov<>"
_COLOURS = 10
_MARKS_PER_CURVE = 10
_MAX_CURVES = 30
_MAX_LABEL = 60


def sweep_figure(axes: Axes, rows: Sequence[Row], metrics: Sequence[str]) -> Figure:
    """A panel for each metric against the first axis; a curve for each policy and the rest."""
    across, *others = axes
    curves: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        curves[row["policy"], place_text({name: row[name] for name in others})].append(row)
    shown = list(curves.items())[:_MAX_CURVES]
    values = axes[across]
    numeric = all(type(value) in (int, float) for value in values)
    x = values if numeric else range(len(values))

    figure = Figure(figsize=(9, 2.4 * len(metrics) + 0.8), layout="constrained")
    panels = figure.subplots(len(metrics), squeeze=False)[:, 0]
    for panel, metric in zip(panels, metrics, strict=True):
        for style, ((policy, rest), own) in enumerate(shown):
            label = _short(f"{policy} {rest}".strip())
            draw_curve(panel, x, own, metric, label, style, joined=numeric)
        label_axes(panel, across, metric)
        if not numeric:
            panel.set_xticks(x, [_short(value_text(value)) for value in values])
            panel.set_xlim(-0.5, len(values) - 0.5)
    title = f"{rows[0]['episodes']:,} episodes a point, with 95% intervals"
    if len(shown) < len(curves):
        title += f"; the first {len(shown)} of {len(curves)} curves"
    panels[0].set_title(title, fontsize="medium")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def draw_curve(
    panel: Panel,
    x: Sequence[Any],
    rows: Sequence[Row],
    metric: str,
    label: str,
    style: int,
    *,
    joined: bool = True,
) -> None:
    """A line in a band, or else marks with bars. A missing figure leaves a gap."""
    order = np.argsort(x)
    across = np.asarray(x)[order]
    mean, low, high = (
        np.array([row[metric + suffix] for row in rows], dtype=float)[order]
        for suffix in ("", "_ci95_low", "_ci95_high")
    )
    colour = f"C{style % _COLOURS}"
    panel.plot(
        across,
        mean,
        color=colour,
        linestyle="-" if joined else "none",
        linewidth=1.2,
        marker=_MARKERS[style % len(_MARKERS)],
        markersize=4.5,
        markerfacecolor="none",
        markevery=max(1, len(rows) // _MARKS_PER_CURVE) if joined else 1,
        label=plot_text(label),
    )
    if joined and len(rows) > 1:
        panel.fill_between(across, low, high, color=colour, alpha=0.25, linewidth=0)
    else:
        panel.vlines(across, low, high, color=colour)


def label_axes(panel: Panel, axis: str, metric: str) -> None:
    title = FIGURES[metric].title if metric in FIGURES else plot_text(metric)
    panel.set(xlabel=_TITLES.get(axis, axis), ylabel=title)
    panel.grid(alpha=0.3)


def save_figure(figure: Figure, targets: Iterable[Path]) -> None:
    for target in targets:
        with atomic_path(target) as temporary:
            figure.savefig(temporary, dpi=130)


def _short(text: str) -> str:
    half = _MAX_LABEL // 2
    return text if len(text) <= _MAX_LABEL else f"{text[:half]}…{text[-half:]}"
