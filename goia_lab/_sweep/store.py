"""A sweep's folder: a file for each finished point, and the outputs."""

import base64
import contextlib
import json
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from goia_env import GoiaError
from goia_env._internal import METRICS, HeldFolder, atomic_path, write_text
from goia_lab._report.rows import Row, rows_to_csv
from goia_lab._sweep.job import Measured

FORMAT_VERSION = 1
UNFINISHED_FILE = "unfinished.csv"

_NUMBER = "<f8"  # each episode's figure is kept in binary, in half the room of its digits
_NAMES = {"parameters", *METRICS, *(f"{name}_ci95" for name in METRICS)}


class Store:
    def __init__(self, held: HeldFolder) -> None:
        self._held, self._noted = held, False

    @property
    def folder(self) -> Path:
        return self._held.path

    def count(self) -> int:
        return len(list(self.folder.glob("points/[!.]*.json")))

    def load(self, key: str) -> Measured | None:
        """None for a point that is missing, damaged or in another format: it is computed anew."""
        try:
            saved = json.loads((self.folder / "points" / f"{key}.json").read_bytes())
            if (saved["format_version"], saved["key"]) != (FORMAT_VERSION, key):
                return None
            measured = Measured(*(saved[name] for name in Measured._fields))
            leads = {
                name: np.array([np.frombuffer(base64.b64decode(row), _NUMBER) for row in rows])
                for name, rows in measured.leads.items()
            }
            return measured._replace(leads=leads) if measured.figures.keys() >= _NAMES else None
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return None

    def save(self, key: str, measured: Measured) -> None:
        leads = {
            name: [base64.b64encode(row.astype(_NUMBER).tobytes()).decode() for row in rows]
            for name, rows in measured.leads.items()
        }
        saved = {"format_version": FORMAT_VERSION, "key": key, **measured._asdict(), "leads": leads}
        (points := self.folder / "points").mkdir(parents=True, exist_ok=True)
        write_text(points / f"{key}.json", json.dumps(saved) + "\n")

    def note(self, rows: list[Row]) -> None:
        """Keep the rows of a point that cannot be saved, in case the sweep never ends."""
        file, text = self.folder / UNFINISHED_FILE, rows_to_csv(rows)
        goes_on = self._noted and file.exists()
        with (
            contextlib.suppress(OSError),  # the rows are still in memory
            file.open("a" if goes_on else "w", encoding="utf-8", errors="backslashreplace") as out,
        ):
            out.write(text.partition("\n")[2] if goes_on else text)
        self._noted = True

    def write(self, files: Mapping[str, str | bytes]) -> None:
        """None replaces its forerunner until all are written, and the first one does so first."""
        with contextlib.ExitStack() as replace:
            for name, content in reversed(list(files.items())):
                if isinstance(content, str):
                    content = content.encode("utf-8", "backslashreplace")
                replace.enter_context(atomic_path(self.folder / name)).write_bytes(content)
        if self._noted:
            with contextlib.suppress(OSError):
                (self.folder / UNFINISHED_FILE).unlink()


@contextlib.contextmanager
def open_store(out: Path, outputs: tuple[str, ...]) -> Iterator[Store]:
    """Make and hold the folder, and check that it and the files named `outputs` can be written."""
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
