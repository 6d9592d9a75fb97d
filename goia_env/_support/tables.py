"""Users' tables of numbers, from a file, a DataFrame or an array. Importing this loads pandas."""

import csv
import dataclasses
import os
import re
import reprlib
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from tokenize import TokenError
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from goia_env._support.errors import GoiaError, ModelError, suggest
from goia_env._support.reading import read_text
from goia_env._support.table_text import check_size, parse, read_numbers
from goia_env._support.tensors import unwrap_tensor

MAX_TEXT_BYTES = 128 * 2**20
ROW_NUMBERS = re.compile(r"|index|idx|level_\d|unnamed: 0", re.I)  # what such a column is called


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """A user's table, with its cells as given and as numbers."""

    source: str  # the name of the file or of the argument
    cells: Any  # a DataFrame, whose index numbers the rows, or a file's lines
    values: NDArray[np.float64]  # NaN for an empty cell, and infinite for text
    names: list[str]  # of the columns; their numbers if the table has no header
    has_header: bool
    is_file: bool = False
    only_sensors: bool = False  # the user has said that no column holds times or labels
    levels: int = 0  # how many of the first columns were a DataFrame's index

    def refuse(self, problem: str) -> NoReturn:
        """Raise a `ModelError` that names the table."""
        raise ModelError(f"{self.source}: {problem}")

    def require(self, valid: NDArray[np.bool_], remedy: str) -> None:
        """Unless `valid` is true for every cell, refuse the first faulty one with `remedy`."""
        if not valid.all():
            self.refuse(f"{self.cell(*divmod(int(valid.argmin()), len(self.names)))}. {remedy}")

    def row(self, row: int) -> str:
        """Name a row for a message: by its line in a file, and else by its number from 0."""
        return f"{'line' if self.is_file else 'row'} {self.cells.index[row]}"

    def cell(self, row: int, column: int) -> str:
        """Say where a cell is and what it holds, for a message."""
        held = reprlib.repr(str(self.cells.iat[row, column]))
        return f"{self.row(row)}, column {self.names[column][:40]!r} holds {held}"

    def texts(self, column: int) -> list[str]:
        """Return a column's cells as text."""
        return [_label(cell) for cell in self.cells.iloc[:, column]]

    def select(self, columns: Sequence[int]) -> Self:
        """Return the table with only these columns, in this order."""
        cells, values = self.cells.iloc[:, columns], self.values[:, columns]
        names = [self.names[column] for column in columns]
        return dataclasses.replace(self, cells=cells, values=values, names=names, levels=0)

    def stated(self, option: str, given: Any) -> "Table":
        """Return the columns that the argument `option` names, or a new one that it lists."""
        if not isinstance(given, str | int):
            if np.shape(given) != (len(self.values),):
                self.refuse(f"{option}= must name a column, or list {len(self.values)} entries.")
            return read_table({option: list(given)}, self.source)
        columns = [at for at, name in enumerate(self.names) if _key(name) == _key(str(given))]
        if given == "index" and not columns:
            columns = list(range(self.levels))
        if not columns:
            self.refuse(f"{option}={given!r} names no column. {suggest(str(given), self.names)}")
        return self.select(columns)

    def order_of(self, wanted: Sequence[str], labels: Sequence[str]) -> list[int]:
        """Return where each `wanted` sensor stands among this table's `labels`, or refuse."""
        found = find_labels(wanted, labels)
        uses = pd.Series([row for rows in found for row in rows]).value_counts()
        for name, rows in zip(wanted, found, strict=True):
            if len(rows) != 1 or uses[rows[0]] > 1:
                fault = "occurs twice" if rows else f"is not among {listed(labels)}"
                self.refuse(f"{name!r} {fault}. Name each sensor once, and alike in both tables.")
        return [rows[0] for rows in found]

    def arranged_like(self, other: Self) -> Self:
        """Return the table with the columns of `other`, if both have a header."""
        is_named = self.has_header and other.has_header
        return self.select(self.order_of(other.names, self.names)) if is_named else self


def listed(names: Sequence[str]) -> str:
    """Join names with commas, and shorten a long list."""
    shown = names if len(names) <= 8 else [*names[:6], "...", names[-1]]
    return ", ".join(" ".join(name[:40].split()) for name in shown)


