"""The files of a run, and the one way in which they are read.

The checkpoint holds a copy of every file that matters, so any one file may be lost.
"""

import io
import json
import pickle
import warnings
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from goia_env import GoiaError
from goia_env._internal import check_format_version, quoted

FORMAT_VERSION = 1
RECIPE_FILE, WEIGHTS_FILE, MODEL_FILE = "run.json", "weights.npz", "model.zip"
CHECKPOINT_FILE, LOG_FILE = "checkpoint.zip", "log.csv"
RUN_FILES = (RECIPE_FILE, WEIGHTS_FILE, MODEL_FILE, CHECKPOINT_FILE, LOG_FILE)
CURVE_FILES = ("learning_curve.png", "learning_curve.pdf")
EVALUATION_FILE, SPREAD_FILE = "evaluation.json", "spread.json"
_MAX_BYTES = 2**33
# What zipfile, pickle, NumPy, json and csv raise on bytes that are not theirs.
_UNREADABLE = (
    zipfile.BadZipFile, zlib.error, ValueError, LookupError, TypeError, EOFError, RuntimeError,
    MemoryError, OSError, AttributeError, pickle.UnpicklingError,
)  # fmt: skip

Weights: TypeAlias = dict[str, NDArray[Any]]
Content = TypeVar("Content")
# Parses a file's bytes. The path is for messages.
Parser: TypeAlias = Callable[[Path, bytes], Content]


class LostFileError(GoiaError):
    """A run's file is missing or unreadable, so its copy in the checkpoint may stand in."""


def read_file(folder: Path, name: str, parse: Parser[Content]) -> Content:
    """Parse the file `name` in a run's folder, or raise `LostFileError`."""
    return _parsed(folder, name, lambda file: parse(file, file.read_bytes()))


def read_from_checkpoint(folder: Path, name: str, parse: Parser[Content]) -> Content:
    """Parse the file `name` inside a run's checkpoint archive, or raise `LostFileError`."""

    def read(file: Path) -> Content:
        with open_archive(file) as archive:
            return parse(file, archive.read(name))

    return _parsed(folder, CHECKPOINT_FILE, read)


def read_file_or_copy(folder: Path, name: str, parse: Parser[Content]) -> Content:
    """Parse the file `name`, or with a warning its copy in the checkpoint if the file is lost."""
    try:
        return read_file(folder, name, parse)
    except LostFileError as lost:
        try:
            content = read_from_checkpoint(folder, name, parse)
        except LostFileError:
            raise lost from None
    warnings.warn(
        f"{folder / name} is missing or damaged, so its copy in {CHECKPOINT_FILE} is used. "
        f"{resume_hint(folder)} writes it again.",
        stacklevel=1,
    )
    return content


def _parsed(folder: Path, name: str, read: Callable[[Path], Content]) -> Content:
    """Return `read(folder / name)`. Raise `LostFileError` if the file is missing or unreadable."""
    file = folder / name
    try:
        return read(file)
    except GoiaError:
        raise
    except FileNotFoundError:
        raise LostFileError(f"{folder} has no {name}.") from None
    except PermissionError:
        raise LostFileError(f"{file} may not be read. Check its permissions.") from None
    except _UNREADABLE:
        raise LostFileError(f"{file} is cut off or damaged. Copy the run again.") from None


def open_archive(source: Path | io.BytesIO) -> zipfile.ZipFile:
    """Open a zip archive. Raise `MemoryError` if it would unpack to more than `_MAX_BYTES`."""
    archive = zipfile.ZipFile(source)
    if sum(entry.file_size for entry in archive.infolist()) > _MAX_BYTES:
        archive.close()
        raise MemoryError
    return archive


def as_bytes(_: Path, content: bytes) -> bytes:
    return content


def resume_hint(folder: Path) -> str:
    return f"goia train --resume {quoted(folder)}"


def weights_bytes(weights: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, format_version=FORMAT_VERSION, **weights)
    return buffer.getvalue()


def parse_weights(file: Path, content: bytes) -> Weights:
    open_archive(io.BytesIO(content)).close()
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        weights = {key: np.asarray(array) for key, array in arrays.items()}
    check_format_version(weights.pop("format_version").item(), FORMAT_VERSION, file)
    if not all(each.dtype == np.float32 and np.isfinite(each).all() for each in weights.values()):
        raise GoiaError(f"{file} is damaged: not all its weights are finite float32 numbers.")
    return weights


def steps_of_model(_: Path, content: bytes) -> int:
    """Return the steps that a Stable-Baselines3 file was trained for, without unpickling."""
    with open_archive(io.BytesIO(content)) as archive:
        if archive.testzip() is not None:
            raise zipfile.BadZipFile
        return int(json.loads(archive.read("data"))["num_timesteps"])
