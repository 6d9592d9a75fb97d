"""Reading a finished sweep back from its folder."""

import contextlib
import csv
import hashlib
import io
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from goia_env import GoiaError, load_scenario
from goia_env._internal import (
    SiteName,
    check_format_version,
    from_version_1,
    grid_points,
    printable,
    read_axes,
)
from goia_env.sites import Site
from goia_lab._report.rows import FORMAT_VERSION, Row, csv_cell
from goia_lab._sweep.axes import OPTIONS, Axes, setting_cells

TABLE_FILE, RECORD_FILE = "sweep.csv", "sweep.json"
_TEXT_COLUMNS = ("env_id", "parameters", "protocol", "models", "delivery")


def read_sweep(folder: Path) -> dict[str, Any]:
    """Return the arguments for a `Sweep`, read from sweep.json and sweep.csv in `folder`."""
    folder = sweep_folder(folder)
    with _reading(folder / RECORD_FILE) as text:
        record = json.loads(text)
        check_format_version(record["format_version"], FORMAT_VERSION)
        _restore_sites(record, folder)
        axes = read_axes(record["over"], {}, OPTIONS)
        shared = {"episodes": int(record["episodes"]), "seed": int(record["seed"])}
        fields = {
            "axes": axes,
            "scenario": load_scenario(from_version_1(record["scenario"])),
            "models": dict(record["models"]),
            "notes": tuple(record["notes"]),
            "policy_models": {
                label: dict(names) for label, names in record.get("policy_models", {}).items()
            },
            "first_policy": str(record["policies"][0]),
        }
    with _reading(folder / TABLE_FILE) as text:
        if not text.endswith("\n"):
            raise ValueError
        rows = tuple(_rows(text, record["policies"], axes, shared))
        if record.get("csv_sha256") not in (None, checksum(text)):
            raise GoiaError(f"it is edited, or {RECORD_FILE} is that of another sweep")
        return fields | {"rows": rows}


def _restore_sites(record: dict[str, Any], folder: Path) -> None:
    """In `record`, a parsed sweep.json, replace site names by the sites saved in `folder`."""
    sites: dict[str | None, SiteName | None] = {None: None}
    for name, file in record.get("sites", {}).items():
        sites[name] = SiteName(name, _read_copy(folder, file))
    if "site" in record["scenario"]:
        record["scenario"]["site"] = sites[record["scenario"]["site"]]
    if "site" in record["over"]:
        record["over"]["site"] = [sites[name] for name in record["over"]["site"]]


def _read_copy(folder: Path, file: str) -> Site:
    """Load the site saved as `file` in `folder`; raise `GoiaError` if it is missing or damaged.

    The contents are checked against the hash in the file's name.
    """
    with contextlib.suppress(GoiaError):
        if (site := Site.load(folder / Path(file).name))._copy_name == file:
            return site
    raise GoiaError(f"the copy of its site, {file}, is missing or damaged")


def sweep_folder(path: Path) -> Path:
    """Return the folder of a sweep, given that folder or a file such as sweep.csv in it."""
    return path.parent if path.stem == "sweep" and path.is_file() else path


def checksum(table: str) -> str:
    """Return the SHA-256 of sweep.csv's text without carriage returns, as sweep.json stores it."""
    return hashlib.sha256(table.replace("\r", "").encode("utf-8", "backslashreplace")).hexdigest()


def _rows(text: str, policies: list[str], axes: Axes, shared: Row) -> Iterator[Row]:
    """Parse the text of sweep.csv, and yield a dictionary for each row.

    Raise `ValueError` or `GoiaError` unless there is a row for each of `policies` at each
    combination of `axes`, in order, and all have the values in `shared`.
    """
    lines = csv.DictReader(io.StringIO(text))
    for line, (label, setting) in zip(
        lines, itertools.product(policies, grid_points(axes)), strict=True
    ):
        known = {"policy": label, **setting_cells(setting), **shared}
        for name, value in known.items():
            written = "" if value is None else str(csv_cell(value))
            if printable(line[name]).removeprefix("'") != written.removeprefix("'"):
                raise GoiaError(f"its {name} is not that of {RECORD_FILE}")
        del line["format_version"]
        known = {name: line[name] for name in _TEXT_COLUMNS if name in line} | known
        yield {
            name: known[name] if name in known else None if cell == "" else float(cell)
            for name, cell in line.items()
        }


@contextlib.contextmanager
def _reading(file: Path) -> Iterator[str]:
    """Yield the text of a sweep's file, for the block to parse.

    Raise `GoiaError` if the file is missing, or if the block fails to parse it.
    """
    remedy = "Run the sweep again; it reuses its saved points."
    try:
        yield file.read_bytes().decode("utf-8-sig")
    except (FileNotFoundError, NotADirectoryError):
        raise GoiaError(
            f"There is no {file}. Name the folder of a finished sweep, or run the sweep again."
        ) from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, csv.Error) as fault:
        cause = (
            str(fault).rstrip(".") if isinstance(fault, GoiaError) else "it is cut off or edited"
        )
        raise GoiaError(f"Cannot read {file}: {cause}. {remedy}") from None
