"""All that `goia_lab` uses of `agents` beyond the public names. Not for users."""

from agents._checkpoint import optional_write
from agents._curve import ReferenceLine, draw_curve, reward_axis, save_curve
from agents._files import EVALUATION_FILE, SPREAD_FILE, resume_hint
from agents._mix import read_mix
from agents._progress import read_log, steps_done
from agents._recipe import MAX_STEPS, Recipe, make_recipe, read_recipe, write_recipe
from agents._runs import (
    claim_folder,
    each_run,
    recipe_to_resume,
    reopen,
    require_one_recipe,
    seed_folders,
)
from agents._sb3_files import read_model
from agents._signals import install_handler, stop_on_signal
from agents._train import finish_run, steps_bar
from agents._trainer import checkpoint_scores, checkpoint_totals, run_training, untrained_agent
