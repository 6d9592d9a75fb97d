"""Reading a trace of V from a table as spreadsheets and scripts save it, or from a .npy file."""

import array
import csv
import itertools
import re
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

import numpy as np

from goia_env._compiled.jit import Floats
from goia_env._support.errors import GoiaError, ModelError
from goia_env._support.reading import read_text, unreadable
from goia_env._support.tables import Table, as_table
from goia_env._support.times import TIME_NAME, time_columns, without_times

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
_ID_NAME = re.compile(r"(sensor|ue|user|device|node|variable)?[ _]?(id|name)?(?<=\w)", re.I)
_VALUE_NAME = re.compile(r"v|voi|val|value|reading", re.I)
_TOO_MANY = f"it holds more than the limit of {MAX_VALUES:,} values. Shorten the trace."


class _Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end


class _Body(NamedTuple):
    """The numbers below the header of a trace file, with their line numbers."""

    values: Floats  # NaN where a cell holds no number
    lines: Sequence[int]  # of each row
    only_digits: bool
    odd_line: str | None  # names the first row that begins with a word among numbers, or vice versa


def read_trace(
    path: Path, *, delimiter: str | None, skip_lines: int | None, index_column: bool | None
) -> Table:
    """Read a CSV, TSV or .npy trace of V as a table with a column for each UE, in the file's order.

    `skip_lines` counts the lines above the values, and `index_column` says whether the first column
    holds times or labels. Options that are None are detected.
    """
    try:
        if path.suffix.lower() != ".npy":
            text = read_text(path, MAX_TEXT_BYTES)
            return _read_table(text, str(path), delimiter, skip_lines, index_column)
        if (delimiter, skip_lines, index_column) != (None, None, None):
            raise GoiaError("delimiter, skip_lines and index_column are for text. Leave them out.")
        return as_table(_read_array(path), str(path))
    except ModelError:
        raise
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
    return np.array(stored, np.float64)


def _choose_delimiter(text: str, delimiter: str | None, skip_lines: int) -> tuple[str, bool]:
    """Return the delimiter of the columns, and whether it was guessed."""
    if declared := re.match(r'"?sep=([\t;|, ])', text):  # Excel's own hint
        delimiter = delimiter or declared[1]
    if delimiter:
        return delimiter, False
    return max(_DELIMITERS, key=lambda each: _count_numbers(text, each, skip_lines)), True


def _check_options(delimiter: object, skip_lines: object, index_column: object) -> None:
    if delimiter is not None and delimiter not in _DELIMITERS:
        raise GoiaError(f"delimiter must be one of {_DELIMITERS}, not {delimiter!r}.")
    if skip_lines is not None and not (isinstance(skip_lines, Integral) and int(skip_lines) >= 0):
        raise GoiaError(f"skip_lines must be a number of lines, not {skip_lines!r}.")
    if not isinstance(index_column, bool | None):  # pandas' index_col=0 would mean the opposite
        raise GoiaError(f"index_column must be True or False, not {index_column!r}.")


def _read_table(
    text: str, source: str, delimiter: str | None, skip_lines: int | None, index_column: bool | None
) -> Table:
    """Parse the text of a trace file into a table with a column for each UE, without any times."""
    _check_options(delimiter, skip_lines, index_column)
    chosen, guessed = _choose_delimiter(text, delimiter, skip_lines or 0)
    rows = _rows(text, chosen, skip_lines or 0)
    above, first = _split_header(rows, detect=skip_lines is None)
    header = above.cells
    margin = next(place for place, cell in enumerate(first.cells) if cell)  # empty columns
    if any(header[:margin]) and len(header) > margin + 1:
        margin = 0  # a named column is empty
    names = header[margin:] if len(header) > margin + 1 else []
    width = max(len(first.cells), len(header) if len(names) > 2 else 0)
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
    body = _read_body(above, itertools.chain(sample, rows), first, margin, width)
    if body.only_digits and width == 2 and chosen == "," and guessed and not names:
        raise GoiaError(
            f"line {first.line}: {','.join(first.cells)} is ambiguous. Pass delimiter=',' for two "
            "columns, or delimiter=';' for one with decimal commas."
        )

    def describe(row: int, column: int) -> str:
        line = body.lines[row]
        cell = next(_rows(text, chosen, line - 1)).cells[margin + column]
        found = reprlib.repr(cell) if cell else "nothing"
        return f"line {line}, column {margin + column + 1} holds {found}"

    def hint(row: int, column: int) -> str:
        hints = ""
        if column == 0:
            hints += " If the column holds times or labels, pass index_column=True."
        if row == 0 and first.cells[margin + column]:
            hints += f" If the line is a title or a header, pass skip_lines={first.line}."
        return hints

    def cells(column: int) -> list[str]:
        return [row.cells[margin + column] for row in _rows(text, chosen, first.line - 1)]

    names = names if len(names) == width - margin else []
    table = Table(source, body.values, tuple(names), np.isnan(body.values), describe, cells, hint)
    return _without_index(table, body, index_column)


