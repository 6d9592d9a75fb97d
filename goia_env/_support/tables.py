"""Users' tables of numbers, with their labels and with messages that name a cell."""

import contextlib
import dataclasses
import re
import reprlib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from goia_env._support.errors import ModelError, warn_user
from goia_env._support.tensors import unwrap_tensor

_LONGEST_NAME, _MOST_LISTED = 40, 8
_ROW_COUNT_NAME = re.compile(r"#?|index|idx|level_0|unnamed: 0", re.I)


class Key(NamedTuple):
    """A column, or a level of a DataFrame's index, that may identify the rows."""

    name: str  # empty if it has none
    cells: Sequence[Any]
    column: int | None = None  # None for a level of the index

    @property
    def title(self) -> str:
        """The name of this column or index in a message, such as "the index" or "column 'id'"."""
        return "the index" if self.column is None else f"column {self.name or self.column!r}"

    @property
    def labels(self) -> list[str]:
        """The cells of this column or index level as text, with 7.0 written as "7"."""
        return [label_text(cell) for cell in self.cells]

    @property
    def may_count_rows(self) -> bool:
        """Whether this column or index could be pandas' row numbers, even sorted or filtered."""
        return bool(_ROW_COUNT_NAME.fullmatch(self.name)) and all(
            label.isdigit() and len(label) <= 8 for label in map(label_text, self.cells)
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """A user's table of numbers, with its labels and the means to name any cell in a message."""

    source: str  # the name of a file or of an argument
    values: NDArray[np.float64]  # (rows, columns); NaN where a cell holds no number
    names: tuple[str, ...]  # of the columns; empty if they have none
    is_text: NDArray[np.bool_]  # which of the NaNs stand for text, and not for a gap
    describe: Callable[[int, int], str]  # says where a cell is and what it holds
    cells: Callable[[int], Sequence[Any]]  # returns a column as it was given
    hint: Callable[[int, int], str] = lambda row, column: ""  # further remedies for a cell
    index: tuple[Key, ...] = ()  # the levels of a DataFrame's index
    numbers: tuple[str, ...] = ()  # what pandas calls the columns if they have no names

    def refuse(self, problem: str) -> NoReturn:
        """Raise a `ModelError` that names the table."""
        raise ModelError(f"{self.source}: {problem}")

    def warn(self, doubt: str) -> None:
        """Warn with the text `doubt` after the table's name, pointing at the user's own code."""
        warn_user(f"{self.source}: {doubt}")

    def require(self, valid: NDArray[np.bool_], remedy: str) -> None:
        """If `valid` is false for a cell, raise `ModelError` that names it and adds `remedy`."""
        if not valid.all():
            row, column = map(int, np.unravel_index(valid.argmin(), valid.shape))
            self.refuse(f"{self.describe(row, column)}. {remedy}{self.hint(row, column)}")

    def columns_text(self, columns: Sequence[int] | NDArray[np.intp]) -> str:
        """Name columns for a message, as in "column 3" or "columns 'a', 'b'"."""
        names = [repr(self.names[column]) if self.names else str(column) for column in columns]
        return f"{'column' if len(names) == 1 else 'columns'} {listed(names)}"

    def key(self, column: int) -> Key:
        """Return the column at index `column` as a `Key`, with its name and unconverted cells."""
        names = self.names or self.numbers
        return Key(names[column] if names else "", self.cells(column), column)

    def keys_named(self, name: object) -> list[Key]:
        """Return the columns or index levels of this name. "index" also names the whole index."""
        text, names = label_text(name), self.names or self.numbers
        keys = [self.key(column) for column, own in enumerate(names) if own == text]
        keys = keys or [level for level in self.index if level.name == text]
        return keys or list(self.index if text == "index" else ())

    def select(self, columns: Sequence[int]) -> Self:
        """Return the table with only these columns, in this order."""
        return dataclasses.replace(
            self,
            values=self.values[:, columns],
            names=tuple(self.names[column] for column in columns) if self.names else (),
            numbers=tuple(self.numbers[column] for column in columns) if self.numbers else (),
            describe=lambda row, column: self.describe(row, columns[column]),
            cells=lambda column: self.cells(columns[column]),
            hint=lambda row, column: self.hint(row, columns[column]),
            is_text=self.is_text[:, columns],
        )

    def without(self, columns: Collection[int | None]) -> Self:
        """Return the table without these columns."""
        return self.select([each for each in range(self.values.shape[1]) if each not in columns])


def listed(names: Sequence[str]) -> str:
    """Join names with commas, and shorten a long list."""
    shown = names if len(names) <= _MOST_LISTED else [*names[: _MOST_LISTED - 2], "...", names[-1]]
    return ", ".join(name[:_LONGEST_NAME] for name in shown)


def name_numbers(names: Sequence[str]) -> list[int]:
    """Return [2, 0, 1] for names like ue2, ue0, ue1; [] unless all are one prefix plus a number."""
    matches = [match for name in names if (match := re.fullmatch(r"(\D*)(\d{1,18})", name))]
    if len(matches) < len(names) or len({match[1] for match in matches}) != 1:
        return []
    return [int(match[2]) for match in matches]


def label_text(label: object) -> str:
    """Return a label as text, so that the ids 7, 7.0, "7" and "7.0" are equal."""
    if isinstance(label, tuple):  # a pivot without `values` puts the sensor last
        label = label[-1]
    text = str(label).strip()
    return text[:-2] if re.fullmatch(r"-?\d+\.0", text) else text


def as_table(data: Any, source: str, *, allow_row: bool = False) -> Table:
    """Read an array, a list of rows, a mapping of columns or a DataFrame.

    With `allow_row`, a number, a list or a Series is read as a table of one row.
    """
    cells, names, numbers = _cells_and_labels(data, source)
    index = _index_levels(data) if cells.ndim == 2 else ()
    cells = np.atleast_2d(cells) if allow_row else cells
    if cells.ndim != 2 or cells.size == 0:
        hint = " Check sep= in pandas.read_csv." if index and len(cells) else ""
        raise ModelError(
            f"{source}: it must be a table with rows and columns, not of shape {cells.shape}.{hint}"
        )

    def describe(row: int, column: int) -> str:
        (cell,) = cells[row, column : column + 1].tolist()
        return f"{row_text(table, row)}, {table.columns_text([column])} holds {reprlib.repr(cell)}"

    if cells.dtype.kind in "biuf":
        values, is_text = cells.astype(np.float64), np.zeros(cells.shape, np.bool_)
    else:
        with np.errstate(invalid="ignore"):
            values, is_text = np.vectorize(_read_cell, otypes=[np.float64, np.bool_])(cells)
    table = Table(
        source,
        values,
        names,
        is_text,
        describe,
        cells=lambda column: cells[:, column].tolist(),
        index=index,
        numbers=numbers,
    )
    return table


def row_text(table: Table, row: int) -> str:
    """Name a row for a message: by its number from 0, and by its label if that differs."""
    label = " ".join(label_text(level.cells[row])[:_LONGEST_NAME] for level in table.index)
    return f"row {row}" if label in ("", str(row)) else f"row {row} ({label})"


def _cells_and_labels(
    data: Any, source: str
) -> tuple[NDArray[Any], tuple[str, ...], tuple[str, ...]]:
    """Return (cells, names, numbers) of an array, a mapping of columns or a DataFrame.

    The column labels are in `numbers` if they are pandas' default numbering, and else in `names`.
    """
    if fields := getattr(getattr(data, "dtype", None), "names", None):
        data = {name: data[name] for name in fields}
    if isinstance(data, Mapping):
        columns = [np.asarray(unwrap_tensor(column), object) for column in data.values()]
        return _rectangle(columns, source, "column").T, tuple(map(label_text, data)), ()
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(np.float64), np.nan)
    cells = _rectangle(unwrap_tensor(data), source, "row")
    labels: Any = getattr(data, "columns" if cells.ndim == 2 else "index", ())
    if callable(labels):  # a list's method `index`
        return cells, (), ()
    texts = tuple(map(label_text, labels))
    # pandas 3 also keeps evenly spaced ids as a RangeIndex, but then with their column's name.
    is_count = type(labels).__name__ == "RangeIndex" and labels.name is None and labels.step > 0
    return (cells, (), texts) if is_count else (cells, texts, ())


