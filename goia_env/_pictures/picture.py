"""The picture of a frame: the map, the resource grids, and how the policy is doing."""

from pathlib import Path
from typing import Any, cast

import numpy as np
from matplotlib import style, ticker
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from goia_env._pictures.area import Map, nearest_cells
from goia_env._pictures.grids import Grids
from goia_env._pictures.parts import Box, add_axes, add_legend
from goia_env._pictures.scene import Scene
from goia_env._pictures.window import Picture, Window
from goia_env._scenario.fields import Scenario
from goia_env._support.text import plot_text

# Video codecs want multiples of 16.
_WIDTH_PX, _HEIGHT_PX, _FIELD_HEIGHT_PX, _CLASSES_HEIGHT_PX = 864, 480, 608, 48
_DPI, _PRINT_DPI = 100, 300
_LEFT_PX, _RIGHT_PX = 72, 842
_LONGEST_TITLE = 44
_STYLE: Any = [
    "default",
    {"font.size": 9, "axes.titlesize": 9, "legend.frameon": False, "pdf.fonttype": 42},
]


class Renderer:
    """Draws a scenario's frames as pictures of a map, the push and pull REs, and the score.

    It keeps no history, so one renderer can serve every environment of a batch.
    """

    def __init__(self, scenario: Scenario, title: str, field_range: tuple[float, float] | None):
        self._scenario = scenario
        self._window: Window | None = None
        with style.context(_STYLE):  # a user's own style must not change the picture
            height = _HEIGHT_PX if field_range is None else _FIELD_HEIGHT_PX
            extra = _CLASSES_HEIGHT_PX if scenario.ue_classes else 0
            self._figure = Figure((_WIDTH_PX / _DPI, (height + extra) / _DPI), _DPI)
            self._canvas = cast(Any, FigureCanvasAgg(self._figure))  # its methods have no types
            self._maps, self._grids = (
                self._map_beside_grids() if field_range is None else self._two_fields(*field_range)
            )
            if extra:
                keys = self._maps[0].class_keys()
                add_legend(self._figure, keys, Box(0, height, _WIDTH_PX, extra - 8), columns=4)
            self._add_text(_LEFT_PX, 24, size=12, weight="bold").set_text(_heading(title))
            self._counts = self._add_text(_LEFT_PX, 44, size=10)
            self._score = self._add_text(_RIGHT_PX, 24, size=12, ha="right")
            self._so_far = self._add_text(_RIGHT_PX, 44, size=10, ha="right")
            self._changing: list[Artist] = [self._counts, self._score, self._so_far]
            self._changing += [each for part in self._maps for each in part.changing]
            self._changing += self._grids.changing
            self._set_animated(True)
            self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(self._figure.bbox)

    def _map_beside_grids(self) -> tuple[list[Map], Grids]:
        """Lay out one map with the push and pull RE grids beside it, and return ([map], grids)."""
        figure, scenario = self._figure, self._scenario
        area = Map(scenario, add_axes(figure, Box(_LEFT_PX, 58, 360, 336)))
        add_legend(
            figure, keys := area.keys(), Box(0, 440, 484, 40), 5 if len(keys) in (5, 9) else 4
        )
        share = scenario.push_slots / (scenario.push_slots + scenario.pull_slots)
        push_height = 244 * min(max(share, 0.25), 0.75)
        push = add_axes(figure, Box(518, 84, 324, push_height))
        pull = add_axes(figure, Box(518, 150 + push_height, 324, 244 - push_height))
        pull.set_xlabel("resource block")
        grids = Grids(scenario, push, pull)
        add_legend(figure, grids.keys(), Box(470, 440, 362, 40), columns=4)
        return [area], grids

    def _two_fields(self, low: float, high: float) -> tuple[list[Map], Grids]:
        """Lay out maps of the sensed field and of the digital twin's copy, above the RE grids.

        The colours span the values from `low` to `high`. Returns the two maps and the grids.
        """
        figure, scenario, lefts = self._figure, self._scenario, (_LEFT_PX, 430)
        true_axes, twin_axes = (add_axes(figure, Box(left, 76, 336, 336)) for left in lefts)
        maps = [Map(scenario, true_axes), Map(scenario, twin_axes, only="delivered")]
        true_axes.set_title("The true field", loc="left")
        twin_axes.set_title("The twin, after this frame's deliveries", loc="left")
        twin_axes.set(ylabel="", yticklabels=[])
        colours, _ = (each.scale_field(low, high) for each in maps)
        bar = add_axes(figure, Box(782, 84, 12, 320))
        figure.colorbar(colours, bar, ticks=ticker.MaxNLocator(6), format="{x:g}", label="field")
        bar.minorticks_off()
        add_legend(figure, keys := maps[0].keys(), Box(0, 456, _WIDTH_PX, 24), len(keys))
        grids = Grids(scenario, *(add_axes(figure, Box(left, 506, 336, 40)) for left in lefts))
        for axes in figure.axes[-2:]:
            axes.tick_params(labelsize=8)
        figure.axes[-1].set_ylabel("")
        add_legend(figure, keys := grids.keys(), Box(0, 574, _WIDTH_PX, 28), len(keys))
        return maps, grids

    def _add_text(self, left_px: int, baseline_px: int, **looks: Any) -> Text:
        width, height = self._figure.bbox.size
        return self._figure.text(left_px / width, 1 - baseline_px / height, "", **looks)

    def _set_animated(self, animated: bool) -> None:
        """Set whether a full redraw skips the artists that change from frame to frame."""
        for artist in self._changing:
            artist.set_animated(animated)

    def draw(self, scene: Scene) -> Picture:
        """Draw a frame, and return it as a new RGB array, (height, width, 3)."""
        for area in self._maps:
            area.show(scene.outcome, scene.fixes_m, scene.twin_places_m)
        if scene.fields is not None:
            cells = nearest_cells(scene.places_m, self._scenario)
            for area, values in zip(self._maps, scene.fields, strict=True):
                area.show_field(cells, values)
        self._grids.show(scene.outcome, scene.copies)
        self._counts.set_text(scene.counts)
        self._score.set_text(scene.score)
        self._so_far.set_text(scene.so_far)
        self._canvas.restore_region(self._background)
        for artist in self._changing:
            self._figure.draw_artist(artist)
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()

    def save(self, file: Path) -> None:
        """Save the last picture drawn to `file` at 300 dpi, in the format that its suffix names."""
        self._set_animated(False)
        try:
            with style.context(_STYLE):
                self._figure.savefig(file, dpi=_PRINT_DPI)
        finally:
            self._set_animated(True)

    def show_in_window(self, picture: Picture, fps: float) -> None:
        """Show the picture for 1 / fps seconds. Without a display, return at once."""
        if self._window is None:
            self._window = Window(picture, _DPI)
        self._window.show(picture, 1 / fps)

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None


def _heading(title: str) -> str:
    """Return `title` escaped for Matplotlib, with "…" for its middle if over 44 characters long."""
    half = _LONGEST_TITLE // 2
    return plot_text(title if len(title) <= _LONGEST_TITLE else f"{title[:half]}…{title[-half:]}")
