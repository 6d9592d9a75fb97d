"""Guards standard output and error, which may be closed, full or in a narrow encoding."""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from goia_lab._process.warning_lines import OneLineWarnings


class _Stream:
    """Wraps an output stream, and handles an `OSError` from writing to it.

    If `essential`, the error is raised again with "standard output" as its file; else it is
    ignored.
    """

    def __init__(self, stream: Any, *, essential: bool) -> None:
        self._stream, self._essential = stream, essential

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._guard():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guard():
            self._stream.flush()

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as problem:
            with contextlib.suppress(OSError):  # or Python would fail again as it exits
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            if self._essential:
                raise OSError(problem.errno, problem.strerror, "standard output") from None


@contextlib.contextmanager
def guarded_streams() -> Iterator[None]:
    """Within the block, make stdout and stderr escape characters that they cannot encode.

    Each warning also prints once, on one line, and a failed write to stderr is ignored.
    """
    streams: list[Any] = []
    for stream, essential in (sys.stdout, True), (sys.stderr, False):
        if stream is None:
            stream = open(os.devnull, "w")  # noqa: PTH123, SIM115
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
        streams.append(_Stream(stream, essential=essential))
    with (
        contextlib.redirect_stdout(streams[0]),
        contextlib.redirect_stderr(streams[1]),
        warnings.catch_warnings(),
    ):
        warnings.showwarning = OneLineWarnings()
        yield
