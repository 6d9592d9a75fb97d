"""The share of a default `train.py` that goes to the environment."""

import contextlib
import io
import tempfile
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

from agents import GoiaVecEnv
from goia_env import GoiaVectorEnv
from goia_lab._cli import main as goia

TIMED = [
    *((GoiaVectorEnv, name) for name in ("__init__", "reset", "step")),
    *((GoiaVecEnv, name) for name in ("__init__", "reset", "step_wait")),
]


class Stopwatch:
    """Adds up the time spent in the functions that it wraps, nested calls once."""

    def __init__(self) -> None:
        self.seconds, self._running = 0.0, False

    def wrap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **keywords: Any) -> Any:
            if self._running:
                return function(*arguments, **keywords)
            self._running, start = True, time.perf_counter()
            try:
                return function(*arguments, **keywords)
            finally:
                self.seconds += time.perf_counter() - start
                self._running = False

        return timed


def report_training() -> None:
    stopwatch = Stopwatch()
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        stack.enter_context(contextlib.redirect_stderr(messages := io.StringIO()))
        for owner, name in TIMED:
            stack.enter_context(
                mock.patch.object(owner, name, stopwatch.wrap(getattr(owner, name)))
            )
        start = time.perf_counter()
        status = goia(["train", "--out", folder])
        seconds = time.perf_counter() - start
    if status:
        raise SystemExit(messages.getvalue())
    print(
        f"default train.py, less imports: {seconds:.1f} s, of which the environment takes "
        f"{stopwatch.seconds / seconds:.0%}"
    )
