"""Starting and resuming a run."""

import contextlib
import itertools
import math
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from agents._agent import WEIGHTS_FILE, Agent, listed, load_agent
from agents._checkpoint import LogRow, Progress, read_progress
from agents._recipe import RECIPE_FILE, Recipe, make_recipe, read_recipe, write_recipe
from agents._trainer import checkpoint_scores, run_training
from goia_env import GoiaError, GoiaVectorEnv, load_scenario
from goia_env._internal import THRESHOLD, ModelsLike, ScenarioLike, as_models, nearest_preset

EVALUATION_FILE = "evaluation.json"
_SCORE_TOLERANCE = 1e-3  # relative; room for another processor's rounding


def train(
    scenario: ScenarioLike = "paper",
    *,
    env_id: str = THRESHOLD,
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    models: ModelsLike = None,
    progress: bool = True,
    **fields: Any,
) -> Agent:
    """Train an agent, write its run folder, and return its best checkpoint.

    Ctrl-C saves a checkpoint before `KeyboardInterrupt` is raised.

    Args:
        scenario: a preset's name, a file, a mapping or a `Scenario`.
        env_id: one of `goia_env.ENV_IDS`.
        algo: "ppo", "a2c", "sac" or "dqn".
        steps: the frames to train on, rounded up to whole rollouts. The default suits the
            algorithm and the id.
        seed: decides the whole run. As in Stable-Baselines3, it seeds the global generators of
            Python, NumPy and torch.
        out: a new or empty folder; by default a new one under `runs/`. It becomes the agent's
            `name`.
        settings: hyperparameters to override.
        models: replacements for built-in stages.
        progress: show a progress bar on standard error.
        **fields: scenario fields to override.
    """
    recipe = make_recipe(
        load_scenario(scenario, **fields), env_id, algo, steps, seed, settings, models
    )
    folder = claim_folder(out, recipe)
    write_recipe(folder, recipe)
    finish_run(folder, models, progress=progress)
    return load_agent(folder)


def resume(
    run: str | os.PathLike[str],
    *,
    steps: int | None = None,
    models: ModelsLike = None,
    progress: bool = True,
) -> Agent:
    """Carry on a run from its last whole checkpoint, and return its best one.

    This unpickles the checkpoint, so resume only runs that you trust.

    Args:
        run: the run's folder.
        steps: a new total; by default the one that the run was started with.
        models: those that the run was started with.
        progress: show a progress bar on standard error.
    """
    folder = Path(run)
    reopen(folder, recipe_to_resume(folder, steps, models))
    finish_run(folder, models, progress=progress)
    return load_agent(folder)


def claim_folder(out: str | os.PathLike[str] | None, recipe: Recipe) -> Path:
    """An empty folder that holds no earlier run."""
    if out is None:
        Path("runs").mkdir(exist_ok=True)
        task = recipe.env_id.removeprefix("Goia").removesuffix("-v0").lower()
        preset, _ = nearest_preset(recipe.scenario)
        for number in itertools.count(1):
            folder = Path("runs", f"{preset}-{task}-{recipe.algo}-{number}")
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                return folder
    folder = Path(out or "")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        is_run = (folder / RECIPE_FILE).exists() or any(folder.glob(f"seed-*/{RECIPE_FILE}"))
        advice = f", or carry on with goia train --resume {folder}" if is_run else ""
        raise GoiaError(f"{folder} exists and is not an empty folder. Choose another{advice}.")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def recipe_to_resume(folder: Path, steps: int | None, models: ModelsLike) -> Recipe:
    """The run's recipe with its new total, once it is known that the run can go on."""
    recipe, progress = read_recipe(folder), read_progress(folder)
    done = progress.steps if progress else 0
    if (names := as_models(models).names()) != recipe.models:
        raise GoiaError(
            f"{folder} was started with the models {listed(recipe.models)}, but now they are "
            f"{listed(names)}. Give the same ones, with --models or models=."
        )
    if (folder / WEIGHTS_FILE).exists():  # a kill may have come just before its first writing
        agent = load_agent(folder)
        agent.attach(GoiaVectorEnv(1, recipe.scenario, env_id=recipe.env_id, models=models))
        if names and progress:
            _require_unchanged_models(agent, recipe, progress, models)
    if steps is None or steps == recipe.steps:
        return recipe
    recipe = recipe.with_steps(steps)
    if recipe.steps < done:
        raise GoiaError(f"{folder} has made {done} steps already. steps is the total: raise it.")
    return recipe


def _require_unchanged_models(
    agent: Agent, recipe: Recipe, progress: Progress, models: ModelsLike
) -> None:
    """After an edit, new checkpoints would compete with scores from another task."""
    reward, _ = checkpoint_scores(agent, recipe, models)
    # Any row, since a kill may have left the weights of an earlier best checkpoint.
    logged = (row.checkpoint_reward for row in progress.log)
    if any(math.isclose(reward, each, rel_tol=_SCORE_TOLERANCE) for each in logged):
        return
    if checkpoint_scores(agent, recipe, models)[0] == reward:  # else they have their own chance
        raise GoiaError(
            f"The models have changed since {agent.name} was started: its agent earned "
            f"{progress.best.checkpoint_reward:.4g}, and now earns {reward:.4g} on the same "
            "episodes. Undo the change, or start a new run."
        )


def reopen(folder: Path, recipe: Recipe) -> None:
    if recipe != read_recipe(folder):
        write_recipe(folder, recipe)
    if steps_done(folder) < recipe.steps:
        (folder / EVALUATION_FILE).unlink(missing_ok=True)  # it will describe an earlier agent


def steps_done(folder: Path) -> int:
    progress = read_progress(folder)
    return progress.steps if progress else 0


def finish_run(folder: Path, models: ModelsLike, *, progress: bool) -> None:
    """Train to the last step, or until a signal; then save and raise `KeyboardInterrupt`."""
    total = read_recipe(folder).steps
    with stop_on_signal() as stop, steps_bar(total, steps_done(folder), shown=progress) as bar:

        def watch(steps: int, latest: LogRow) -> bool:
            bar.set_postfix_str(f"reward {latest.checkpoint_reward:.3f}", refresh=False)
            bar.update(min(steps, total) - bar.n)
            return stop.is_set()

        run_training(folder, models, watch)
    if stop.is_set():
        raise KeyboardInterrupt


def steps_bar(total: int, done: int, *, shown: bool) -> "tqdm[Any]":
    return tqdm(
        desc="Training",
        total=total,
        initial=min(done, total),
        unit="step",
        unit_scale=True,
        disable=not shown,
        mininterval=0.2 if os.isatty(2) else 10,  # a log file gets few lines
    )


@contextlib.contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """An event that the first Ctrl-C or SIGTERM sets. A second one acts as it usually does."""
    stop = threading.Event()
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    usual = {number: signal.getsignal(number) or signal.SIG_DFL for number in numbers}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def request_stop(*_: object) -> None:
        stop.set()
        restore()

    for number in numbers:
        signal.signal(number, request_stop)
    try:
        yield stop
    finally:
        restore()
