"""Plotting a sweep as curves with interval bands, without pyplot or a display."""

import io
import math
import textwrap
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import matplotlib
import numpy as np
from matplotlib.axes import Axes as Panel
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from goia_env._internal import Floats, plot_text, printable, tied_to
from goia_lab._report.rows import Row
from goia_lab._report.titles import assignment_titles, value_title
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
_STEP = "tied step"  # a row's key for its tick on an x axis of tied names, such as "1/6"
_MAX_TIED_TICKS = 7
_ENDS = ("_ci95_low", "_ci95_high")
# Labels hold Greek letters and users' text, which a matplotlibrc must not send through TeX.
WITHOUT_TEX: Any = {"text.usetex": False, "text.parse_math": True, "pdf.use14corefonts": False}

Curves: TypeAlias = Sequence[tuple[str, Sequence[Row]]]  # each one's label and points
Titles: TypeAlias = Callable[[str], str]  # gives an axis's title, from its column's name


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
    curves: Curves, x: str, metrics: Sequence[str], titles: Titles, title: str | None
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
        for place, y in enumerate(metrics, start=1):
            draw(panel := figure.add_subplot(*grid, place), curves, x, y, titles)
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
    along = [across] if across in axes else [name for name in varied if _is_scale(axes[name])][:1]
    tied = tied_to(axes, along[0]) if along else ()
    others = [name for name in varied if name not in tied]
    if across in tied and tied[1:]:
        rows = [row | {_STEP: "/".join(value_title(row[name]) for name in tied)} for row in rows]
    is_sorted = bool(along) and _is_scale(axes[along[0]])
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
    for points in groups.values() if is_sorted else ():
        points.sort(key=lambda row: row[along[0]])
    return [(label, groups[parts]) for label, parts in zip(labels, kept, strict=True)]


def _is_scale(values: Sequence[Any]) -> bool:
    """Return whether swept values are distinct numbers, and so have places along an axis."""
    return all(type(each) in (int, float) for each in values) and len({*values}) == len(values)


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


def draw(panel: Panel, curves: Curves, x: str, y: str, titles: Titles) -> None:
    """Draw curves into a panel, with 95% bands if `x` is a swept number and else with error bars.

    Dashes and staggered hollow marks keep a curve visible where another lies on it.
    """
    first, count = curves[0][1], len(curves)
    values, is_swept = [row[x] for row in first], f"{x}_ci95_low" not in first[0]
    has_choices = is_swept and not _is_scale(values)
    has_bands = is_swept and not has_choices and len(values) > 1
    step = max(1, len(values) // _MARKS_PER_CURVE) if has_bands else 1
    for style, (label, rows) in enumerate(curves):
        colour = _COLOURS[style % len(_COLOURS)]
        side_by_side = np.arange(len(rows)) + 0.6 * ((style + 0.5) / count - 0.5)
        places = side_by_side if has_choices else _column(rows, x)
        panel.plot(
            places,
            means := _column(rows, y),
            color=colour,
            linewidth=1,
            linestyle="none" if has_choices else _DASHES[style % len(_DASHES)],
            marker=_MARKERS[style % len(_MARKERS)],
            markersize=4,
            markeredgewidth=0.8,
            markerfacecolor="none",
            markevery=(style * step // count, step),
            label=label,
        )
        ends = [_column(rows, y + end) for end in _ENDS]
        if has_bands:
            panel.fill_between(places, ends[0], ends[1], color=colour, alpha=0.2, lw=0)
        else:
            panel.vlines(places, ends[0], ends[1], color=colour)
        if not is_swept:
            left, right = (_column(rows, x + end) for end in _ENDS)
            panel.hlines(means, left, right, color=colour)
    ticks = _wrapped([row.get(_STEP) or value_title(row[x]) for row in first], 14)
    if has_choices:
        panel.set(xticks=range(len(values)), xticklabels=ticks, xlim=(-0.5, len(values) - 0.5))
    elif _STEP in first[0]:
        every = math.ceil(len(values) / _MAX_TIED_TICKS)
        panel.set_xticks(values[::every], ticks[::every])
    elif all(type(value) is int for value in values):
        panel.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    panel.set(xlabel=_wrapped([titles(x)], 50)[0], ylabel=_wrapped([titles(y)], 34)[0])
    panel.grid(alpha=0.3, linewidth=0.5)


def _column(rows: Sequence[Row], name: str) -> Floats:
    """Return one column of `rows` as numbers, with NaN where a value is missing."""
    return np.array([row[name] for row in rows], dtype=float)
