"""Several training seeds side by side, each in a process."""

import multiprocessing
from concurrent.futures import wait
from pathlib import Path

from agents._internal import (
    install_handler,
    read_recipe,
    resume_hint,
    run_training,
    seed_folders,
    steps_bar,
    steps_done,
    stop_on_signal,
)
from goia_env._internal import ENDING_SIGNALS, HeldFolder, available_cores
from goia_lab._process.pool import process_pool, shared
from goia_lab._process.user_code import load_models

_POLL_SECONDS = 0.2


def finish_side_by_side(
    held: HeldFolder, models: str | None, workers: int | None, models_option: str
) -> bool:
    """Train the seeds in the folder `held` in parallel processes, and return whether all finished.

    A signal such as Ctrl-C stops them early. `models` is the value of --models, which every worker
    loads, and `models_option` is that option as text for the hint on how to resume.
    """
    runs = seed_folders(held.path)
    totals = [read_recipe(run).steps for run in runs]
    context = multiprocessing.get_context("spawn")  # torch is not safe to fork
    # Without locks, which a killed worker would never release.
    stop, steps = context.RawValue("b", 0), context.RawArray("q", [*map(steps_done, runs)])

    def done() -> int:
        return sum(map(min, zip(steps, totals, strict=True)))

    size = min(workers or available_cores(), len(runs))
    remedy = f"Carry on with {resume_hint(held.path)}{models_option} --workers 1"
    given = {"stop": stop, "steps": steps}
    with (
        stop_on_signal() as interrupted,
        steps_bar(sum(totals), done(), shown=True) as bar,
        process_pool(size, given, remedy) as pool,
    ):
        jobs = [
            pool.submit(_train_one, run.absolute(), place, models) for place, run in enumerate(runs)
        ]
        try:
            while wait(jobs, _POLL_SECONDS).not_done:
                if interrupted.is_set() or any(job.done() and job.exception() for job in jobs):
                    stop.value = True
                bar.update(done() - bar.n)
            stopped = stop.value
        finally:
            stop.value = True
            wait(jobs)  # each saves a checkpoint first
        bar.update(done() - bar.n)
        if interrupted.is_set():
            return False
        for job in jobs:
            job.result()  # which raises a worker's error
    return not stopped


def _train_one(folder: Path, place: int, models: str | None) -> None:
    """In a worker process, train the run in `folder`.

    `place` is the run's index in the array of step counts that the parent reads for its progress
    bar.
    """

    def stop_all(*_: object) -> None:
        shared["stop"].value = True

    def watch(steps: int, _: object) -> bool:
        shared["steps"][place] = steps
        return bool(shared["stop"].value)

    # Never restore this handler: a dead worker breaks the pool.
    install_handler(ENDING_SIGNALS, stop_all)
    if not shared["stop"].value:
        with HeldFolder(folder) as run:
            run_training(run, None if models is None else load_models(models), watch)
