"""Several training seeds side by side, each in a process."""

import multiprocessing
from collections.abc import Sequence
from concurrent.futures import wait
from pathlib import Path

from agents._recipe import RECIPE_FILE, read_recipe
from agents._train import steps_bar, steps_done, stop_on_signal
from agents._trainer import run_training
from goia_env._internal import available_cores
from goia_lab._pool import process_pool, shared
from goia_lab._user_code import load_models

_POLL_SECONDS = 0.2


def seed_folders(folder: Path) -> list[Path]:
    """The runs that --seeds put in `folder`, by seed."""
    runs = [file.parent for file in folder.glob(f"seed-*/{RECIPE_FILE}")]
    return sorted(runs, key=lambda run: read_recipe(run).seed)


def finish_side_by_side(runs: Sequence[Path], models: str | None, workers: int | None) -> None:
    """Train each run to its end. `models` is the text of --models, which every worker loads."""
    context = multiprocessing.get_context("spawn")  # torch is not safe to fork
    totals = [read_recipe(run).steps for run in runs]
    # Without locks, which a killed worker would never release.
    stop, steps = context.RawValue("b", 0), context.RawArray("q", [*map(steps_done, runs)])

    def done() -> int:
        return sum(map(min, zip(steps, totals, strict=True)))

    size = min(workers or available_cores(), len(runs))
    remedy = f"Carry on with goia train --resume {runs[0].parent} --workers 1."
    with (
        stop_on_signal() as interrupted,
        steps_bar(sum(totals), done(), shown=True) as bar,
        process_pool(size, {"stop": stop, "steps": steps}, fork=False, remedy=remedy) as pool,
    ):
        jobs = [pool.submit(_train_one, run, place, models) for place, run in enumerate(runs)]
        try:
            while wait(jobs, _POLL_SECONDS).not_done:
                failed = any(job.done() and job.exception() for job in jobs)
                stop.value = failed or interrupted.is_set()
                bar.update(done() - bar.n)
        finally:
            stop.value = True
            wait(jobs)  # each saves a checkpoint first
        bar.update(done() - bar.n)
        if interrupted.is_set():
            raise KeyboardInterrupt
        for job in jobs:
            job.result()


def _train_one(run: Path, place: int, models: str | None) -> None:
    def watch(steps: int, _: object) -> bool:
        shared["steps"][place] = steps
        return bool(shared["stop"].value)

    if not shared["stop"].value:
        run_training(run, None if models is None else load_models(models), watch)
