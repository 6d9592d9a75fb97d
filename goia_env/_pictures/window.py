"""Showing pictures on the screen."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Picture = NDArray[np.uint8]


class Window:
    """A Matplotlib window for pictures. It does nothing without a display, or once it is closed."""

    def __init__(self, picture: Picture, dpi: int) -> None:
        from matplotlib import pyplot

        self._pyplot, (height, width, _) = pyplot, picture.shape
        self._figure: Any = None
        with contextlib.suppress(ImportError):  # a chosen backend that has no display
            self._figure = pyplot.figure(figsize=(width / dpi, height / dpi), dpi=dpi)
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
