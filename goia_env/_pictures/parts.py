"""What the parts of a picture share: colours, placement and legends."""

from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple

# Okabe and Ito's colours, which stay apart under colour blindness.
GREY, RED, AMBER, BLUE, SKY = "#a6a6a6", "#d55e00", "#f0c030", "#0072b2", "#56b4e9"
GREEN, PURPLE, STRAW, MINT, IDLE = "#009e73", "#cc79a7", "#f8e9b0", "#a8dccb", "#e8e8e8"


class Box(NamedTuple):
    """A rectangle within a figure, in pixels from the figure's upper left corner."""

    left: float
    top: float
    width: float
    height: float


def add_axes(figure: Figure, box: Box) -> Axes:
    """Add axes that fill `box` to a figure."""
    width, height = figure.bbox.size
    bottom = height - box.top - box.height
    return figure.add_axes(
        (box.left / width, bottom / height, box.width / width, box.height / height)
    )


def add_legend(figure: Figure, keys: dict[str, Any], box: Box, columns: int) -> None:
    """Add a legend of the handles in `keys` to a figure, centred in `box`."""
    width, height = figure.bbox.size
    figure.legend(
        keys.values(),
        keys.keys(),
        loc="center",
        bbox_to_anchor=(
            (box.left + box.width / 2) / width,
            1 - (box.top + box.height / 2) / height,
        ),
        ncols=columns,
        labelspacing=0.2,
        handlelength=1,
        handletextpad=0.4,
        columnspacing=1.2,
        handler_map={tuple: HandlerTuple(ndivide=None, pad=0)},
    )
