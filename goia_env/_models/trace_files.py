"""Reading a trace of V from a table as spreadsheets and scripts save it, or from a .npy file."""

import array
import csv
import itertools
import re
import reprlib
from collections.abc import Iterator
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._support.errors import GoiaError, ModelError
from goia_env._support.reading import read_text, unreadable

MAX_TEXT_BYTES = 128 * 2**20
MAX_LINE_CHARACTERS = 4_000_000
MAX_VALUES = 10_000_000

_DELIMITERS = ("\t", ";", "|", ",", " ")  # the first wins a tie
_SAMPLED_LINES = 100
_NUMBER = re.compile(r"([+-]?(?:(?:0|[1-9]\d*)(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?) ?(%?)", re.A)
# What was meant as a value, if perhaps a faulty one. A row with one is never taken for a title.
_VALUE_LIKE = re.compile(
    r"\W{0,2}\d[\d.,]*(e[+-]?\d+)? ?\D{0,3}"
    r"|[+-]?(nan|inf|n/?a|null|none|true|false|-|\?|#\S+[!?a])",
    re.I,
)
_INDEX_NAME = re.compile(
    r"(# *)?(t|(frame|index|idx|time|timestamp|date|datetime|step|row)s?)([^a-z\d]\D*)?"
    r"|#?|unnamed: 0",
    re.I,
)
_ID_NAME = re.compile(r"(sensor|ue|user|device|node|variable)?[ _]?(id|name)?(?<=\w)", re.I)
_VALUE_NAME = re.compile(r"v|voi|val|value|reading", re.I)
_TOO_MANY = f"it holds more than the limit of {MAX_VALUES:,} values. Shorten the trace."


class _Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end


def read_trace(
    path: Path, *, delimiter: str | None, skip_lines: int | None, index_column: bool | None
) -> tuple[Floats, list[str]]:
    """V, (frames, U), and the UEs' headers. `TraceTraffic.from_file` explains the options."""
    try:
        if path.suffix.lower() != ".npy":
            return _read_table(read_text(path, MAX_TEXT_BYTES), delimiter, skip_lines, index_column)
        if (delimiter, skip_lines, index_column) != (None, None, None):
            raise GoiaError("delimiter, skip_lines and index_column are for text. Leave them out.")
        return _read_array(path), []
    except GoiaError as problem:
        raise ModelError(f"{path}: {problem}") from None


def _read_array(path: Path) -> Floats:
    try:
        # Mapping reads no data before the size is checked, and never unpickles.
        stored = np.lib.format.open_memmap(path.expanduser(), mode="r")
    except OSError as problem:
        raise unreadable(problem) from None
    except Exception:  # a damaged header fails in many ways
        raise GoiaError("it is not a whole array of numbers. Save it with numpy.save.") from None
    if stored.dtype.kind not in "biuf" or stored.ndim != 2 or stored.size == 0:
        raise GoiaError(
            f"it holds {stored.dtype} of shape {stored.shape}. Save real numbers, with a row for "
            "each frame and a column for each UE."
        )
    if stored.size > MAX_VALUES:
        raise GoiaError(_TOO_MANY)
    values = np.array(stored, np.float64)
    valid = (values >= 0) & (values <= 1)
    if not valid.all():
        frame, ue = np.unravel_index(valid.argmin(), valid.shape)
        raise GoiaError(f"entry [{frame}, {ue}] is {values[frame, ue]}. V must lie in [0, 1].")
    return values


