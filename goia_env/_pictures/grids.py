"""The resource elements of the push and of the pull, as two grids."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from goia_env._compiled.jit import Ints
from goia_env._models.interface import Outcome
from goia_env._pictures.parts import AMBER, BLUE, GREEN, IDLE, MINT, PURPLE, RED, SKY, STRAW
from goia_env._scenario.fields import Scenario

_MIN_OUTLINED_CELL_PX = 5
_PUSH_COLOURS = {
    "idle": IDLE,
    "singleton": AMBER,
    "collided": RED,
    "recovered": GREEN,  # decoded although it collided: by capture, or after cancellations
    "spare copy": STRAW,  # alone on its RE, of a UE that was decoded on another
    "cancelled": MINT,  # a collision whose UEs were all decoded elsewhere
    "polled": PURPLE,  # used by the UE that it was given to
}
_PULL_COLOURS = (IDLE, BLUE, SKY)  # two shades, so that neighbouring grants stay apart


class Grids:
    """The push REs and the pull REs of a frame, each drawn as a grid of slots and resource blocks.

    `changing` lists the artists that `show` changes, and those that lie above them.
    """

    def __init__(self, scenario: Scenario, push: Axes, pull: Axes) -> None:
        self._scenario = scenario
        self.changing: list[Artist] = []
        polled = f", of which {scenario.polled_res} polled" if scenario.polled_res else ""
        title = f"Push, P = {scenario.num_push_res}{polled}"
        self._push = (
            self._add_grid(push, title, scenario.push_slots) if scenario.push_slots else None
        )
        if self._push is None:
            push.set_title("No push", loc="left")
            push.set_axis_off()
        self._pull = self._add_grid(pull, f"Pull, Q = {scenario.num_pull_res}", scenario.pull_slots)

    def keys(self) -> dict[str, Any]:
        """Return Matplotlib legend handles, by label, for the colours of the push and pull REs."""
        push = self._scenario.push
        kinds = list(_PUSH_COLOURS)[: {"capture": 4, "irsa": 6}.get(push, 3)]
        if not self._scenario.push_slots:
            kinds = ["idle"]
        if self._scenario.polled_res:
            kinds = [*(kinds if self._scenario.num_contended_res else ["idle"]), "polled"]
        names = {"recovered": "captured"} if push == "capture" else {}
        keys = {names.get(kind, kind): Patch(color=_PUSH_COLOURS[kind]) for kind in kinds}
        return keys | {"scheduled": tuple(Patch(color=colour) for colour in _PULL_COLOURS[1:])}

    def show(self, outcome: Outcome, copies: Ints) -> None:
        """Colour each RE by its use in a frame. `copies` (U, D) has each UE's push REs, or -1."""
        if self._push is not None:
            kinds = self._push_kinds(outcome, copies)
            self._push.set_data(self._cells(tuple(_PUSH_COLOURS.values()), kinds))
        holders = outcome.allocation
        grant_number = np.cumsum(np.diff(holders, prepend=holders[0]) != 0)
        shades = np.where(holders >= 0, 1 + grant_number % 2, 0)
        self._pull.set_data(self._cells(_PULL_COLOURS, shades))

    def _push_kinds(self, outcome: Outcome, copies: Ints) -> Ints:
        """Return each push RE's use (idle, collided, ...) as an index into `_PUSH_COLOURS`, (P,).

        `copies` (U, D) holds the push REs on which each UE sent, padded with -1.
        """
        sent, lost, decoded = (
            np.bincount(res[res >= 0], minlength=self._scenario.num_push_res)
            for res in (copies, copies[~outcome.heard], outcome.push_res[outcome.heard])
        )
        first_that_holds = {
            "idle": sent == 0,
            "polled": np.arange(len(sent)) >= self._scenario.num_contended_res,
            "singleton": (sent == 1) & (decoded + lost > 0),  # though it may be too weak to hear
            "recovered": decoded > 0,
            "collided": lost > 0,
            "spare copy": sent == 1,
            "cancelled": sent > 1,
        }
        kinds = list(_PUSH_COLOURS)
        return np.select(list(first_that_holds.values()), list(map(kinds.index, first_that_holds)))

    def _cells(self, colours: tuple[str, ...], choices: Ints) -> NDArray[np.float32]:
        """Return an RGB image, (slots, resource blocks, 3), with RE i in `colours[choices[i]]`."""
        palette = np.array([to_rgb(colour) for colour in colours], np.float32)
        return palette[choices.reshape(-1, self._scenario.num_rbs)]

    def _add_grid(self, axes: Axes, title: str, slots: int) -> Any:
        """Draw an empty grid of `slots` × resource blocks on `axes`, and return its `AxesImage`."""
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
        self.changing.append(image)
        for cells, length_px, add_lines, across in (
            (blocks, box.width, axes.vlines, slots),
            (slots, box.height, axes.hlines, blocks),
        ):
            if length_px / cells >= _MIN_OUTLINED_CELL_PX:
                edges = np.arange(1, cells) - 0.5
                self.changing.append(add_lines(edges, -0.5, across - 0.5, "white", lw=0.72))
        return image
