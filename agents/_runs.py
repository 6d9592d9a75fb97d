"""Claiming a folder for a new run, and reopening an earlier one."""

import contextlib
import dataclasses
import itertools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

from agents import _files as files
from agents._agent import describe_models, load_agent
from agents._files import CHECKPOINT_FILE, RECIPE_FILE, LostFileError
from agents._progress import Progress, read_progress, steps_done
from agents._recipe import Recipe, parse_recipe, read_recipe, write_recipe
from agents._trainer import checkpoint_scores
from goia_env import GoiaError, GoiaVectorEnv
from goia_env._internal import (
    HeldFolder,
    ModelsLike,
    as_models,
    given_path,
    is_empty,
    nearest_preset,
)

_SCORE_TOLERANCE = 1e-3  # relative; it allows for another processor's rounding


@contextlib.contextmanager
def claim_folder(out: str | os.PathLike[str] | None, recipe: Recipe) -> Iterator[HeldFolder]:
    """Create and lock the folder of a new run. It must be new or empty."""
    folder = _numbered_folder(recipe) if out is None else given_path(out)
    _require_empty(folder)  # before the lock, which would leave a file in somebody's folder
    folder.mkdir(parents=True, exist_ok=True)
    with HeldFolder(folder) as held:
        _require_empty(folder)
        yield held


def _numbered_folder(recipe: Recipe) -> Path:
    """Create and return the next free folder runs/PRESET-TASK-ALGO-N."""
    Path("runs").mkdir(exist_ok=True)
    task = recipe.env_id.removeprefix("Goia").removesuffix("-v0").lower()
    preset, _ = nearest_preset(recipe.scenario)
    numbers = itertools.count(1)
    while True:
        folder = Path("runs", f"{preset}-{task}-{recipe.algo}-{next(numbers)}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            return folder


def _require_empty(folder: Path) -> None:
    if folder.exists() and not (folder.is_dir() and is_empty(folder)):
        is_run = _is_run(folder) or seed_folders(folder)
        advice = f", or carry on with {files.resume_hint(folder)}" if is_run else ""
        raise GoiaError(f"{folder} exists and is not an empty folder. Choose another{advice}.")


def _is_run(folder: Path) -> bool:
    return any((folder / name).exists() for name in (RECIPE_FILE, CHECKPOINT_FILE))


def seed_folders(folder: Path) -> list[Path]:
    """Return the subfolders that --seeds made, by seed. Damaged ones are included."""
    if _is_run(folder):
        return []
    runs = [each for each in folder.glob("seed-*/") if re.fullmatch(r"seed-[0-9]+", each.name)]
    return sorted(runs, key=lambda run: int(run.name.removeprefix("seed-")))


def each_run(held: HeldFolder) -> Iterator[HeldFolder]:
    """Yield each run in the folder `held`, locked: one for each seed, or else the folder itself."""
    names = [each.name for each in seed_folders(held.path)]
    if not names:
        yield held
    for name in names:
        with HeldFolder(held.path / name) as run:
            yield run


def require_one_recipe(runs: list[Path]) -> None:
    """Raise `GoiaError` if two runs share a seed, or differ in more than their seed and steps."""
    first, seen = read_recipe(runs[0]), dict[int, Path]()
    for run in runs:
        recipe = read_recipe(run)
        if dataclasses.replace(recipe, seed=first.seed, steps=first.steps) != first:
            raise GoiaError(f"{run} differs from {runs[0]} in more than its seed. Move one out.")
        if seen.setdefault(recipe.seed, run) != run:
            raise GoiaError(f"{run} has the same seed as {seen[recipe.seed]}. Move one out.")


def recipe_to_resume(folder: Path, steps: int | None, models: ModelsLike) -> Recipe:
    """Check that the run in `folder` can resume, and return its `Recipe` with `steps` in total."""
    recipe, progress = read_recipe(folder), read_progress(folder)
    if (names := as_models(models).names()) != recipe.models:
        raise GoiaError(
            f"{folder} was started with the models {describe_models(recipe.models)}, but now "
            f"they are {describe_models(names)}. Give the same ones, with --models or models=."
        )
    if progress:
        _require_unchanged_recipe(folder, recipe)
        _require_unchanged_models(folder, recipe, progress, models)
    if steps is None or steps == recipe.steps:
        return recipe
    recipe = recipe.with_steps(steps)
    if progress and recipe.steps < progress.steps:
        raise GoiaError(
            f"{folder} has made {progress.steps} steps already. steps is the total: raise it."
        )
    return recipe


def _require_unchanged_recipe(folder: Path, recipe: Recipe) -> None:
    """Refuse an edited run.json, since the checkpoint's model would ignore the edit."""
    with contextlib.suppress(LostFileError):
        saved, _ = files.read_from_checkpoint(folder, RECIPE_FILE, parse_recipe)
        if dataclasses.replace(saved, steps=recipe.steps) != recipe:
            raise GoiaError(
                f"{folder / RECIPE_FILE} was edited, but a resumed run keeps what it was started "
                f"with. Delete the file to go on from the copy in {CHECKPOINT_FILE}."
            )


def _require_unchanged_models(
    folder: Path, recipe: Recipe, progress: Progress, models: ModelsLike
) -> None:
    """Raise `GoiaError` if a user's `models` no longer give the saved agent its logged reward.

    Otherwise a resumed run would rank its checkpoints against scores from another task. Models that
    give a different reward each time cannot be checked, and are accepted.
    """
    if not recipe.models:
        return
    agent = load_agent(folder)
    agent.attach(GoiaVectorEnv(1, recipe.scenario, env_id=recipe.env_id, models=models))
    reward = checkpoint_scores(agent, recipe, models).reward
    # Any row, since a kill may have left the weights of an earlier best checkpoint.
    logged = (row.checkpoint_reward for row in progress.log)
    if any(math.isclose(reward, each, rel_tol=_SCORE_TOLERANCE) for each in logged):
        return
    if checkpoint_scores(agent, recipe, models).reward == reward:  # else the models are random
        raise GoiaError(
            f"The models have changed since {folder} was started: its agent earned "
            f"{progress.best.checkpoint_reward:.4g}, and now earns {reward:.4g} on the same "
            "episodes. Undo the change, or start a new run."
        )


def reopen(run: HeldFolder, recipe: Recipe) -> None:
    """Prepare a run to resume: store `recipe`, and delete its evaluations if steps remain."""
    folder = run.path
    if recipe != read_recipe(folder):
        write_recipe(folder, recipe)
    if steps_done(folder) < recipe.steps:
        stale = [folder / files.EVALUATION_FILE]
        if (real := folder.resolve()) in seed_folders(real.parent):
            stale += [real.parent / name for name in (files.EVALUATION_FILE, files.SPREAD_FILE)]
        for file in stale:
            file.unlink(missing_ok=True)