def _read_table(
    text: str, delimiter: str | None, skip_lines: int | None, index_column: bool | None
) -> tuple[Floats, list[str]]:
    if delimiter is not None and delimiter not in _DELIMITERS:
        raise GoiaError(f"delimiter must be one of {_DELIMITERS}, not {delimiter!r}.")
    if skip_lines is not None and not (isinstance(skip_lines, Integral) and skip_lines >= 0):
        raise GoiaError(f"skip_lines must be a number of lines, not {skip_lines!r}.")
    if not isinstance(index_column, bool | None):  # pandas' index_col=0 would mean the opposite
        raise GoiaError(f"index_column must be True or False, not {index_column!r}.")
    if declared := re.match(r'"?sep=([\t;|, ])', text):  # Excel's own hint
        delimiter = delimiter or declared[1]
    chosen = delimiter or max(_DELIMITERS, key=lambda each: _readable(text, each, skip_lines or 0))
    rows = _rows(text, chosen, skip_lines or 0)
    above, first = _split_header(rows, detect=skip_lines is None)
    header = above.cells
    margin = next(place for place, cell in enumerate(first.cells) if cell)
    if any(header[:margin]) and len(header) > margin + 1:
        margin = 0  # a named column is empty
    names = header[margin:] if len(header) > margin + 1 else []
    width = max(len(first.cells), len(header) if len(names) > 2 else 0)
    columns = _ue_columns(range(margin, width), names, index_column)
    if not columns:
        raise GoiaError(f"line {first.line} has only an index or a time. Check index_column.")
    if len(first.cells) == len(header) == 1 and re.search(r"[.,]\d", header[0]):
        raise GoiaError(
            f"{reprlib.repr(header[0])}, above line {first.line}, can be a title or a mistyped "
            f"value. Correct it, or pass skip_lines={first.line - 1}."
        )
    sample = [first, *itertools.islice(rows, _SAMPLED_LINES)]
    if index_column is not False and _is_long(names, [row.cells[margin:] for row in sample]):
        raise GoiaError(
            f"line {first.line}: the table seems to have a row for each time and sensor. Give each "
            "UE a column and each frame a row, as pandas' pivot does. If every column is a UE, "
            "pass index_column=False."
        )
    values, may_be_decimals = array.array("d"), chosen == "," and not (delimiter or names)
    indexed = margin not in columns
    for row in itertools.chain(sample, rows):
        _check_shape(row, first, margin, width, indexed=indexed)
        if width == margin + 1 and above.cells and row.line > above.line + 1:
            raise GoiaError(
                f"line {above.line + 1} is empty, and in a single column that may be a frame. "
                "Remove it, or write 0 there."
            )
        if indexed and index_column is None:
            _check_order(above, row, margin)
        above = row
        values.extend(_value(row, column, first) for column in columns)
        may_be_decimals = may_be_decimals and width == 2 and "".join(row.cells).isdigit()
        if len(values) > MAX_VALUES:
            raise GoiaError(_TOO_MANY)
    if may_be_decimals:
        raise GoiaError(
            f"line {first.line}: {','.join(first.cells)} is ambiguous. Pass delimiter=',' for two "
            "columns, or delimiter=';' for one with decimal commas."
        )
    table = np.array(values).reshape(-1, len(columns))
    if index_column is None and columns[0] == margin and _first_column_counts_up(table):
        raise GoiaError(
            f"line {first.line}: the first column rises in equal steps, like a time. Pass "
            "index_column=True to leave it out, or index_column=False if it is a UE."
        )
    return table, [header[column] for column in columns] if len(names) == width - margin else []


def _is_long(names: list[str], rows: list[list[str]]) -> bool:
    """Whether a column says whose value a row holds: by its header, or by repeating each time."""
    if any(map(_ID_NAME.fullmatch, names)) and any(map(_VALUE_NAME.fullmatch, names)):
        return True
    if any(len(row) != 3 for row in rows):
        return False
    ids = [[row[1] for row in own] for _, own in itertools.groupby(rows, lambda row: row[0])]
    in_order = len(ids) == len({row[0] for row in rows}) > 1
    return in_order and len(set(ids[0])) == len(ids[0]) > 1 and ids[0] == ids[1]


def _ue_columns(columns: range, names: list[str], index_column: bool | None) -> list[int]:
    """The columns that hold UEs, in the order of the UEs' numbers if the header gives those."""
    if len(names) != len(columns):
        return list(columns[bool(index_column) :])
    named = dict(zip(columns, names, strict=True))
    if index_column:
        del named[columns[0]]
    elif index_column is None:
        named = {
            column: name
            for column, name in named.items()
            if not _INDEX_NAME.fullmatch(name) or not (name or column == columns[0])
        }
    numbered = [re.fullmatch(r"(\D*)(\d{1,9})", name) for name in named.values()]
    numbers = [int(match[2]) for match in numbered if match]
    if len(numbers) == len(named) and len({match[1] for match in numbered if match}) == 1:
        return [column for _, column in sorted(zip(numbers, named, strict=True))]
    return list(named)


