"""A sweep's folder, which holds a file for each finished evaluation, and the CSV and plots."""

import base64
import contextlib
import json
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from goia_env import GoiaError
from goia_env._internal import METRICS, Floats, HeldFolder, atomic_path, write_text
from goia_lab._report.rows import Row, rows_to_csv
from goia_lab._sweep.job import Job, JobResult

FORMAT_VERSION = 1
UNFINISHED_FILE = "unfinished.csv"

_FLOAT64 = "<f8"  # the episodes' values are saved in binary, which takes half the space of digits
# A point's file holds the fields of a `JobResult` under these keys.
_STORED_KEYS = ("figures", "leads", "cautions", "search_notes", "clipped")
_REQUIRED_METRICS = {"parameters", *METRICS, *(f"{name}_ci95" for name in METRICS)}
_UNREADABLE = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError)


class Store:
    """Reads and writes the files in a sweep's folder, which is locked against other commands."""

    def __init__(self, held: HeldFolder) -> None:
        self._held, self._has_unfinished = held, False

    @property
    def folder(self) -> Path:
        """The path of the sweep's output folder."""
        return self._held.path

    def count(self) -> int:
        """Return how many job results are saved in the folder, including other sweeps' results."""
        return len(list(self.folder.glob("points/[!.]*.json")))

    def load_all(self, jobs: Iterable[Job]) -> dict[str, JobResult]:
        """Return the saved results of `jobs` by job key, omitting missing or unreadable ones."""
        results = {}
        for key in (job.key for job in jobs if job.reusable):
            with contextlib.suppress(*_UNREADABLE):
                saved = json.loads((self.folder / "points" / f"{key}.json").read_bytes())
                is_current = (saved["format_version"], saved["key"]) == (FORMAT_VERSION, key)
                if is_current and saved["figures"].keys() >= _REQUIRED_METRICS:
                    saved["leads"] = {name: _decode(rows) for name, rows in saved["leads"].items()}
                    results[key] = JobResult(*(saved[name] for name in _STORED_KEYS))
        return results

    def save(self, key: str, result: JobResult) -> None:
        """Write one job's result to points/KEY.json in the sweep's folder, for later reuse."""
        saved: dict[str, Any] = {"format_version": FORMAT_VERSION, "key": key}
        saved |= zip(_STORED_KEYS, result, strict=True)
        saved["leads"] = {name: _encode(rows) for name, rows in result.per_episode.items()}
        (points := self.folder / "points").mkdir(parents=True, exist_ok=True)
        write_text(points / f"{key}.json", json.dumps(saved) + "\n")

    def append_unfinished(self, rows: list[Row]) -> None:
        """Append `rows` to unfinished.csv, so that they survive if the sweep is interrupted.

        This is for results that ran a user's code, and so are not saved for reuse.
        """
        file, text = self.folder / UNFINISHED_FILE, rows_to_csv(rows)
        append = self._has_unfinished and file.exists()
        with (
            contextlib.suppress(OSError),  # the rows are still in memory
            file.open("a" if append else "w", encoding="utf-8", errors="backslashreplace") as out,
        ):
            out.write(text.partition("\n")[2] if append else text)
        self._has_unfinished = True

    def write(self, files: Mapping[str, str | bytes]) -> None:
        """Write `files`, by name, into the sweep's folder; if that fails, the old files remain.

        All are written under temporary names, and then renamed in the order given.
        """
        with contextlib.ExitStack() as replace:
            for name, content in reversed(list(files.items())):
                if isinstance(content, str):
                    content = content.encode("utf-8", "backslashreplace")
                replace.enter_context(atomic_path(self.folder / name)).write_bytes(content)
        if self._has_unfinished:
            with contextlib.suppress(OSError):
                (self.folder / UNFINISHED_FILE).unlink()


@contextlib.contextmanager
def open_store(out: Path, outputs: tuple[str, ...]) -> Iterator[Store]:
    """Create and lock a sweep's folder `out`, and yield a `Store` for it.

    Raise `GoiaError` if the files named in `outputs` could not be written there.
    """
    try:
        (out / "points").mkdir(parents=True, exist_ok=True)
        for folder in (out, out / "points"):
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as problem:
        raise GoiaError(
            f"Cannot write to the folder {out}: {problem.strerror}. Choose another (--out)."
        ) from None
    for name in outputs:
        if (out / name).is_dir():
            raise GoiaError(f"Cannot write {out / name}: it is a folder. Move it away.")
    with HeldFolder(out) as held:
        yield Store(held)


def _encode(rows: Floats) -> list[str]:
    """Return each row of a matrix as Base64 text."""
    return [base64.b64encode(row.astype(_FLOAT64).tobytes()).decode() for row in rows]


def _decode(rows: list[str]) -> Floats:
    """Return the matrix whose rows are given as Base64 text."""
    return np.array([np.frombuffer(base64.b64decode(row), _FLOAT64) for row in rows])
