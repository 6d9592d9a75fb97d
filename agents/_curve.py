"""The learning curve."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from agents._checkpoint import Progress
from agents._recipe import Recipe
from goia_env._internal import atomic_path, plot_text

CURVE_FILE = "learning_curve.png"


def draw_curve(folder: Path, recipe: Recipe, progress: Progress) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    steps, training, checkpoint, *_ = zip(*progress.log, strict=True)
    axes.plot(steps, checkpoint, marker=".", label="checkpoint seeds, deterministic actions")
    axes.plot(steps[1:], training[1:], linestyle="--", label="training, with exploration")
    best = progress.best
    axes.plot(best.steps, best.checkpoint_reward, "k*", markersize=11, label="best checkpoint")
    axes.set_title(plot_text(f"{folder.resolve().name}: {recipe.algo.upper()} on {recipe.env_id}"))
    axes.set_xlabel("training steps (frames)")
    axes.set_ylabel("reward per frame" if "reward" in recipe.models else "VoI per frame")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(alpha=0.3)
    axes.legend()
    with atomic_path(folder / CURVE_FILE) as file:
        figure.savefig(file, dpi=120)
