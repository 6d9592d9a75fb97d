"""A sweep's folder, which holds a file for each finished evaluation, and the CSV and plots."""

import contextlib
import dataclasses
import functools
import itertools
import json
import shutil
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from goia_env import GoiaError
from goia_env._internal import HeldFolder, atomic_path, write_text
from goia_lab._report.rows import Row, rows_to_csv
from goia_lab._results import Result
from goia_lab._sweep.job import Job

FORMAT_VERSION = 2  # of a saved point


class Store(HeldFolder):
    """A context that locks a sweep's folder, and reads and writes the files in it."""

    def __init__(self, out: Path, outputs: tuple[str, ...]) -> None:
        """Create the folder `out`. Raise `GoiaError` if `outputs` could not be written there."""
        super().__init__(out)
        try:
            (out / "points").mkdir(parents=True, exist_ok=True)
            for folder in (out, out / "points"):
                tempfile.TemporaryFile(dir=folder).close()
        except OSError as problem:
            raise GoiaError(
                f"Cannot write to the folder {out}: {problem.strerror}. Choose another (--out)."
            ) from None
        for file in filter(Path.is_dir, map(out.joinpath, outputs)):
            raise GoiaError(f"Cannot write {file}: it is a folder. Move it away.")

    @functools.cached_property
    def unfinished_file(self) -> str:
        """The first of unfinished.csv, unfinished-2.csv, ... that no earlier sweep has left."""
        names = (f"unfinished{'' if n == 1 else f'-{n}'}.csv" for n in itertools.count(1))
        return next(name for name in names if not (self.path / name).exists())

    def load_all(self, jobs: Iterable[Job]) -> dict[str, Result]:
        """Return the saved results of `jobs` by job key, omitting missing or unreadable ones."""
        results = {}
        for key in (job.key for job in jobs if job.reusable):
            with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
                saved = json.loads((self.path / "points" / f"{key}.json").read_bytes())
                if (saved["format_version"], saved["key"]) == (FORMAT_VERSION, key):
                    seeds = tuple(Result(**each) for each in saved["result"].pop("seeds"))
                    results[key] = Result(**saved["result"], seeds=seeds)
        return results

    def save(self, key: str, result: Result) -> None:
        """Write one job's result to points/KEY.json in the sweep's folder, for later reuse."""
        saved = {"format_version": FORMAT_VERSION, "key": key, "result": dataclasses.asdict(result)}
        (points := self.path / "points").mkdir(parents=True, exist_ok=True)
        write_text(points / f"{key}.json", json.dumps(saved, default=list) + "\n")

    def append_unfinished(self, rows: list[Row]) -> None:
        """Append `rows` to `unfinished_file`.

        This is for results that ran a user's code, and so are not saved for reuse.
        """
        file, text = self.path / self.unfinished_file, rows_to_csv(rows)
        with (
            contextlib.suppress(OSError),  # the rows are still in memory
            file.open("a", encoding="utf-8", errors="backslashreplace") as out,
        ):
            out.write(text.partition("\n")[2] if out.tell() else text)

    def write(self, files: Mapping[str, str | bytes]) -> None:
        """Write `files`, by name, into the sweep's folder; if that fails, the old files remain.

        If a text file among them would change, the old files are first copied by `keep_earlier`.
        All are written under temporary names, and then renamed in the order given.
        """
        changed = False
        with contextlib.ExitStack() as replace:
            for name, content in reversed(list(files.items())):
                file = self.path / name
                if isinstance(content, str):
                    content = content.encode("utf-8", "backslashreplace")
                    changed |= file.exists() and file.read_bytes() != content
                replace.enter_context(atomic_path(file)).write_bytes(content)
            if changed:
                keep_earlier([*map(self.path.joinpath, files), *self.path.glob("site-*.npz")])
        with contextlib.suppress(OSError):
            (self.path / self.unfinished_file).unlink()


def keep_earlier(files: list[Path]) -> None:
    """Copy those of `files` that exist to a new folder earlier/N beside them, and say so."""
    folders = (files[0].parent / "earlier" / str(number) for number in itertools.count(1))
    (kept := next(folder for folder in folders if not folder.exists())).mkdir(parents=True)
    for file in filter(Path.exists, files):
        shutil.copy2(file, kept)
    print(f"The earlier results are kept in {kept}.", file=sys.stderr)
