"""The picture of a frame: the map, the resource grid and the reward."""

import contextlib
from typing import Any, cast

import numpy as np
from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from goia_env._compiled.jit import Ints
from goia_env._models.interface import Outcome
from goia_env._scenario.fields import Scenario
from goia_env.phy._geometry import ap_positions

Picture = NDArray[np.uint8]

_WIDTH_PX, _HEIGHT_PX, _DPI = 864, 480, 100  # video codecs want multiples of 16
_MIN_OUTLINED_CELL_PX = 5
# Okabe and Ito's colours, which stay apart under colour blindness.
_GREY, _RED, _AMBER, _BLUE, _SKY = "#a6a6a6", "#d55e00", "#f0c030", "#0072b2", "#56b4e9"
_IDLE = "#e8e8e8"
_PUSH_COLOURS = (_IDLE, _AMBER, _RED)  # for none, one and several UEs on the RE
_PULL_COLOURS = (_IDLE, _BLUE, _SKY)  # two shades, so that neighbouring grants stay apart
_STYLE: Any = ["default", {"font.size": 9, "axes.titlesize": 9, "legend.frameon": False}]


class Renderer:
    """Draws the frames of one scenario. It keeps no history, so it can serve a whole batch."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._window: _Window | None = None
        with style.context(_STYLE):  # a user's own style must not change the picture
            self._figure = Figure((_WIDTH_PX / _DPI, _HEIGHT_PX / _DPI), _DPI)
            self._canvas = cast(Any, FigureCanvasAgg(self._figure))  # its methods have no types
            self._changing: list[Artist] = []
            self._add_map()
            self._add_grids()
            self._heading = self._figure.text(0.075, 0.945, "", size=12)
            self._summary = self._figure.text(0.6, 0.945, "", size=12)
            self._changing += [self._heading, self._summary]
            for artist in self._changing:
                artist.set_animated(True)
            self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(self._figure.bbox)

    def draw(self, outcome: Outcome, frames_played: int, reward_so_far: float) -> Picture:
        """A new RGB array, (height, width, 3)."""
        scenario = self._scenario
        fates = outcome.attempted.astype(np.int64) + outcome.heard + outcome.scheduled
        for fate, markers in enumerate(self._ues):
            markers.set_data(*outcome.positions_m[fates == fate].T)
        used = outcome.push_res[outcome.push_res >= 0]
        occupants = np.bincount(used, minlength=scenario.num_push_res)
        self._push.set_data(self._cells(_PUSH_COLOURS, np.minimum(occupants, 2)))
        holders = outcome.allocation
        grant_number = np.cumsum(np.diff(holders, prepend=holders[0]) != 0)
        self._pull.set_data(self._cells(_PULL_COLOURS, (holders >= 0) * (1 + grant_number % 2)))
        self._heading.set_text(
            f"Frame {frames_played}: {outcome.attempted.sum()} pushed, "
            f"{outcome.heard.sum()} heard, {outcome.scheduled.sum()} delivered"
        )
        self._summary.set_text(f"Reward so far {reward_so_far:.2f}")
        self._canvas.restore_region(self._background)
        for artist in self._changing:
            self._figure.draw_artist(artist)
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()

    def show_in_window(self, picture: Picture, fps: float) -> None:
        """Show the picture for 1 / fps seconds. Without a display, return at once."""
        if self._window is None:
            self._window = _Window(picture)
        self._window.show(picture, 1 / fps)

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def _cells(self, colours: tuple[str, ...], choices: Ints) -> NDArray[np.float32]:
        """A row for each slot: REs are numbered frequency first."""
        palette = np.array([to_rgb(colour) for colour in colours], np.float32)
        return palette[choices.reshape(-1, self._scenario.num_rbs)]

    def _add_map(self) -> None:
        scenario = self._scenario
        axes = self._figure.add_axes((0.085, 0.17, 0.74 * _HEIGHT_PX / _WIDTH_PX, 0.74))
        aps = ap_positions(scenario)
        half = scenario.area_side_m / 2
        reach = 1.05 * max(half, np.abs(aps).max())  # an AP may stand outside the area
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="x (m)", ylabel="y (m)")
        axes.locator_params(nbins=5)
        axes.ticklabel_format(scilimits=(-3, 4))
        axes.fill([-half, half, half, -half], [-half, -half, half, half], color="#f7f7f7")
        crowding = np.clip((100 / scenario.num_ues) ** 0.35, 0.25, 1)
        lost = "not chosen" if scenario.push == "oracle" else "collided"
        self._ues = [
            axes.plot([], [], marker, color=colour, markersize=size, mew=0, label=label)[0]
            for label, marker, colour, size in (
                ("silent", "o", _GREY, 4.5 * crowding),
                (lost, "X", _RED, 9 * max(crowding, 0.5)),
                ("heard only", "D", _AMBER, 7 * max(crowding, 0.7)),
                ("delivered", "o", _BLUE, 9 * max(crowding, 0.8)),
            )
        ]
        ap_size = 10 if scenario.num_aps <= 32 else 5
        shown = [*self._ues, *axes.plot(*aps.T, "k^", markersize=ap_size, label="AP")]
        keys = [
            Line2D([], [], ls="", marker=line.get_marker(), color=line.get_color(), mew=0, ms=7)
            for line in shown
        ]
        self._add_legend(keys, [str(line.get_label()) for line in shown], centre=0.28)
        self._changing += shown

    def _add_grids(self) -> None:
        scenario = self._scenario
        push_share = np.clip(
            scenario.push_slots / (scenario.push_slots + scenario.pull_slots), 0.25, 0.75
        )
        push_height, pull_height = 0.54 * push_share, 0.54 * (1 - push_share)
        push = self._figure.add_axes((0.6, 0.86 - push_height, 0.375, push_height))
        pull = self._figure.add_axes((0.6, 0.17, 0.375, pull_height), xlabel="resource block")
        self._push = self._add_grid(push, f"Push, P = {scenario.num_push_res}", scenario.push_slots)
        self._pull = self._add_grid(pull, f"Pull, Q = {scenario.num_pull_res}", scenario.pull_slots)
        keys = [Patch(color=colour) for colour in _PUSH_COLOURS]
        shades = tuple(Patch(color=colour) for colour in _PULL_COLOURS[1:])
        labels = ["idle", "singleton", "collided", "scheduled"]
        self._add_legend([*keys, shades], labels, centre=0.78)

    def _add_grid(self, axes: Axes, title: str, slots: int) -> Any:
        blocks = self._scenario.num_rbs
        box = axes.get_window_extent()
        # Cells under a pixel are blended, so that none is skipped.
        blend = blocks > box.width or slots > box.height
        image = axes.imshow(
            np.zeros((slots, blocks, 3)),
            aspect="auto",
            interpolation="hanning" if blend else "nearest",
        )
        axes.set_title(title, loc="left")
        axes.set_ylabel("slot")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.spines[:].set_visible(False)
        self._changing.append(image)
        for cells, length_px, add_lines, across in (
            (blocks, box.width, axes.vlines, slots),
            (slots, box.height, axes.hlines, blocks),
        ):
            if length_px / cells >= _MIN_OUTLINED_CELL_PX:
                edges = np.arange(1, cells) - 0.5
                self._changing.append(add_lines(edges, -0.5, across - 0.5, "white", lw=0.72))
        return image

    def _add_legend(self, keys: list[Any], labels: list[str], centre: float) -> None:
        self._figure.legend(
            keys,
            labels,
            loc="center",
            bbox_to_anchor=(centre, 0.04),
            ncols=len(keys),
            handlelength=1,
            handletextpad=0.4,
            columnspacing=1.2,
            handler_map={tuple: HandlerTuple(ndivide=None, pad=0)},
        )


class _Window:
    """A window of whichever toolkit matplotlib finds, until the user closes it."""

    def __init__(self, picture: Picture) -> None:
        from matplotlib import pyplot

        self._pyplot = pyplot
        self._figure: Any = None
        with contextlib.suppress(ImportError):  # a chosen backend that has no display
            self._figure = pyplot.figure(figsize=(_WIDTH_PX / _DPI, _HEIGHT_PX / _DPI), dpi=_DPI)
        if self._figure is None or self._figure.canvas.required_interactive_framework is None:
            self.close()
            return
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow(picture)
        self._figure.canvas.manager.set_window_title("goia-env")
        self._figure.show()

    def show(self, picture: Picture, seconds: float) -> None:
        if self._figure is not None and self._pyplot.fignum_exists(self._figure.number):
            self._image.set_data(picture)
            self._figure.canvas.draw_idle()
            self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        if self._figure is not None:
            self._pyplot.close(self._figure)
            self._figure = None