def _rows(text: str, delimiter: str, skip_lines: int) -> Iterator[_Row]:
    """The rows that are not empty."""
    lines = enumerate((line[0] for line in re.finditer(r"^.*", text, re.M)), 1)
    for number, line in itertools.islice(lines, skip_lines, None):
        if len(line) > MAX_LINE_CHARACTERS:
            raise GoiaError(
                f"line {number} is longer than the limit of {MAX_LINE_CHARACTERS:,} characters. "
                "Write one frame a line."
            )
        try:
            split = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:  # one very long cell
            split = [line]
        cells = [cell.strip().replace("\N{MINUS SIGN}", "-") for cell in split]
        if delimiter == " " and cells[:1] == ["#"]:  # a comment, as numpy.savetxt writes its header
            cells[:2] = [" ".join(cells[:2])]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield _Row(number, cells)


def _number(cell: str) -> float:
    """NaN where the cell holds no number."""
    match = _NUMBER.fullmatch(cell)
    if match is None:
        return np.nan
    return float(match[1].replace(",", ".")) / (100 if match[2] else 1)


def _readable(text: str, delimiter: str, skip_lines: int) -> int:
    sample = itertools.islice(_rows(text, delimiter, skip_lines), _SAMPLED_LINES)
    return sum(not np.isnan(_number(cell)) for row in sample for cell in row.cells[:_SAMPLED_LINES])


def _split_header(rows: Iterator[_Row], *, detect: bool) -> tuple[_Row, _Row]:
    """The last row of text above the values, if any, and the first row of values."""
    header, numbered = _Row(0, []), False
    for row in rows:
        if not detect or (numbered and not _is_text(row)):
            return header, row
        if not numbered and len(header.cells) < len(row.cells) and _numbers_ues(row):
            numbered = True
        elif not _is_text(row):
            return header, row
        header = row
    raise GoiaError("it holds no numbers. Write a row for each frame and a column for each UE.")


def _is_text(row: _Row) -> bool:
    return row.cells[0].startswith("# ") or not any(map(_VALUE_LIKE.fullmatch, row.cells))


def _numbers_ues(row: _Row) -> bool:
    """Whether the row is a header like 0, 1, 2, as pandas writes."""
    labelled = bool(_INDEX_NAME.fullmatch(row.cells[0]))
    labels = row.cells[labelled:]
    if not labels or labels[0] not in ("0", "1"):
        return False
    if labels != [str(int(labels[0]) + place) for place in range(len(labels))]:
        return False
    if not labelled and int(labels[-1]) <= 1:
        raise GoiaError(
            f"line {row.line} can be a header that numbers the UEs, or a frame. Pass "
            f"skip_lines={row.line} for a header, or skip_lines={row.line - 1} for a frame."
        )
    return True


def _check_shape(row: _Row, first: _Row, margin: int, width: int, *, indexed: bool) -> None:
    if len(row.cells) != width or any(row.cells[:margin]):
        raise GoiaError(
            f"line {row.line} fills {sum(map(bool, row.cells))} columns, but the table that starts "
            f"on line {first.line} has {width - margin}. Give every UE a value, 0 where it has no "
            "observation, and remove any notes."
        )
    if indexed and row.cells[margin][:1].isdigit() != first.cells[margin][:1].isdigit():
        raise GoiaError(
            f"line {row.line} begins with {reprlib.repr(row.cells[margin])}, unlike the frames "
            "above it. Remove any row of totals or notes."
        )


def _check_order(above: _Row, row: _Row, column: int) -> None:
    if column < len(above.cells) and _number(row.cells[column]) < _number(above.cells[column]):
        raise GoiaError(
            f"line {row.line}: the frame or time goes back to {row.cells[column]}. Sort the rows, "
            "or pass index_column=True to play them as they stand, or False if the column is a UE."
        )


def _value(row: _Row, column: int, first: _Row) -> float:
    cell = row.cells[column]
    value = _number(cell)
    if 0 <= value <= 1:
        return abs(value)
    remedy = "Write a V from 0 to 1, and 0 where a UE has no observation."
    if column == 0:
        remedy += " If the column holds times or labels, pass index_column=True."
    if row is first and cell:
        remedy += f" If the line is a title or a header, pass skip_lines={row.line}."
    found = reprlib.repr(cell) if cell else "nothing"
    raise GoiaError(f"line {row.line}, column {column + 1} holds {found}. {remedy}")


def _first_column_counts_up(table: Floats) -> bool:
    if len(table) < 3 or table.shape[1] < 2:
        return False
    steps = np.diff(table[:, 0])
    jitter = 1.5 if len(table) >= 5 else 1.05  # a few values often rise by chance
    return bool(steps.min() > 0 and steps.max() <= jitter * steps.min())