def _read_body(above: _Row, rows: Iterable[_Row], first: _Row, margin: int, width: int) -> _Body:
    """Parse `rows` as numbers, in the columns from `margin` up to `width`.

    `above` is the header and `first` the first row of values. Raise `GoiaError` for a row of
    another width, an empty line in a single column, or too many values.
    """
    values, lines, only_digits, odd_line = array.array("d"), array.array("q"), True, None
    for row in rows:
        if len(row.cells) != width or any(row.cells[:margin]):
            raise GoiaError(
                f"line {row.line} fills {sum(map(bool, row.cells))} columns, but the table that "
                f"starts on line {first.line} has {width - margin}. Give every UE a value, 0 where "
                "it has no observation, and remove any notes."
            )
        if width == margin + 1 and above.cells and row.line > above.line + 1:
            raise GoiaError(
                f"line {above.line + 1} is empty, and in a single column that may be a frame. "
                "Remove it, or write 0 there."
            )
        if not odd_line and row.cells[margin][:1].isdigit() != first.cells[margin][:1].isdigit():
            odd_line = f"line {row.line} begins with {reprlib.repr(row.cells[margin])}"
        above = row
        lines.append(row.line)
        values.extend(map(_number, row.cells[margin:]))
        only_digits = only_digits and "".join(row.cells).isdigit()
        if len(values) > MAX_VALUES:
            raise GoiaError(_TOO_MANY)
    return _Body(np.array(values).reshape(len(lines), -1), lines, only_digits, odd_line)


def _without_index(table: Table, body: _Body, index_column: bool | None) -> Table:
    """Return a trace's table without its columns of times or labels.

    `index_column` says whether the first column is one, or is None to guess. Raise `GoiaError` if
    that is ambiguous, or no column would remain.
    """
    left_out = [0] if index_column else []
    if index_column is None:
        left_out = time_columns(table)
    if len(left_out) == table.values.shape[1]:
        raise GoiaError(f"line {body.lines[0]} has only an index or a time. Check index_column.")
    if 0 in left_out and body.odd_line:
        raise GoiaError(
            f"{body.odd_line}, unlike line {body.lines[0]}. Remove any row of units, totals or "
            "notes."
        )
    if index_column is not None:
        return table.without(left_out)
    if 0 not in left_out and _first_column_counts_up(table.values):
        raise GoiaError(
            f"line {body.lines[0]}: the first column rises in equal steps, like a time. Pass "
            "index_column=True to leave it out, or index_column=False if it is a UE."
        )
    return without_times(
        table,
        "Pass index_column=True to leave out just the first column and play the rows as they "
        "stand, or index_column=False if every column is a UE.",
        may_repeat=True,
    )


def _is_long(names: list[str], rows: list[list[str]]) -> bool:
    """Tell whether a table has a row for each time and sensor, by its header or repeating ids."""
    if any(map(_ID_NAME.fullmatch, names)) and any(map(_VALUE_NAME.fullmatch, names)):
        return True
    if any(len(row) != 3 for row in rows):
        return False
    ids = [[row[1] for row in own] for _, own in itertools.groupby(rows, lambda row: row[0])]
    in_order = len(ids) == len({row[0] for row in rows}) > 1
    return in_order and len(set(ids[0])) == len(ids[0]) > 1 and ids[0] == ids[1]


def _rows(text: str, delimiter: str, skip_lines: int) -> Iterator[_Row]:
    """Split the text into cells, and yield each row that is not empty."""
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
    """Read a number with a decimal point or comma, or a percentage. Return NaN for other text."""
    match = _NUMBER.fullmatch(cell)
    if match is None:
        return np.nan
    return float(match[1].replace(",", ".")) / (100 if match[2] else 1)


def _count_numbers(text: str, delimiter: str, skip_lines: int) -> int:
    """Count the cells of the first lines that are numbers when split at `delimiter`."""
    sample = itertools.islice(_rows(text, delimiter, skip_lines), _SAMPLED_LINES)
    return sum(not np.isnan(_number(cell)) for row in sample for cell in row.cells[:_SAMPLED_LINES])


def _split_header(rows: Iterator[_Row], *, detect: bool) -> tuple[_Row, _Row]:
    """Return a file's header row, empty if there is none, and its first row of values.

    Without `detect`, the very first row counts as values. Raise `GoiaError` if no row does.
    """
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
    """Tell whether a row is a comment, a title or a header, with nothing like a value in it."""
    return row.cells[0].startswith("# ") or not any(map(_VALUE_LIKE.fullmatch, row.cells))


def _numbers_ues(row: _Row) -> bool:
    """Tell whether the row is a header that numbers the columns, like 0, 1, 2 or 1, 2, 3.

    Raise `GoiaError` if it could also be a frame's values, like 0, 1.
    """
    labelled = bool(TIME_NAME.fullmatch(row.cells[0]))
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


def _first_column_counts_up(table: Floats) -> bool:
    """Tell whether the first column could be V, but rises in equal steps like a time."""
    if len(table) < 3 or table.shape[1] < 2 or not table[-1, 0] <= 1:  # above 1, it is no V
        return False
    steps = np.diff(table[:, 0])
    jitter = 1.5 if len(table) >= 5 else 1.05  # a few values often rise by chance
    return bool(steps.min() > 0 and steps.max() <= jitter * steps.min())
