"""Finished points on disk, a file for each."""

import json
import tempfile
from pathlib import Path

from goia_env import GoiaError
from goia_env._internal import FIGURES, write_text
from goia_lab._sweep.job import Figures

FORMAT_VERSION = 1

_NAMES = {"parameters", *FIGURES, *(f"{name}_ci95" for name in FIGURES)}


class PointStore:
    """The folder `points` inside a sweep's output folder."""

    def __init__(self, out: Path, outputs: tuple[str, ...] = ()) -> None:
        """Make the folder, and check that it and the files named `outputs` can be written."""
        self._folder = out / "points"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            for folder in (out, self._folder):
                tempfile.TemporaryFile(dir=folder).close()
        except OSError as problem:
            raise GoiaError(
                f"Cannot write to the folder {out}: {problem.strerror}. Choose another (--out)."
            ) from None
        for name in outputs:
            if (out / name).is_dir():
                raise GoiaError(f"Cannot write {out / name}: it is a folder. Move it away.")

    def __len__(self) -> int:
        return len(list(self._folder.glob("[!.]*.json")))

    def load(self, key: str) -> Figures | None:
        """None for a point that is missing, damaged or in another format: it is computed anew."""
        try:
            saved = json.loads((self._folder / f"{key}.json").read_bytes())
            whole = (saved["format_version"], saved["key"]) == (FORMAT_VERSION, key)
            return dict(saved["figures"]) if whole and set(saved["figures"]) == _NAMES else None
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return None

    def save(self, key: str, figures: Figures) -> None:
        saved = {"format_version": FORMAT_VERSION, "key": key, "figures": figures}
        write_text(self._folder / f"{key}.json", json.dumps(saved) + "\n")
