"""Users' tables of numbers: their columns' names, and messages that name a cell."""

import contextlib
import dataclasses
import re
import reprlib
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from goia_env._support.errors import ModelError
from goia_env._support.tensors import unwrap_tensor

# What a column of times may be called. So may a sensor: `T`, `T_out`, `step_count`.
TIME_NAME = re.compile(
    r"(# *)?(t|(frame|index|idx|time|timestamp|date|datetime|step|row)s?)([^a-z\d]\D*)?"
    r"|#?|unnamed: 0",
    re.I,
)
_SURE_TIME_NAME = re.compile(
    r"(# *)?(frame|index|idx|time|timestamp|date|datetime)s?([ _]*[(\[]?[mµun]?s[)\]]?)?"
    r"|#|unnamed: 0",
    re.I,
)
_LONGEST_NAME, _MOST_LISTED = 40, 8


@dataclasses.dataclass(frozen=True, eq=False)
class Labelled:
    """A table that can say where each of its numbers came from."""

    source: str  # a file, or an argument
    values: NDArray[np.float64]  # (rows, columns); NaN where a cell holds no number
    names: tuple[str, ...]  # of the columns; empty if they have none
    is_text: NDArray[np.bool_]  # which of those NaNs stand for more than a gap
    describe: Callable[[int, int], str]  # a cell's place and content
    hint: Callable[[int, int], str] = lambda row, column: ""  # further remedies for a cell

    def refuse(self, problem: str) -> NoReturn:
        raise ModelError(f"{self.source}: {problem}")

    def note(self, fact: str) -> None:
        warnings.warn(f"{self.source}: {fact}", stacklevel=4)

    def require(self, valid: NDArray[np.bool_], remedy: str) -> None:
        """Refuse the first cell that is not `valid`."""
        if not valid.all():
            row, column = map(int, np.unravel_index(valid.argmin(), valid.shape))
            self.refuse(f"{self.describe(row, column)}. {remedy}{self.hint(row, column)}")

    def columns_text(self, columns: Sequence[int] | NDArray[np.intp]) -> str:
        """Such as "column 3" or "columns 'a', 'b'"."""
        names = [repr(self.names[column]) if self.names else str(column) for column in columns]
        return f"{'column' if len(names) == 1 else 'columns'} {listed(names)}"

    def select(self, columns: Sequence[int]) -> Self:
        return dataclasses.replace(
            self,
            values=self.values[:, columns],
            names=tuple(self.names[column] for column in columns) if self.names else (),
            describe=lambda row, column: self.describe(row, columns[column]),
            hint=lambda row, column: self.hint(row, columns[column]),
            is_text=self.is_text[:, columns],
        )

    def without(self, columns: Collection[int]) -> Self:
        return self.select([each for each in range(self.values.shape[1]) if each not in columns])

    def without_times(self, remedy: str) -> Self:
        """Less its columns of times, which a note names. `remedy` says how to keep them."""
        times = time_columns(self)
        if not times:
            return self
        if len(times) == len(self.names):
            self.refuse(f"it has only times, in {self.columns_text(times)}. {remedy}")
        if len(falls := np.flatnonzero(np.diff(self.values[:, times[0]]) < 0)):
            place = self.describe(int(falls[0]) + 1, times[0])
            self.refuse(f"{place}, so the time goes back. Sort the rows. {remedy}")
        shown = self.columns_text(times).replace("''", "without a name")
        self.note(f"left out as times: {shown}. {remedy}")
        return self.without(times)

    def matched_to(self, other: "Labelled") -> Self:
        """With its columns in the order of `other`'s, if their names say which is which."""
        order = self.order_of(self.names, other)
        return self if order is None else self.select(order)

    def order_of(self, labels: Sequence[str], other: "Labelled") -> list[int] | None:
        """Where each column of `other` stands among `labels`; None if they do not tell."""
        if tuple(labels) == other.names:
            return None
        own: Sequence[object] = labels
        wanted: Sequence[object] = other.names
        sensors = {name for name in other.names if not TIME_NAME.fullmatch(name)} or set(
            other.names
        )
        if sensors.isdisjoint(labels):  # v0, v1 and b1, b0 still pair up
            own, wanted = name_numbers(labels), name_numbers(other.names)
            if not wanted or sorted(own) != sorted(wanted):
                return None
        places = {label: place for place, label in enumerate(own)}
        if missing := [column for column, name in enumerate(wanted) if name not in places]:
            self.refuse(f"it lacks {other.columns_text(missing)}. Give both tables the same names.")
        counts = Counter(own) | Counter(wanted)
        if twice := [column for column, name in enumerate(wanted) if counts[name] > 1]:
            self.refuse(f"the name of {other.columns_text(twice[:1])} occurs twice. Rename one.")
        return [places[name] for name in wanted]


