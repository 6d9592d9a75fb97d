"""Starting and resuming a run."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

from agents._agent import Agent, load_agent
from agents._curve import reward_axis, save_curve
from agents._mix import read_mix
from agents._progress import LogRow, steps_done
from agents._recipe import make_recipe, read_recipe, write_recipe
from agents._runs import claim_folder, recipe_to_resume, reopen
from agents._settings import refuse_settings_among
from agents._signals import stop_on_signal
from agents._trainer import run_training
from goia_env._internal import (
    HeldFolder,
    ModelsLike,
    ScenarioLike,
    given_path,
    progress_bar,
)


def train(
    scenario: ScenarioLike | None = None,
    *,
    env_id: str | None = None,
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    models: ModelsLike = None,
    over: Mapping[Any, str | Iterable[Any]] | None = None,
    progress: bool = True,
    **fields: Any,
) -> Agent:
    """Train an agent and write its run folder.

    Ctrl-C or SIGTERM saves a checkpoint before `KeyboardInterrupt` is raised.

    Args:
        scenario: a preset's name, a task's id, a file, a mapping or a `Scenario`; by default
            `paper`.
        env_id: one of `goia_env.ENV_IDS` or `TASK_IDS`. By default it is the task's, or else
            GoiaThreshold-v0, or GoiaThresholdDiscrete-v0 for "dqn".
        algo: "ppo", "a2c", "sac" or "dqn".
        steps: the frames to train on, rounded up to whole rollouts. The default suits the
            algorithm and the id.
        seed: decides the whole run. As in Stable-Baselines3, it seeds the global generators of
            Python, NumPy and torch, so runs in several threads take turns.
        out: a new or empty folder; by default a new one under `runs/`. It becomes the agent's
            `name`.
        settings: hyperparameters to override.
        models: replacements for built-in stages.
        over: train on a mix of scenarios: every combination of these fields' values, each a list
            or text like "50:400:50", as in `goia_lab.sweep`.
        progress: show a progress bar on standard error.
        **fields: scenario fields to override.

    Returns:
        The agent of the best checkpoint.

    Raises:
        GoiaError: if an argument is wrong, before anything is written.
    """
    refuse_settings_among(fields)
    mix = read_mix(over, fields)
    recipe = make_recipe(scenario, env_id, algo, steps, seed, settings, models, mix, fields)
    with claim_folder(out, recipe) as run:
        write_recipe(run.path, recipe)
        return _finished_agent(run, models, progress=progress)


def resume(
    run: str | os.PathLike[str],
    *,
    steps: int | None = None,
    models: ModelsLike = None,
    progress: bool = True,
) -> Agent:
    """Carry on a run from its last whole checkpoint.

    Args:
        run: the run's folder.
        steps: a new total; by default the one that the run was started with.
        models: those that the run was started with.
        progress: show a progress bar on standard error.

    Returns:
        The agent of the best checkpoint, old or new.

    Raises:
        GoiaError: if the folder holds no run, or its recipe or models have changed.
    """
    folder = given_path(run)
    read_recipe(folder)  # only a run's folder gets a lock
    with HeldFolder(folder) as held:
        reopen(held, recipe_to_resume(held.path, steps, models))
        return _finished_agent(held, models, progress=progress)


def _finished_agent(run: HeldFolder, models: ModelsLike, *, progress: bool) -> Agent:
    finished = finish_run(run, models, progress=progress)
    save_curve(run.path, [run.path])
    if not finished:
        raise KeyboardInterrupt
    return load_agent(run.path)


def finish_run(run: HeldFolder, models: ModelsLike, *, progress: bool) -> bool:
    """Train a run to its last step, or until a signal. Return whether it finished."""
    recipe, done = read_recipe(run.path), steps_done(run.path)
    name, sign = reward_axis(recipe)
    with stop_on_signal() as stop, steps_bar(recipe.steps, done, shown=progress) as bar:

        def watch(steps: int, latest: LogRow) -> bool:
            bar.set_postfix_str(f"{name} {sign * latest.checkpoint_reward:.4g}", refresh=False)
            bar.update(min(steps, recipe.steps) - bar.n)
            return stop.is_set()

        run_training(run, models, watch)
    return not stop.is_set()


def steps_bar(total: int, done: int, *, shown: bool) -> Any:
    """Return a progress bar of training steps."""
    done = min(done, total)
    return progress_bar("Training", "step", shown=shown, total=total, initial=done, unit_scale=True)