def name_numbers(names: Sequence[str]) -> list[int]:
    """Return [2, 0, 1] for names like ue2, ue0, ue1; [] unless all are one prefix plus a number."""
    matches = [match for name in names if (match := re.fullmatch(r"(\D*)(\d{1,18})", _key(name)))]
    is_numbered = len(matches) == len(names) and len({match[1] for match in matches}) == 1
    return [int(match[2]) for match in matches] if is_numbered else []


def find_labels(wanted: Sequence[str], labels: Sequence[str]) -> list[list[int]]:
    """Return the places of each `wanted` name in `labels`. If all agree so, v1 matches b1."""
    if (numbers := name_numbers(wanted)) and sorted(numbers) == sorted(own := name_numbers(labels)):
        wanted, labels = [*map(str, numbers)], [*map(str, own)]
    places: dict[str, list[int]] = {}
    for place, label in enumerate(labels):
        places.setdefault(_key(label), []).append(place)
    return [places.get(_key(name), []) for name in wanted]


def _label(cell: object) -> str:
    """Return a cell or a column's name as text, with 7.0 written as 7."""
    return re.sub(r"^(\d+)\.0$", r"\1", str(cell).strip())


def _key(name: str) -> str:
    """Return what counts of a name: not its case, its spacing or its leading zeros."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).lstrip("0") or name[:1]


def read_table(
    data: Any,
    source: str,
    delimiter: str | None = None,
    skip_lines: int | None = None,
    *,
    allow_row: bool = False,
) -> Table:
    """Read a path, a DataFrame, a mapping of columns or an array, which messages call `source`.

    With `allow_row`, a number, a list, a Series or a mapping of numbers is a table of one row.
    """
    if isinstance(data, Table):
        return data
    try:
        if isinstance(data, str | os.PathLike):
            source, path = str(data), Path(data)
            if path.suffix.lower() != ".npy":
                cells, values = parse(read_text(path, MAX_TEXT_BYTES), delimiter, skip_lines)
                has_header = not isinstance(cells.columns, pd.RangeIndex)
                names = [*map(_label, cells.columns if has_header else cells.columns + 1)]
                return Table(source, cells, values, names, has_header, is_file=True)
            # Mapping reads no data before the size is checked, and never unpickles.
            data = np.lib.format.open_memmap(path.expanduser(), mode="r")
            check_size(len(data), max(data[:1].size, data[:1].nbytes // 8))
        if (
            allow_row
            and np.ndim([*data.values()] if isinstance(data, Mapping) else unwrap_tensor(data)) < 2
        ):
            data = pd.Series(unwrap_tensor(data)).to_frame().T.reset_index(drop=True)
        return _convert(data, source)
    except GoiaError as problem:
        raise ModelError(f"{source}: {problem}") from None
    except (csv.Error, OSError, SyntaxError, TokenError, TypeError, ValueError) as problem:
        cause = " ".join(str(problem).split())[:200]
        raise ModelError(f"{source}: cannot read it as rows and columns ({cause}).") from None


def _convert(data: Any, source: str) -> Table:
    """Return a table in memory as a `Table`, with a DataFrame's index as its first columns."""
    levels = [name or "index" for name in data.index.names] if hasattr(data, "iloc") else []
    if isinstance(data, Mapping):
        data = pd.DataFrame({name: unwrap_tensor(column) for name, column in data.items()})
    elif not levels:
        array = np.asanyarray(unwrap_tensor(data))
        is_table = array.ndim == 2 or array.dtype.names
        data = pd.DataFrame(array, columns=getattr(data, "columns", None)) if is_table else array
    if data.ndim != 2 or not data.size:
        raise ValueError(f"its shape is {data.shape}")
    labels = data.columns.get_level_values(-1)  # a pivot without `values` puts the sensor last
    is_count = isinstance(labels, pd.RangeIndex) and labels.equals(pd.RangeIndex(len(labels)))
    cells = data.reset_index(drop=not levels, allow_duplicates=True)
    values, is_real = np.empty(cells.shape), np.array([d.kind in "biuf" for d in cells.dtypes])
    values[:, is_real] = cells.iloc[:, is_real].to_numpy(np.float64, na_value=np.nan)
    values[:, ~is_real] = read_numbers(cells.iloc[:, ~is_real].to_numpy(object))
    names = [*map(_label, [*levels, *labels])]
    return Table(
        source, cells, values, names, bool(labels.name) or not is_count, levels=len(levels)
    )
