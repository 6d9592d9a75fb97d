"""Plotting a sweep as curves with interval bands, without pyplot or a display."""

import io
import math
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import matplotlib
import numpy as np
from matplotlib.axes import Axes as Panel
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from goia_env._internal import Bools, Floats, plot_text, printable, tied_to
from goia_lab._report.rows import Row
from goia_lab._report.titles import assignment_titles, axis_title, value_title
from goia_lab._sweep.axes import Axes

# Okabe and Ito's colours. The three cycles' lengths share no factor, so no style comes twice.
_COLOURS = ("#0072b2", "#d55e00", "#000000", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (3, 3)))
_MARKERS = "os^Dv<>p"
_MARKS_PER_CURVE = 6
_MAX_CURVES = 30
_MAX_LAYERS = 4  # of curves that lie on each other
_MAX_LINES = 3  # of a label
_COLUMN_IN, _PAGE_IN, _PANEL_HEIGHT_IN = 3.5, 7.16, 2.3
_COLUMN_FONT_PT, _LETTERS_PER_IN = 8, 17.2
_TIED = "tied names"  # a row's key for the names that move together along the x axis
_MAX_TIED_TICKS = 7
_TOUCHING = 0.02  # of the panel's height and width
# Labels hold Greek letters and users' text, which a matplotlibrc must not send through TeX.
WITHOUT_TEX: Any = {"text.usetex": False, "text.parse_math": True, "pdf.use14corefonts": False}

Curves: TypeAlias = Sequence[tuple[str, Sequence[Row]]]  # each one's label and points


class Quantity(NamedTuple):
    """The name and title of what a plot's x or y axis shows: a swept parameter or a metric."""

    name: str
    title: str


class Subplot(NamedTuple):
    """A Matplotlib `Axes`, the curves to draw in it, and the quantities on its x and y axes."""

    panel: Panel
    curves: Curves
    x: Quantity
    y: Quantity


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

    def saved_as(self, suffix: str, dpi: int = 170) -> bytes:
        """Return this figure as the bytes of an image file, in a format such as "png" or "pdf"."""
        self.savefig(content := io.BytesIO(), format=suffix, dpi=dpi)
        return content.getvalue()


