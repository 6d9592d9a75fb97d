"""Showing an environment's pictures."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from goia_env._engine.simulator import Simulator
from goia_env._pictures.scene import field_range, scene_of
from goia_env._support.errors import GoiaError, suggest

if TYPE_CHECKING:
    from goia_env._pictures.picture import Renderer

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 4}


def _check(mode: str | None) -> None:
    """Raise `GoiaError` unless the render mode is "rgb_array", "human" or None."""
    modes = RENDER_METADATA["render_modes"]
    if mode is not None and mode not in modes:
        raise GoiaError(f"Unknown render_mode {mode!r}. {suggest(str(mode), modes)}")


class Screen:
    """Renders an environment's frames, and imports Matplotlib only when the first is drawn."""

    def __init__(self, mode: str | None = None) -> None:
        _check(mode)
        self.title = ""  # the policy's name, if it is set before the first picture
        self._renderer: Renderer | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Screen, ()  # a copy opens its own figure

    def show(
        self, mode: str | None, simulator: Simulator, world: int, reward: float
    ) -> NDArray[np.uint8] | None:
        """Draw the last frame of environment `world`, whose episode has earned `reward` so far.

        The `mode` "rgb_array" returns the picture. "human" shows it in a window, and None only
        warns.
        """
        _check(mode)
        if mode is None:
            gym.logger.warn("Nothing to render: make the environment with render_mode='rgb_array'.")
            return None
        simulator.require_reset()
        if self._renderer is None:
            from goia_env._pictures.picture import Renderer

            self._renderer = Renderer(simulator.scenario, self.title, field_range(simulator))
        picture = self._renderer.draw(scene_of(simulator, world, reward))
        if mode == "rgb_array":
            return picture
        self._renderer.show_in_window(picture, RENDER_METADATA["render_fps"])
        return None

    def save_last(self, file: Path) -> None:
        """Save the last picture drawn to `file`, as PDF, SVG or 300 dpi PNG by its suffix."""
        assert self._renderer is not None
        self._renderer.save(file)

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None
