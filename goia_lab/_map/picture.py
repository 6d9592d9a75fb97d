"""Draws metrics as heat maps of the area, a panel for each, with the APs and any obstacles."""

import io
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import PercentFormatter

from goia_env import phy
from goia_env._internal import plot_text
from goia_lab._map.tally import Layer, Map

_STYLE: Any = ["default", {"font.size": 9, "axes.titlesize": 9, "pdf.fonttype": 42}]
_NO_CASES, _OBSTACLE = "#d9d9d9", "#595959"
_AP: dict[str, Any] = {"marker": "^", "mfc": "white", "mec": "black", "ms": 7, "ls": ""}
_RACK: dict[str, Any] = {"facecolor": _OBSTACLE, "edgecolor": "black", "linewidth": 0.5}
_LONG_SIDE_INCHES, _SHORT_SIDE_INCHES = 4.6, 1.3


def draw(area_map: Map, heading: str, file_format: str) -> bytes:
    """Draw a heat map of each metric under `heading`, and return the PNG, PDF or SVG bytes."""
    aps = phy.ap_positions(area_map.scenario)
    half = np.divide(area_map.scenario.area_size_m, 2)
    reach = np.maximum(half, np.abs(aps).max(axis=0) + 0.03 * half.max())  # an AP may be outside
    reach = np.maximum(reach, reach.max() * _SHORT_SIDE_INCHES / _LONG_SIDE_INCHES)
    # Wide areas are stacked, and the others stand side by side.
    count, is_wide = len(area_map.layers), reach[0] > 1.4 * reach[1]
    width, height = reach / reach.max() * (_LONG_SIDE_INCHES if is_wide or count == 1 else 3.0)
    columns = 1 + (count > 4) if is_wide else min(count, 3)
    rows = -(-count // columns)
    with style.context(_STYLE):
        size = max(columns * (width + 1.5), 5.0), rows * (height + 0.75) + 0.7
        figure = Figure(size, layout="compressed")
        for place, layer in enumerate(area_map.layers, start=1):
            axes = figure.add_subplot(rows, columns, place)
            _draw_layer(axes, layer, area_map)
            axes.plot(*aps.T, **_AP, clip_on=False)
            axes.set(xlim=(-reach[0], reach[0]), ylim=(-reach[1], reach[1]), aspect="equal")
        figure.suptitle(plot_text(heading), fontsize=10, wrap=True)
        figure.legend(
            handles=_legend_handles(area_map), loc="outside lower center", ncols=4, frameon=False
        )
        figure.savefig(content := io.BytesIO(), format=file_format, dpi=170, bbox_inches="tight")
    return content.getvalue()


def _draw_layer(axes: Axes, layer: Layer, area_map: Map) -> None:
    """Draw one metric's heat map of the area into `axes`, with a colour bar and any obstacles."""
    x, y = np.divide(area_map.scenario.area_size_m, 2)
    shown: dict[str, Any] = {"origin": "lower", "extent": (-x, x, -y, y), "interpolation": "none"}
    axes.add_patch(Rectangle((-x, -y), 2 * x, 2 * y, color=_NO_CASES, linewidth=0, zorder=-1))
    values = layer.values
    highest = values[np.isfinite(values)].max(initial=0.0) or 1.0
    colours = "YlOrRd" if layer.quotient.is_fault else "viridis"
    image = axes.imshow(values.T, cmap=colours, vmin=0, vmax=highest, **shown)
    ticks = PercentFormatter(1) if layer.kind == "share" else None
    axes.figure.colorbar(image, ax=axes, format=ticks, aspect=15)
    if area_map.scenario.site is not None:
        site = area_map.scenario.site.contents
        obstacles = np.zeros((*site.free.T.shape, 4))
        obstacles[~site.free.T] = to_rgba(_OBSTACLE)
        axes.imshow(obstacles, **shown)
        for x0, x1, y0, y1, _ in site.racks:
            axes.add_patch(Rectangle((x0, y0), x1 - x0, y1 - y0, **_RACK))
    axes.set(title=plot_text(layer.title), xlabel="x (m)", ylabel="y (m)")


def _legend_handles(area_map: Map) -> list[Any]:
    """Return a heat map's legend entries: APs, any obstacles, and cells that have no data."""
    keys: list[Any] = [Line2D([], [], **_AP, label="AP")]
    site = None if area_map.scenario.site is None else area_map.scenario.site.contents
    if site is not None and (len(site.racks) or not site.free.all()):
        keys.append(Patch(**_RACK, label="rack" if len(site.racks) else "no path to any AP"))
    return [*keys, Patch(color=_NO_CASES, label="no cases")]
