"""The area from above: its APs and racks, the UEs by outcome, and a field."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from goia_env._compiled.jit import Floats
from goia_env._models.accounting import accounting
from goia_env._models.interface import Outcome
from goia_env._pictures.parts import AMBER, BLUE, GREY, PURPLE, RED
from goia_env._scenario.fields import Scenario
from goia_env._support.text import plot_text
from goia_env.phy._geometry import ap_positions
from goia_env.phy._localization import makes_a_fix
from goia_env.phy._rate import loses_weak_pushes

_FLOOR, _RACK = "#f7f7f7", "#c9bfae"
# What becomes of a UE: its marker, colour and size, and how far a crowd may shrink that.
_FATES = {
    "silent": ("o", GREY, 5.5, 0.25),
    "collided": ("X", RED, 10, 0.5),
    "heard only": ("D", AMBER, 7.5, 0.7),
    "delivered": ("o", BLUE, 10, 0.8),
    "missed its target": ("s", PURPLE, 8.5, 0.8),
}
_USUAL_TWIN_ERROR_M = 1.0
_CLASS_MARKERS = "osDvPX*h"  # where there are classes, the colour alone tells the outcome
_LONGEST_CLASS_NAME = 20
# Purple to green, which no marker uses. A few steps read as contours, and keep a GIF small.
_FIELD_COLOURS = ListedColormap(colormaps["PRGn"](np.linspace(0.1, 0.9, 21)))


class Map:
    """A map of the area with its APs and obstacles, and each UE marked by its outcome in a frame.

    `only` limits the UEs to one outcome, such as "delivered". `changing` lists the Matplotlib
    artists to redraw for each frame.
    """

    def __init__(self, scenario: Scenario, axes: Axes, only: str | None = None) -> None:
        self._scenario, self._axes = scenario, axes
        aps = ap_positions(scenario)
        half = np.divide(scenario.area_size_m, 2)
        reach = 1.05 * np.maximum(half, np.abs(aps).max(axis=0))  # an AP may stand outside
        x, y = np.maximum(reach, reach.max() / 4)
        axes.set(xlim=(-x, x), ylim=(-y, y), aspect="equal", xlabel="x (m)", ylabel="y (m)")
        axes.locator_params(nbins=5)
        axes.ticklabel_format(scilimits=(-3, 4))
        self._floor = axes.add_patch(
            Rectangle(tuple(-half), *scenario.area_size_m, color=_FLOOR, lw=0)
        )
        self._cells = PolyCollection([], cmap=_FIELD_COLOURS, edgecolors="white", linewidths=0.3)
        axes.add_collection(self._cells, autolim=False).set_clip_path(self._floor)
        self._obstacles = self._add_obstacles()
        # Without classes, all UEs go by the name "".
        self._classes: dict[str, Any] = {each.name: each.ues for each in scenario.classes()}
        self._classes = self._classes or {"": slice(None)}
        self._ues = {
            (fate, name): self._add_markers(fate, marker if name else None)
            for fate in ([only] if only else _FATES)
            for name, marker in zip(self._classes, _CLASS_MARKERS, strict=False)
        }
        is_fleet = scenario.voi_model == "position"
        # To scale, the twin's errors would be smaller than a marker.
        self._magnification = max(round(max(scenario.area_size_m) / _USUAL_TWIN_ERROR_M / 20), 1)
        self._errors = LineCollection([], colors="black", linewidths=0.9, visible=is_fleet)
        axes.add_collection(self._errors, autolim=False)
        shows_fixes = makes_a_fix(scenario) and only is None and not is_fleet
        (self._fixes,) = axes.plot([], [], "k+", markersize=5, mew=1, visible=shows_fixes)
        (self._aps,) = axes.plot(*aps.T, "k^", markersize=9 if scenario.num_aps <= 32 else 5)
        self.changing: list[Artist] = [self._cells, *self._obstacles, *self._ues.values()]
        self.changing += [self._errors, self._fixes, self._aps]

    def _add_markers(self, fate: str, class_marker: str | None) -> Line2D:
        marker, colour, size, least = _FATES[fate]
        crowding = np.clip((100 / self._scenario.num_ues) ** 0.35, least, 1)
        if self._scenario.voi_model == "field" and fate == "silent":
            colour = "#555555"  # grey would vanish in the field's colours
        style = {"color": colour, "markersize": size * crowding, "mec": "white", "mew": 0.5}
        return self._axes.plot([], [], class_marker or marker, **style)[0]

    def _add_obstacles(self) -> list[Artist]:
        """Draw the racks of the scenario's `site`, or if none, the cells that UEs cannot enter.

        Returns the artists drawn, which are none without a site.
        """
        if self._scenario.site is None:
            return []
        site = self._scenario.site.contents
        boxes = site.racks[:, :4]
        if not len(boxes):
            sides = np.array(self._scenario.area_size_m)
            cell = sides / site.free.shape
            x, y = (np.argwhere(~site.free) * cell - sides / 2).T
            boxes = np.column_stack([x, x + cell[0], y, y + cell[1]])
        if not len(boxes):
            return []
        corners = boxes[:, [[0, 2], [1, 2], [1, 3], [0, 3]]]
        obstacles = PolyCollection(list(corners), color=_RACK, linewidths=0.3)
        return [self._axes.add_collection(obstacles, autolim=False)]

    def keys(self) -> dict[str, Any]:
        """Return Matplotlib legend handles, by label, for the UEs' outcomes and the map's marks."""
        scenario, first = self._scenario, next(iter(self._classes))
        lost = "not heard" if loses_weak_pushes(scenario) else "collided"
        names = {"collided": "not chosen" if scenario.push == "oracle" else lost}
        if scenario.has_direct_grants:
            names["missed its target"] = "missed, or no data"
        fates = list(_FATES) if accounting(scenario) == "verified" else list(_FATES)[:-1]
        keys: dict[str, Any] = {}
        for fate in fates if scenario.push_slots else [fates[0], *fates[3:]]:
            line = self._ues[fate, first]
            keys[names.get(fate, fate)] = Patch(color=line.get_color()) if first else _key(line)
        keys["AP"] = _key(self._aps)
        if self._fixes.get_visible():
            keys["fix"] = _key(self._fixes)
        if self._errors.get_visible():
            scale = f", ×{self._magnification}" if self._magnification > 1 else ""
            keys[f"to twin{scale}"] = Line2D([], [], color="black", lw=0.9)
        if scenario.site is not None and self._obstacles:
            keys["rack" if len(scenario.site.contents.racks) else "no place"] = Patch(color=_RACK)
        return keys

    def class_keys(self) -> dict[str, Any]:
        """Return a Matplotlib legend handle for each of the scenario's `ue_classes`, by label."""
        labels = [_shortened(name) for name in self._classes if name]
        if len(set(labels)) < len(labels):
            labels = [f"{place}: {label}" for place, label in enumerate(labels, 1)]
        return {
            plot_text(label): Line2D([], [], ls="", marker=marker, color="black", mfc="none", ms=7)
            for label, marker in zip(labels, _CLASS_MARKERS, strict=False)
        }

    def show(self, outcome: Outcome, fixes_m: Floats, twin_places_m: Floats | None) -> None:
        """Mark each UE by its `outcome` in a frame, such as silent, collided or delivered.

        `fixes_m` (U, 2) are the estimated positions, drawn for scheduled UEs if the map shows them.
        If `twin_places_m` (U, 2) is given, a magnified line points from each UE to where the
        digital twin has it.
        """
        if twin_places_m is not None:
            errors = self._magnification * (twin_places_m - outcome.positions_m)
            lines = np.stack([outcome.positions_m, outcome.positions_m + errors], axis=1)
            self._errors.set_segments(list(lines))
        delivered = outcome.delivered
        fates = {
            "silent": ~outcome.attempted & ~outcome.scheduled,
            "collided": outcome.attempted & ~outcome.heard & ~outcome.scheduled,
            "heard only": outcome.heard & ~outcome.scheduled,
            "delivered": delivered,
            "missed its target": outcome.scheduled & ~delivered,
        }
        for (fate, name), markers in self._ues.items():
            own = self._classes[name]
            markers.set_data(*outcome.positions_m[own][fates[fate][own]].T)
        self._fixes.set_data(*fixes_m[outcome.scheduled].T)

    def scale_field(self, low: float, high: float) -> PolyCollection:
        """Make the sensed field's colours span `low` to `high`. Return a colour bar's mappable."""
        edges = np.linspace(low, high, _FIELD_COLOURS.N + 1)
        self._cells.set_norm(BoundaryNorm(edges, _FIELD_COLOURS.N, clip=True))
        return self._cells

    def show_field(self, cells: list[Floats], values: Floats) -> None:
        self._cells.set_verts(cells)
        self._cells.set_array(values)


def nearest_cells(places_m: Floats, scenario: Scenario) -> list[Floats]:
    """Return the corners of each place's Voronoi cell: the region that is nearest to it."""
    from scipy.spatial import Voronoi

    far = 10 * max(scenario.area_size_m) * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    diagram = Voronoi(np.vstack([places_m, far]))  # the far points close every region
    regions = diagram.point_region[: len(places_m)]
    return [diagram.vertices[diagram.regions[region]] for region in regions]


def _key(line: Line2D) -> Line2D:
    """Return a legend's handle with the marker and the colour of `line`."""
    return Line2D([], [], ls="", marker=line.get_marker(), color=line.get_color(), ms=6.5)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_CLASS_NAME else f"{name[: _LONGEST_CLASS_NAME - 1]}…"
