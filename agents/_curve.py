"""The learning curve of a run, or of several seeds together."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents._checkpoint import optional_write
from agents._files import CURVE_FILES
from agents._progress import Progress, read_log
from agents._recipe import Recipe, read_recipe
from goia_env._internal import Floats, plot_text, student_half_width, write_bytes

# One column of a journal's page. Publishers refuse Type 3 fonts, and labels are not TeX.
_SIZE_IN, _PIXELS_PER_IN = (3.5, 3.0), 220
_STYLE: Any = {
    "font.size": 8,
    "pdf.fonttype": 42,
    "text.usetex": False,
    "pdf.use14corefonts": False,
}
_LINE_STYLES = (("black", "--"), ("tab:red", "-."), ("tab:green", (0, (5, 1, 1, 1, 1, 1))))


class ReferenceLine(NamedTuple):
    """A horizontal line in a learning curve, at a baseline's mean reward per frame."""

    label: str
    reward: float


def reward_axis(recipe: Recipe) -> tuple[str, int]:
    """Return a learning curve's y label, and the sign (1 or -1) by which to multiply rewards."""
    if "reward" in recipe.models:
        return "reward per frame", 1
    if recipe.lowers_twin_error:
        return "twin's error", -1
    if recipe.scenario.objective == "age":
        return "age of information in frames", -1
    return "VoI per frame", 1


def save_curve(folder: Path, runs: Sequence[Path], lines: Sequence[ReferenceLine] = ()) -> None:
    """Write the curve of `runs` into `folder`, in each of its formats."""
    contents = draw_curve(runs, lines, [Path(name).suffix[1:] for name in CURVE_FILES])
    for name, content in zip(CURVE_FILES, contents, strict=True):
        with optional_write(folder / name):
            write_bytes(folder / name, content)


def draw_curve(
    runs: Sequence[Path], lines: Sequence[ReferenceLine], formats: Sequence[str]
) -> list[bytes]:
    """Return the learning curve of one run, or the mean of several, as a file in each format."""
    import matplotlib  # slow to import
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    recipe, logs = read_recipe(runs[0]), [read_log(run) for run in runs]
    name, sign = reward_axis(recipe)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=_SIZE_IN, layout="constrained")
        axes = figure.subplots()
        draw = _draw_run if len(logs) == 1 else _draw_seeds
        draw(axes, logs, sign, recipe.algo.upper())
        for line, (colour, style) in zip(lines, _LINE_STYLES, strict=False):
            label = plot_text(line.label)
            axes.axhline(sign * line.reward, color=colour, ls=style, lw=0.9, label=label)
        axes.set_xlabel("frames of training")
        name = name.replace("VoI", "value of information")  # which would read as "Vol"
        axes.set_ylabel(f"{name} (lower is better)" if sign < 0 else name)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.3)
        figure.legend(loc="outside lower center", frameon=False, labelspacing=0.25)
        return [_figure_bytes(figure, each) for each in formats]


def _figure_bytes(figure: Any, suffix: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=suffix, dpi=_PIXELS_PER_IN)
    return content.getvalue()


def _draw_run(axes: Any, logs: Sequence[Progress], sign: int, algo: str) -> None:
    """Draw one run's checkpoint rewards, and mark the best checkpoint."""
    (progress,) = logs
    steps, rewards = _points(progress)
    # A log that was read back from its CSV file has no intervals.
    half_widths = np.array([row.half_width for row in progress.log], float)
    label = algo if np.isnan(half_widths).all() else f"{algo}, with its 95% interval"
    _draw_band(axes, steps, sign * rewards, half_widths, label)
    best = progress.best
    axes.plot(best.steps, sign * best.checkpoint_reward, "k*", ms=7, label="the agent that is kept")


def _draw_seeds(axes: Any, logs: Sequence[Progress], sign: int, algo: str) -> None:
    """Plot the mean learning curve of several runs times `sign`, with its 95% interval.

    Each run's rewards are interpolated at the checkpoints of the shortest run.
    """
    steps, _ = _points(min(logs, key=lambda progress: progress.steps))
    rewards = sign * np.array([np.interp(steps, *_points(progress)) for progress in logs])
    half_widths = np.array([student_half_width(column) for column in rewards.T])
    label = f"{algo}: mean of {len(logs)} seeds, with its 95% interval"
    _draw_band(axes, steps, rewards.mean(axis=0), half_widths, label)


def _points(progress: Progress) -> Floats:
    """Return the checkpoints' steps and rewards, (2, checkpoints)."""
    return np.array([(row.steps, row.checkpoint_reward) for row in progress.log]).T


def _draw_band(axes: Any, steps: Floats, means: Floats, half_widths: Floats, label: str) -> None:
    axes.plot(steps, means, marker=".", ms=4, lw=1.2, label=label)
    axes.fill_between(steps, means - half_widths, means + half_widths, alpha=0.2, linewidth=0)