@matplotlib.rc_context(WITHOUT_TEX)
def on_page(
    curves: Curves, x: Quantity, metrics: Sequence[Quantity], title: str | None
) -> PrintableFigure:
    """Return a figure of `curves` for a paper, with a panel for each metric against `x`.

    It is as wide as a journal's column for one metric, and as its page for several.
    """
    width = _COLUMN_IN if len(metrics) == 1 else _PAGE_IN
    num_rows = math.ceil(len(metrics) / 3)
    grid = num_rows, math.ceil(len(metrics) / num_rows)
    height = _PANEL_HEIGHT_IN * num_rows
    with matplotlib.rc_context({"font.size": _COLUMN_FONT_PT}):
        figure = PrintableFigure(figsize=(width, height), dpi=300, layout="constrained")
        panels = [figure.add_subplot(*grid, index + 1) for index in range(len(metrics))]
        draw([Subplot(panel, curves, x, y) for panel, y in zip(panels, metrics, strict=True)])
        for panel in panels:
            panel.tick_params(labelsize=_COLUMN_FONT_PT)
        longest = max(len(label) for label, _ in curves)
        columns = max(1, min(len(curves), int(_LETTERS_PER_IN * width) // (longest + 9)))
        legend = figure.legend(
            *figure.axes[0].get_legend_handles_labels(),
            title=title,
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


def curves_of(axes: Axes, rows: Sequence[Row], across: str) -> Curves:
    """Group a sweep's `rows` into (legend label, rows) curves, to plot against `across`.

    A curve runs along the swept name `across` or, if that is a metric, along the first swept name
    with several numeric values. Each policy gets a curve per combination of the other swept values.
    """
    varied = [name for name in axes if len(axes[name]) > 1]
    along = [across] if across in axes else [name for name in varied if _numeric(axes[name])][:1]
    tied = tied_to(axes, along[0]) if along else ()
    others = [name for name in varied if name not in tied]
    if across in tied and tied[1:]:
        rows = [row | {_TIED: tied} for row in rows]
    groups: dict[tuple[str, ...], list[Row]] = defaultdict(list)
    for row in rows:
        setting = {name: row[name] for name in others}
        self_evident = len(setting) == 1 and isinstance(row[others[0]], str)  # as "IRSA" is
        titles = map(value_title, setting.values()) if self_evident else assignment_titles(setting)
        groups[row["policy"], *titles].append(row)
    alone = bool(others) and len({row["policy"] for row in rows}) == 1
    kept = list(groups)[:_MAX_CURVES]
    labels = _wrapped([", ".join(parts[1:] if alone else parts) for parts in kept], 44)
    if len(groups) > _MAX_CURVES:
        labels[-1] += f"\n({len(groups) - _MAX_CURVES} more curves are not drawn)"
    if along and across not in axes:
        for points in groups.values():
            points.sort(key=lambda row: row[along[0]])
    return [(label, groups[parts]) for label, parts in zip(labels, kept, strict=True)]


def _numeric(values: Iterable[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _wrapped(texts: Sequence[str], width: int) -> list[str]:
    """Return plot labels wrapped to `width` characters, and escaped for Matplotlib.

    A label of over three lines keeps only its first and last, unless that makes two labels equal.
    """
    # A hyphen is mostly a number's sign.
    wrapper = textwrap.TextWrapper(width, drop_whitespace=False, break_on_hyphens=False)
    whole = [wrapper.wrap(printable(text)) or [" "] for text in texts]
    short = [lines if len(lines) <= _MAX_LINES else [lines[0], "…", lines[-1]] for lines in whole]
    chosen = [
        own if short.count(own) == 1 else lines for own, lines in zip(short, whole, strict=True)
    ]
    return ["\n".join(plot_text(line.strip() or " ") for line in lines) for lines in chosen]


class _Points(NamedTuple):
    """A plot's x and y coordinates, each (3, curves, points): mean, lower and upper 95% limit."""

    x: Floats
    y: Floats
    swept: list[Any] | None  # the values along the x axis, unless that shows a metric
    has_choices: bool = False  # whether those are not numbers


def draw(subplots: Sequence[Subplot]) -> None:
    """Draw the same curves into several panels, with one style for each curve in all of them."""
    points = [*map(_points, subplots)]
    covered_by = np.triu(np.any([*map(_coincide, points)], axis=0), 1)  # by later curves
    layers = np.minimum(covered_by.sum(axis=1), _MAX_LAYERS).tolist()
    for subplot, own in zip(subplots, points, strict=True):
        _draw_curves(subplot, own, layers)
        _label_axes(subplot, own)


def _points(subplot: Subplot) -> _Points:
    """Return the x and y coordinates of a subplot's curves, with intervals; NaN where missing."""

    def estimates(metric: str) -> Floats:
        columns = metric, f"{metric}_ci95_low", f"{metric}_ci95_high"
        cells = [[[row[each] for row in rows] for _, rows in subplot.curves] for each in columns]
        return np.array(cells, dtype=float)

    y, rows = estimates(subplot.y.name), subplot.curves[0][1]
    if f"{subplot.x.name}_ci95_low" in rows[0]:
        return _Points(estimates(subplot.x.name), y, None)
    swept, count = [row[subplot.x.name] for row in rows], len(subplot.curves)
    if _TIED in rows[0] and not (_numeric(swept) and len({*swept}) == len(swept)):
        swept = [*map(_step_title, rows)]
    if _numeric(swept):
        return _Points(np.broadcast_to(np.sort(swept), y.shape), y[..., np.argsort(swept)], swept)
    side_by_side = 0.6 * ((np.arange(count)[:, None] + 0.5) / count - 0.5)
    return _Points(np.broadcast_to(np.arange(len(swept)) + side_by_side, y.shape), y, swept, True)


def _draw_curves(subplot: Subplot, points: _Points, layers: Sequence[int]) -> None:
    """Draw a subplot's curves, with 95% bands if x is a swept number and error bars otherwise.

    `layers` has each curve's depth under overlapping ones; a deeper curve is wider and paler.
    """
    panel, count, length = subplot.panel, *points.y.shape[1:]
    has_bands = points.swept is not None and not points.has_choices and length > 1
    step = max(1, length // _MARKS_PER_CURVE) if has_bands else 1
    for style, ((label, _), layer) in enumerate(zip(subplot.curves, layers, strict=True)):
        (x, left, right), (y, low, high) = points.x[:, style], points.y[:, style]
        colour = _COLOURS[style % len(_COLOURS)]
        panel.plot(
            x,
            y,
            # A curve that others lie on is wider and paler, and its marks enclose theirs.
            color=matplotlib.colors.to_rgba(colour, 1 / (1 + 1.5 * layer)),
            linewidth=1 + 1.2 * layer,
            linestyle="none" if points.has_choices else _DASHES[style % len(_DASHES)],
            marker=_MARKERS[style % len(_MARKERS)],
            markersize=4 + 1.7 * layer,
            markeredgecolor=colour,
            markeredgewidth=0.8,
            markerfacecolor="none",
            markevery=(style * step // count, step),
            label=label,
        )
        if has_bands:
            panel.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
        else:
            panel.vlines(x, low, high, color=colour)
        if points.swept is None:
            panel.hlines(y, left, right, color=colour)


def _label_axes(subplot: Subplot, points: _Points) -> None:
    """Set a subplot's axis titles, x ticks and grid."""
    panel, swept = subplot.panel, points.swept or []
    if points.has_choices:
        panel.set_xticks(range(len(swept)), _wrapped([*map(value_title, swept)], 14))
        panel.set_xlim(-0.5, len(swept) - 0.5)
    elif swept and all(type(value) is int for value in swept):
        panel.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    panel.set(xlabel=plot_text(subplot.x.title), ylabel=_wrapped([subplot.y.title], 34)[0])
    if _TIED in (rows := subplot.curves[0][1])[0]:
        panel.set_xlabel(_wrapped([" / ".join(map(axis_title, rows[0][_TIED]))], 50)[0])
        if not points.has_choices:
            step = math.ceil(len(rows) / _MAX_TIED_TICKS)
            panel.set_xticks(swept[::step], _wrapped([*map(_step_title, rows[::step])], 14))
    panel.grid(alpha=0.3, linewidth=0.5)


def _step_title(row: Row) -> str:
    """Return a row's values of the tied names on the x axis, such as "1/6"."""
    return "/".join(value_title(row[name]) for name in row[_TIED])


def _coincide(points: _Points) -> Bools:
    """Return a (curves, curves) mask of the pairs that overlap at 70% or more of their points."""

    def near(means: Floats) -> Bools:
        known = means[np.isfinite(means)]
        return np.abs(means[:, None] - means) <= (_TOUCHING * np.ptp(known) if known.size else 0)

    shares = np.mean(near(points.x[0]) & near(points.y[0]), axis=-1)
    return np.asarray((shares >= 0.7) & (not points.has_choices))
