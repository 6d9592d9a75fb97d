"""The picture of a frame: the map, the resource grid and the reward."""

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

from goia_env._compiled.jit import Floats, Ints
from goia_env._envs.window import Picture, Window
from goia_env._models.interface import Outcome
from goia_env._scenario.fields import Scenario
from goia_env.phy._geometry import ap_positions
from goia_env.phy._localization import makes_a_fix

_WIDTH_PX, _HEIGHT_PX, _DPI = 864, 480, 100  # video codecs want multiples of 16
_MIN_OUTLINED_CELL_PX = 5
# Okabe and Ito's colours, which stay apart under colour blindness.
_GREY, _RED, _AMBER, _BLUE, _SKY = "#a6a6a6", "#d55e00", "#f0c030", "#0072b2", "#56b4e9"
_IDLE = "#e8e8e8"
_GREEN, _PURPLE, _STRAW, _MINT = "#009e73", "#cc79a7", "#f8e9b0", "#a8dccb"
_PUSH_COLOURS = {
    "idle": _IDLE,
    "singleton": _AMBER,
    "collided": _RED,
    "recovered": _GREEN,  # decoded although it collided: by capture, or after cancellations
    "spare copy": _STRAW,  # alone on its RE, of a UE that was decoded on another
    "cancelled": _MINT,  # a collision whose UEs were all decoded elsewhere
}
_PULL_COLOURS = (_IDLE, _BLUE, _SKY)  # two shades, so that neighbouring grants stay apart
_STYLE: Any = ["default", {"font.size": 9, "axes.titlesize": 9, "legend.frameon": False}]


class Renderer:
    """Draws the frames of one scenario. It keeps no history, so it can serve a whole batch."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._window: Window | None = None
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

    def draw(
        self,
        outcome: Outcome,
        fixes_m: Floats,
        copies: Ints,
        frames_played: int,
        reward_so_far: float,
    ) -> Picture:
        """A new RGB array, (height, width, 3). `copies` (U, D) has each UE's push REs, or -1."""
        fates = outcome.attempted.astype(np.int64) + outcome.heard + outcome.scheduled
        fates += outcome.scheduled > outcome.delivered
        for fate, markers in enumerate(self._ues):
            markers.set_data(*outcome.positions_m[fates == fate].T)
        self._fixes.set_data(*fixes_m[outcome.scheduled].T)
        self._push.set_data(
            self._cells(tuple(_PUSH_COLOURS.values()), self._push_kinds(outcome, copies))
        )
        holders = outcome.allocation
        grant_number = np.cumsum(np.diff(holders, prepend=holders[0]) != 0)
        self._pull.set_data(self._cells(_PULL_COLOURS, (holders >= 0) * (1 + grant_number % 2)))
        self._heading.set_text(
            f"Frame {frames_played}: {outcome.attempted.sum()} pushed, "
            f"{outcome.heard.sum()} heard, {outcome.delivered.sum()} delivered"
        )
        self._summary.set_text(f"Reward so far {reward_so_far:.2f}")
        self._canvas.restore_region(self._background)
        for artist in self._changing:
            self._figure.draw_artist(artist)
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()

    def show_in_window(self, picture: Picture, fps: float) -> None:
        """Show the picture for 1 / fps seconds. Without a display, return at once."""
        if self._window is None:
            self._window = Window(picture, _DPI)
        self._window.show(picture, 1 / fps)

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def _push_kinds(self, outcome: Outcome, copies: Ints) -> Ints:
        """For each push RE, its place in `_PUSH_COLOURS`."""
        sent, lost, decoded = (
            np.bincount(res[res >= 0], minlength=self._scenario.num_push_res)
            for res in (copies, copies[~outcome.heard], outcome.push_res[outcome.heard])
        )
        tests = sent == 0, decoded * sent == 1, decoded > 0, lost > 0, sent == 1
        return np.select(tests, (0, 1, 3, 2, 4), 5)

    def _cells(self, colours: tuple[str, ...], choices: Ints) -> NDArray[np.float32]:
        """A row for each slot: REs are numbered frequency first."""
        palette = np.array([to_rgb(colour) for colour in colours], np.float32)
        return palette[choices.reshape(-1, self._scenario.num_rbs)]

    def _add_map(self) -> None:
        scenario = self._scenario
        axes = self._figure.add_axes((0.085, 0.17, 0.74 * _HEIGHT_PX / _WIDTH_PX, 0.74))
        aps = ap_positions(scenario)
        half = np.divide(scenario.area_size_m, 2)
        reach = 1.05 * np.maximum(half, np.abs(aps).max(axis=0))  # an AP may stand outside
        x, y = np.maximum(reach, reach.max() / 4)
        axes.set(xlim=(-x, x), ylim=(-y, y), aspect="equal", xlabel="x (m)", ylabel="y (m)")
        axes.locator_params(nbins=5)
        axes.ticklabel_format(scilimits=(-3, 4))
        axes.fill(
            half[0] * np.array([-1, 1, 1, -1]), half[1] * np.array([-1, -1, 1, 1]), color="#f7f7f7"
        )
        crowding = np.clip((100 / scenario.num_ues) ** 0.35, 0.25, 1)
        lost = "not chosen" if scenario.push == "oracle" else "collided"
        self._ues = [
            axes.plot([], [], marker, color=colour, markersize=size, mew=0, label=label)[0]
            for label, marker, colour, size in (
                ("silent", "o", _GREY, 4.5 * crowding),
                (lost, "X", _RED, 9 * max(crowding, 0.5)),
                ("heard only", "D", _AMBER, 7 * max(crowding, 0.7)),
                ("delivered", "o", _BLUE, 9 * max(crowding, 0.8)),
                ("missed its target", "s", _PURPLE, 8 * max(crowding, 0.8)),
            )
        ]
        (self._fixes,) = axes.plot([], [], "k+", markersize=5, mew=1, label="fix")
        ap_size = 10 if scenario.num_aps <= 32 else 5
        shown = self._ues[: 5 if scenario.delivery == "verified" else 4]
        shown += axes.plot(*aps.T, "k^", markersize=ap_size, label="AP")
        shown += [self._fixes] * makes_a_fix(scenario)
        keys = [
            Line2D(
                [],
                [],
                ls="",
                marker=line.get_marker(),
                color=line.get_color(),
                mew=line.get_markeredgewidth(),
                ms=7,
            )
            for line in shown
        ]
        self._add_legend(
            keys,
            [str(line.get_label()) for line in shown],
            centre=0.28,
            columns=5 if len(keys) == 5 else 4,
        )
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
        kinds = list(_PUSH_COLOURS)[: {"capture": 4, "irsa": 6}.get(scenario.push, 3)]
        keys = [Patch(color=_PUSH_COLOURS[kind]) for kind in kinds]
        shades = tuple(Patch(color=colour) for colour in _PULL_COLOURS[1:])
        labels = [
            kind.replace("recovered", "captured") if scenario.push == "capture" else kind
            for kind in kinds
        ]
        labels.append("scheduled")
        self._add_legend([*keys, shades], labels, centre=0.765, columns=4)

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

    def _add_legend(self, keys: list[Any], labels: list[str], centre: float, columns: int) -> None:
        self._figure.legend(
            keys,
            labels,
            loc="center",
            bbox_to_anchor=(centre, 0.04),
            ncols=columns,
            labelspacing=0.2,
            handlelength=1,
            handletextpad=0.4,
            columnspacing=1.2,
            handler_map={tuple: HandlerTuple(ndivide=None, pad=0)},
        )
