"""Several training seeds side by side, each in a process."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from agents._recipe import RECIPE_FILE, read_recipe
from agents._train import steps_bar, steps_done, stop_on_signal
from agents._trainer import run_training
from goia_env import GoiaError
from goia_env._internal import available_cores
from goia_lab._cli.options import load_models

_POLL_SECONDS = 0.2
# In a worker: the parent's flag "stop", and its array "steps" with an entry for each run.
_shared: dict[str, Any] = {}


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
    with (
        stop_on_signal() as interrupted,
        steps_bar(sum(totals), done(), shown=True) as bar,
        ProcessPoolExecutor(size, context, _prepare_worker, (stop, steps)) as pool,
    ):
        jobs = [pool.submit(_train_one, run, place, models) for place, run in enumerate(runs)]
        try:
            while wait(jobs, _POLL_SECONDS).not_done:
                failed = any(job.done() and job.exception() for job in jobs)
                stop.value = failed or interrupted.is_set()
                bar.update(done() - bar.n)
        finally:
            stop.value = True
        bar.update(done() - bar.n)
    if interrupted.is_set():
        raise KeyboardInterrupt
    try:
        for job in jobs:
            job.result()
    except BrokenProcessPool:
        raise GoiaError(
            "A training process was killed, perhaps for lack of memory. Carry on with "
            f"goia train --resume {runs[0].parent} --workers 1."
        ) from None


def _prepare_worker(stop: Any, steps: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes Ctrl-C on, through `stop`
    _shared.update(stop=stop, steps=steps)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """An orphan would go on writing to a run that somebody may have resumed."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _train_one(run: Path, place: int, models: str | None) -> None:
    def watch(steps: int, _: object) -> bool:
        _shared["steps"][place] = steps
        return bool(_shared["stop"].value)

    if not _shared["stop"].value:
        run_training(run, None if models is None else load_models(models), watch)
