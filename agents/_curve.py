"""The learning curve."""

from typing import Any, NamedTuple

import numpy as np

from agents._checkpoint import dispensable
from agents._files import CURVE_FILE
from agents._progress import Progress, read_log
from agents._recipe import Recipe, read_recipe
from goia_env._internal import HeldFolder, atomic_path, fit_fonts, plot_text


class Level(NamedTuple):
    """A fixed policy's reward on the checkpoint episodes, and half of its 95% interval."""

    label: str
    reward: float
    half_width: float | None


def reward_axis(recipe: Recipe) -> tuple[str, int]:
    """The name under which a run's reward is shown, and the sign that turns it into that."""
    if "reward" in recipe.models:
        return "reward per frame", 1
    if recipe.scenario.objective == "twin":
        return "twin's error", -1
    return "VoI per frame", 1


def draw_curve(run: HeldFolder, constant: Level | None = None) -> None:
    from matplotlib.figure import Figure  # slow to import
    from matplotlib.ticker import EngFormatter

    recipe, progress = read_recipe(run.path), read_log(run.path)
    figure = Figure(figsize=(7, 4))
    axes = figure.add_axes((0.11, 0.13, 0.86, 0.78))
    name, sign = reward_axis(recipe)
    _draw_run(axes, progress, sign)
    first = progress.log[0]
    untrained = Level("untrained policy", first.checkpoint_reward, first.half_width)
    for level, colour in ((untrained, "grey"), (constant, "tab:green")):
        if level is not None:
            at, reach = sign * level.reward, level.half_width or 0
            axes.axhline(at, color=colour, linestyle=":", label=level.label)
            axes.axhspan(at - reach, at + reach, color=colour, alpha=0.15, linewidth=0)
    title = f"{run.path.resolve().name}: {recipe.algo.upper()} on {recipe.env_id}"
    axes.set_title(plot_text(title), y=1)
    axes.set_xlabel("training steps (frames)")
    axes.set_ylabel(name + " (lower is better)" * (sign < 0))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(alpha=0.3)
    axes.legend(title="bands: 95% intervals", fontsize="small", title_fontsize="small")
    fit_fonts(figure)
    with dispensable(), atomic_path(run.path / CURVE_FILE) as file:
        figure.savefig(file, dpi=120)


def _draw_run(axes: Any, progress: Progress, sign: int) -> None:
    steps, training, rewards, _, _, reach, _ = np.array(progress.log, dtype=float).T
    axes.plot(steps, sign * rewards, marker=".", label="checkpoint seeds, deterministic actions")
    axes.fill_between(steps, sign * rewards - reach, sign * rewards + reach, alpha=0.2)
    axes.plot(steps, sign * training, linestyle="--", label="training, with exploration")
    best = progress.best
    axes.plot(best.steps, sign * best.checkpoint_reward, "k*", ms=11, label="best checkpoint")
