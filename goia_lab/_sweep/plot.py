"""Plotting a sweep as curves with interval bands, without pyplot or a display."""

import io
import math
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes as Panel
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from goia_env import GoiaError
from goia_env._internal import plot_text, printable
from goia_lab._report.rows import OBJECTIVE_METRICS, Row
from goia_lab._report.titles import assignment_titles, axis_title, value_title
from goia_lab._sweep.axes import Axes

# Okabe and Ito's colours. The three cycles' lengths share no factor, so no style comes twice.
_COLOURS = ("#0072b2", "#d55e00", "#000000", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (3, 3)))
_MARKERS = "os^Dv<>p"
_MARKS_PER_CURVE = 6
_MAX_CURVES = 30
_MAX_LINES = 3  # of a label
_COLUMN_IN, _PAGE_IN, _PANEL_HEIGHT_IN = 3.5, 7.16, 2.3
_COLUMN_FONT_PT, _LETTERS_PER_IN = 8, 17.2
_TOUCHING = 0.02  # of the panel's height
# Labels hold Greek letters and users' text, which a matplotlibrc must not send through TeX.
WITHOUT_TEX: Any = {"text.usetex": False, "text.parse_math": True, "pdf.use14corefonts": False}


class PrintableFigure(Figure):
    """A figure that shows in notebooks and embeds TrueType fonts, as publishers ask."""

    def savefig(self, fname: Any, **keywords: Any) -> None:
        """Save the figure as Matplotlib does, but with TrueType fonts and without TeX."""
        # PdfPages embeds its fonts later, and garbles text that was set in another type.
        fonts: Any = {} if hasattr(fname, "savefig") else {"pdf.fonttype": 42, "ps.fonttype": 42}
        with matplotlib.rc_context(fonts | WITHOUT_TEX):
            super().savefig(fname, **keywords)

    def _repr_png_(self) -> bytes:
        return self.saved_as("png")

    def saved_as(self, suffix: str, dpi: int = 130) -> bytes:
        """Return the contents of an image file in a format such as "png" or "pdf"."""
        self.savefig(content := io.BytesIO(), format=suffix, dpi=dpi)
        return content.getvalue()


@matplotlib.rc_context(WITHOUT_TEX)
def overview(
    axes: Axes, rows: Sequence[Row], titles: Mapping[str, str], across: str
) -> PrintableFigure:
    """Return a large plot with a panel for each metric in `titles`, and the legend beside them."""
    columns = 2 if len(titles) > 3 else 1
    num_rows = math.ceil(len(titles) / columns)
    figure = PrintableFigure(figsize=(6 + 3 * columns, 2.4 * num_rows + 0.8), layout="constrained")
    curves = _curves(axes, rows, across, label_width=40)
    for index, (name, title) in enumerate(titles.items()):
        draw_panel(figure.add_subplot(num_rows, columns, index + 1), curves, across, name, title)
    title = f"{rows[0]['episodes']:,} episodes a point, with 95% intervals"
    if next(iter(titles)) == OBJECTIVE_METRICS["twin"]:
        title += "; lower is better"
    figure.axes[0].set_title(title, fontsize="medium")
    handles = figure.axes[0].get_legend_handles_labels()
    legend = figure.legend(*handles, loc="outside right upper", frameon=False, handlelength=3)
    legend_height = legend.get_window_extent().height / figure.dpi + 0.3
    figure.set_figheight(max(figure.get_figheight(), legend_height))
    return figure


