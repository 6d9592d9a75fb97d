"""A run's TensorBoard events."""

import contextlib
import numbers
import threading
from collections.abc import Iterator
from typing import Any

from stable_baselines3.common.logger import KVWriter
from torch.utils.tensorboard import SummaryWriter

from agents._checkpoint import optional_write
from goia_env._internal import HeldFolder


class Events(KVWriter):
    """A TensorBoard writer that reopens after a failure, so that no failure ends the run."""

    def __init__(self, run: HeldFolder, first_step: int) -> None:
        self._run, self._next_step = run, first_step
        self._writer: Any = None

    def write(
        self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0
    ) -> None:
        folder = self._run.path / "tensorboard"
        if not folder.is_dir():
            self.close()
        with optional_write(), _without_threads_traceback():
            try:
                # The purge hides what a killed run logged after its last checkpoint.
                self._writer = self._writer or SummaryWriter(folder, purge_step=self._next_step)
                for key, value in key_values.items():
                    if isinstance(value, numbers.Real) and "tensorboard" not in key_excluded[key]:
                        self._writer.add_scalar(key, value, step)
                self._writer.flush()
            except OSError as problem:
                self._writer = None
                raise OSError(problem.errno, problem.strerror, str(folder)) from None
        self._next_step = step + 1

    def close(self) -> None:
        if self._writer is not None:
            with contextlib.suppress(OSError):
                self._writer.close()
        self._writer = None


@contextlib.contextmanager
def _without_threads_traceback() -> Iterator[None]:
    """Hide the traceback of the writer's dying thread, since our call raises the same error."""
    usual = threading.excepthook

    def report(failure: Any) -> None:
        if not _is_writers(failure.thread):
            usual(failure)

    threading.excepthook = report
    try:
        yield
    except OSError:
        for thread in filter(_is_writers, threading.enumerate()):
            if getattr(thread, "exception", None):
                thread.join()
        raise
    finally:
        threading.excepthook = usual


def _is_writers(thread: threading.Thread) -> bool:
    return type(thread).__module__.startswith("tensorboard.")
