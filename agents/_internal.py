"""All that `goia_lab` uses of `agents` beyond the public names. Not for users."""

from agents._checkpoint import dispensable
from agents._curve import Level, draw_curve, reward_axis, save_curve
from agents._files import (
    CHECKPOINT_FILE,
    EVALUATION_FILE,
    RECIPE_FILE,
    SPREAD_FILE,
    WEIGHTS_FILE,
    given_path,
    resume_hint,
)
from agents._mix import places_of, read_mix
from agents._progress import read_log, steps_done
from agents._recipe import MAX_STEPS, Recipe, make_recipe, read_recipe, write_recipe
from agents._runs import (
    claimed,
    each_run,
    recipe_to_resume,
    reopen,
    require_one_recipe,
    seed_folders,
)
from agents._signals import ENDING_SIGNALS, handle, stop_on_signal
from agents._train import finish_run, steps_bar
from agents._trainer import checkpoint_scores, run_training, untrained_agent

__all__ = [
    "CHECKPOINT_FILE",
    "ENDING_SIGNALS",
    "EVALUATION_FILE",
    "MAX_STEPS",
    "RECIPE_FILE",
    "SPREAD_FILE",
    "WEIGHTS_FILE",
    "Level",
    "Recipe",
    "checkpoint_scores",
    "claimed",
    "dispensable",
    "draw_curve",
    "each_run",
    "finish_run",
    "given_path",
    "handle",
    "make_recipe",
    "places_of",
    "read_log",
    "read_mix",
    "read_recipe",
    "recipe_to_resume",
    "reopen",
    "require_one_recipe",
    "resume_hint",
    "reward_axis",
    "run_training",
    "save_curve",
    "seed_folders",
    "steps_bar",
    "steps_done",
    "stop_on_signal",
    "untrained_agent",
    "write_recipe",
]
