"""Several training seeds side by side, each in a process."""

import multiprocessing
import os
import warnings
from concurrent.futures import wait
from pathlib import Path

from agents._files import resume_hint
from agents._progress import steps_done
from agents._recipe import read_recipe
from agents._runs import seed_folders
from agents._signals import ENDING_SIGNALS, handle, stop_on_signal
from agents._train import steps_bar
from agents._trainer import run_training
from goia_env._internal import HeldFolder, available_cores
from goia_lab._process.pool import process_pool, shared
from goia_lab._process.user_code import load_models

_POLL_SECONDS = 0.2
_MAX_PATH_BYTES = 2**17


def finish_side_by_side(
    held: HeldFolder, models: str | None, workers: int | None, models_option: str
) -> bool:
    """Train each seed to its end and return True, or until a signal and save.

    `models` is the text of --models, which every worker loads.
    """
    runs = seed_folders(held.path)
    totals = [read_recipe(run).steps for run in runs]
    context = multiprocessing.get_context("spawn")  # torch is not safe to fork
    # Without locks, which a killed worker would never release.
    stop, steps = context.RawValue("b", 0), context.RawArray("q", [*map(steps_done, runs)])
    folder = context.RawArray("c", _MAX_PATH_BYTES)  # a seed may start after it was renamed
    folder.value = os.fsencode(held.path)

    def done() -> int:
        return sum(map(min, zip(steps, totals, strict=True)))

    size = min(workers or available_cores(), len(runs))
    remedy = f"Carry on with {resume_hint(held.path)}{models_option} --workers 1"
    given = {"stop": stop, "steps": steps, "folder": folder}
    with (
        stop_on_signal() as interrupted,
        steps_bar(sum(totals), done(), shown=True) as bar,
        process_pool(size, given, fork=False, remedy=remedy) as pool,
    ):
        jobs = [pool.submit(_train_one, run.name, place, models) for place, run in enumerate(runs)]
        try:
            while wait(jobs, _POLL_SECONDS).not_done:
                if interrupted.is_set() or any(job.done() and job.exception() for job in jobs):
                    stop.value = True
                folder.value = os.fsencode(held.path)
                bar.update(done() - bar.n)
            stopped = stop.value
        finally:
            stop.value = True
            wait(jobs)  # each saves a checkpoint first
        bar.update(done() - bar.n)
        if interrupted.is_set():
            return False
        for note in dict.fromkeys(note for job in jobs for note in job.result()):
            warnings.warn(note, stacklevel=1)
    return not stopped


def _train_one(name: str, place: int, models: str | None) -> list[str]:
    """Returns the warnings, for the parent to show."""

    def stop_all(*_: object) -> None:
        shared["stop"].value = True

    def watch(steps: int, _: object) -> bool:
        shared["steps"][place] = steps
        return bool(shared["stop"].value)

    # For good: were an idle worker to die of the group's signal, it would take the others along.
    handle(ENDING_SIGNALS, stop_all)
    if shared["stop"].value:
        return []
    folder = Path(os.fsdecode(shared["folder"].value), name)
    with warnings.catch_warnings(record=True) as caught, HeldFolder(folder) as run:
        run_training(run, None if models is None else load_models(models), watch)
    return [str(each.message) for each in caught]