def _index_levels(data: Any) -> tuple[Key, ...]:
    """Return each level of a DataFrame's index, and none for other tables."""
    index = getattr(data, "index", None)
    if index is None or not hasattr(index, "get_level_values"):
        return ()
    return tuple(
        Key("" if name is None else label_text(name), index.get_level_values(level).tolist())
        for level, name in enumerate(index.names)
    )


def _rectangle(parts: Any, source: str, part: str) -> NDArray[Any]:
    """Stack `parts` into an array. Raise `ModelError` if their lengths differ.

    `part` is "row" or "column", for the message.
    """
    try:
        return np.asarray(parts)
    except (TypeError, ValueError) as problem:
        cause = str(problem)
    with contextlib.suppress(TypeError, ValueError, StopIteration):
        sizes = [np.size(each) for each in parts]
        odd = next(place for place, size in enumerate(sizes) if size != sizes[0])
        cause = f"{part} {odd} has length {sizes[odd]}, and {part} 0 has {sizes[0]}"
    raise ModelError(f"{source}: it is no table ({cause}). Give every {part} the same length.")


def _read_cell(cell: Any) -> tuple[float, bool]:
    """Return (value, invalid). The value is NaN unless the cell is a real number.

    An empty cell (None, "" or "<NA>") is not invalid.
    """
    if not isinstance(cell, complex):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return float(cell), False
    return np.nan, cell is not None and str(cell).strip() not in ("", "<NA>")