@matplotlib.rc_context(WITHOUT_TEX)
def for_print(
    axes: Axes, rows: Sequence[Row], titles: Mapping[str, str], across: str
) -> PrintableFigure:
    """Return a plot as wide as a journal's column for one metric, and as its page for several."""
    width = _COLUMN_IN if len(titles) == 1 else _PAGE_IN
    num_rows = math.ceil(len(titles) / 3)
    curves, height = _curves(axes, rows, across, label_width=44), _PANEL_HEIGHT_IN * num_rows
    with matplotlib.rc_context({"font.size": _COLUMN_FONT_PT}):
        figure = PrintableFigure(figsize=(width, height), dpi=300, layout="constrained")
        for index, (name, title) in enumerate(titles.items()):
            panel = figure.add_subplot(num_rows, math.ceil(len(titles) / num_rows), index + 1)
            draw_panel(panel, curves, across, name, title)
            panel.tick_params(labelsize=_COLUMN_FONT_PT)
        longest = max(len(label) for label, _ in curves)
        columns = max(1, min(len(curves), int(_LETTERS_PER_IN * width) // (longest + 9)))
        legend = figure.legend(
            *figure.axes[0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=math.ceil(len(curves) / math.ceil(len(curves) / columns)),  # lines of even length
            frameon=False,
            handlelength=3,
            columnspacing=1,
            handletextpad=0.5,
            borderpad=0,
        )
    figure.set_figheight(height + legend.get_window_extent().height / figure.dpi)
    return figure


def on_panel(
    panel: Any, axes: Axes, rows: Sequence[Row], name: str, title: str, across: str
) -> PrintableFigure:
    """Draw one metric into a user's Matplotlib `Axes`, and return their figure."""
    if not isinstance(panel, Panel):
        raise GoiaError(f"ax= takes one matplotlib Axes, not this {type(panel).__name__}.")
    draw_panel(panel, _curves(axes, rows, across, label_width=44), across, name, title)
    panel.legend(frameon=False, handlelength=3)
    return cast("PrintableFigure", panel.figure)


def _curves(
    axes: Axes, rows: Sequence[Row], across: str, label_width: int
) -> list[tuple[str, list[Row]]]:
    """Return a label and rows for each policy at each setting of the axes other than `across`."""
    others = [name for name in axes if name != across and len(axes[name]) > 1]
    groups: dict[tuple[str, ...], list[Row]] = defaultdict(list)
    for row in rows:
        setting = {name: row[name] for name in others}
        self_evident = len(setting) == 1 and isinstance(row[others[0]], str)  # as "IRSA" is
        titles = map(value_title, setting.values()) if self_evident else assignment_titles(setting)
        groups[row["policy"], *titles].append(row)
    if len(groups) > _MAX_CURVES:
        warnings.warn(
            f"The plot shows the first {_MAX_CURVES} of {len(groups)} curves.", stacklevel=5
        )
    alone = bool(others) and len({row["policy"] for row in rows}) == 1
    kept = list(groups)[:_MAX_CURVES]
    labels = _wrapped([", ".join(parts[1:] if alone else parts) for parts in kept], label_width)
    return [(label, groups[parts]) for label, parts in zip(labels, kept, strict=True)]


def _wrapped(texts: Sequence[str], width: int) -> list[str]:
    """Wrap labels as plain text. Long ones lose their middles, unless that makes two alike."""
    whole = [
        textwrap.wrap(printable(text), width, drop_whitespace=False) or [" "] for text in texts
    ]
    short = [lines if len(lines) <= _MAX_LINES else [lines[0], "…", lines[-1]] for lines in whole]
    chosen = [
        own if short.count(own) == 1 else lines for own, lines in zip(short, whole, strict=True)
    ]
    return ["\n".join(plot_text(line.strip() or " ") for line in lines) for lines in chosen]


def draw_panel(
    panel: Panel, curves: Sequence[tuple[str, Sequence[Row]]], across: str, name: str, title: str
) -> None:
    """Draw one metric as lines in bands, or as marks with bars if the x axis is not numeric.

    A missing value leaves a gap.
    """
    values = [row[across] for row in curves[0][1]]
    numeric = all(type(value) in (int, float) for value in values)
    x = np.array(values if numeric else range(len(values)), dtype=float)
    order, suffixes = np.argsort(x), ("", "_ci95_low", "_ci95_high")
    cells = [[[row[name + each] for row in rows] for each in suffixes] for _, rows in curves]
    means, lows, highs = np.array(cells, dtype=float)[..., order].swapaxes(0, 1)
    layers = _layers(means) if numeric else [0] * len(curves)
    step = max(1, len(x) // _MARKS_PER_CURVE) if numeric else 1
    for style, ((label, _), layer) in enumerate(zip(curves, layers, strict=True)):
        offset = 0 if numeric else 0.6 * ((style + 0.5) / len(curves) - 0.5)
        own_x, colour = x[order] + offset, _COLOURS[style % len(_COLOURS)]
        panel.plot(
            own_x,
            means[style],
            # A curve that others lie on is wider and paler, and its marks enclose theirs.
            color=matplotlib.colors.to_rgba(colour, 1 / (1 + 1.5 * layer)),
            linewidth=1 + 1.2 * layer,
            linestyle=_DASHES[style % len(_DASHES)] if numeric else "none",
            marker=_MARKERS[style % len(_MARKERS)],
            markersize=4 + 1.7 * layer,
            markeredgecolor=colour,
            markeredgewidth=0.8,
            markerfacecolor="none",
            markevery=(style * step // len(curves), step),
            label=label,
        )
        if numeric and len(x) > 1:
            panel.fill_between(own_x, lows[style], highs[style], color=colour, alpha=0.2, lw=0)
        else:
            panel.vlines(own_x, lows[style], highs[style], color=colour)
    if not numeric:
        panel.set_xticks(x, _wrapped([*map(value_title, values)], 14))
        panel.set_xlim(-0.5, len(x) - 0.5)
    elif all(type(value) is int for value in values):
        panel.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    panel.set(xlabel=plot_text(axis_title(across)), ylabel=_wrapped([title], 34)[0])
    panel.grid(alpha=0.3, linewidth=0.5)


def _layers(means: Any) -> list[int]:
    """Return, for each curve, how many later curves are stacked on it along most of its length."""
    known = means[np.isfinite(means)]
    near = _TOUCHING * np.ptp(known) if known.size else 0
    layers = [0] * len(means)
    for lower in reversed(range(len(means))):
        for upper in range(lower + 1, len(means)):
            if np.mean(np.abs(means[lower] - means[upper]) <= near) >= 0.7:
                layers[lower] = min(max(layers[lower], layers[upper] + 1), 4)
    return layers