def listed(names: Sequence[str]) -> str:
    shown = names if len(names) <= _MOST_LISTED else [*names[: _MOST_LISTED - 2], "...", names[-1]]
    return ", ".join(name[:_LONGEST_NAME] for name in shown)


def name_numbers(names: Sequence[str]) -> list[int]:
    """The numbers in names such as ue2, ue0, ue1; empty unless all names have that one form."""
    matches = [match for name in names if (match := re.fullmatch(r"(\D*)(\d{1,9})", name))]
    if len(matches) < len(names) or len({match[1] for match in matches}) != 1:
        return []
    return [int(match[2]) for match in matches]


def time_columns(table: Labelled) -> list[int]:
    """The columns whose name, and where that leaves doubt whose values, are those of a time."""
    return [
        column
        for column, name in enumerate(table.names)
        if _SURE_TIME_NAME.fullmatch(name)
        or (column == 0 and not name)
        or (name and TIME_NAME.fullmatch(name) and _rises_steadily(table, column))
    ]


def _rises_steadily(table: Labelled, column: int) -> bool:
    """Also true of dates, which are no numbers. Times beyond 1 may repeat, as coarse ones do."""
    cells = table.values[:, column]
    numbers = cells[~np.isnan(cells)]
    if len(numbers) < len(cells) / 2:
        return bool(table.is_text[:, column].mean() > 0.5)
    if len(numbers) == 1:
        return float(numbers[0]).is_integer()
    steps = np.diff(numbers)
    return bool((steps > 0).all() or ((steps >= 0).all() and numbers[-1] > max(numbers[0], 1)))


def labels_of(index: Any) -> tuple[str, ...]:
    """A DataFrame's columns or index as text; nothing if pandas merely counts them."""
    if index is None or callable(index) or type(index).__name__ == "RangeIndex":
        return ()
    # A pivot without `values` names each column by a tuple, of which the sensor comes last.
    return tuple(label_text(label[-1] if isinstance(label, tuple) else label) for label in index)


def label_text(label: object) -> str:
    whole = isinstance(label, float) and label.is_integer()  # an id, in a table of floats
    return f"{label:.0f}" if whole else str(label).strip()


def cells_of(data: Any, source: str) -> tuple[NDArray[Any], tuple[str, ...]]:
    """The cells of an array, a list of rows, a mapping of columns or a DataFrame, and the names."""
    if fields := getattr(getattr(data, "dtype", None), "names", None):
        data = {name: data[name] for name in fields}
    if isinstance(data, Mapping):
        columns = [np.asarray(column, object) for column in data.values()]
        return _rectangle(columns, source, "column").T, labels_of(data.keys())
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(np.float64), np.nan)
    cells = _rectangle(unwrap_tensor(data), source, "row")
    return cells, labels_of(getattr(data, "columns" if cells.ndim == 2 else "index", None))


def _rectangle(parts: Any, source: str, part: str) -> NDArray[Any]:
    try:
        return np.asarray(parts)
    except (TypeError, ValueError) as problem:
        cause = str(problem)
    with contextlib.suppress(TypeError, ValueError, StopIteration):
        sizes = [np.size(each) for each in parts]
        odd = next(place for place, size in enumerate(sizes) if size != sizes[0])
        cause = f"{part} {odd} has length {sizes[odd]}, and {part} 0 has {sizes[0]}"
    raise ModelError(f"{source}: it is no table ({cause}). Give every {part} the same length.")


def as_table(data: Any, source: str, *, allow_row: bool = False) -> Labelled:
    """`data` as a table, as `cells_of` takes it. With `allow_row`, one row or number will do."""
    cells, names = cells_of(data, source)
    row_labels = labels_of(getattr(data, "index", None)) if cells.ndim == 2 else ()
    cells = np.atleast_2d(cells) if allow_row else cells
    if cells.ndim != 2 or cells.size == 0:
        raise ModelError(
            f"{source}: it must be a table with rows and columns, not of shape {cells.shape}."
        )

    def describe(row: int, column: int) -> str:
        label = f" ({row_labels[row][:_LONGEST_NAME]})" if row_labels else ""
        (cell,) = cells[row, column : column + 1].tolist()
        return f"row {row}{label}, {table.columns_text([column])} holds {reprlib.repr(cell)}"

    if cells.dtype.kind in "biuf":
        values, is_text = cells.astype(np.float64), np.zeros(cells.shape, np.bool_)
    else:
        values, is_text = np.vectorize(_read_cell, otypes=[np.float64, np.bool_])(cells)
    table = Labelled(source, values, names, is_text, describe)
    return table


def _read_cell(cell: Any) -> tuple[float, bool]:
    """Its number or NaN, and whether it holds something else than a number or a gap."""
    if not isinstance(cell, complex):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return float(cell), False
    return np.nan, cell is not None and str(cell).strip() not in ("", "<NA>")
