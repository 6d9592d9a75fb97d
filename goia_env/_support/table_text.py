"""Finding the numbers, and the table that they form, in the text of a file."""

import contextlib
import csv
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from goia_env._support.errors import GoiaError
from goia_env._support.seeds import whole_number

MAX_CELLS, MAX_COLUMNS = 10_000_000, 200_000
DELIMITERS = ("\t", ";", "|", ",", " ")  # the first wins a tie
# How a date or a time of day begins, as in 2024-01, 31.01., 13:00, 31 Jan 24 and Jan 31, 2024.
DATE = re.compile(r"(\w{3,9}[ ,.]+){0,2}\d+([-/.]\d\d?[-/.]|[-:]\d\d|[ -]\w{3,9}[ -]\d|,? \d{4})")
_EMPTY = re.compile(r"|-+|nat|<?n/?a>?|null|none|#\S+[!?a]", re.I)
_NUMBER = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}([, ']\d{3})+)(\.\d*)?([eE][+-]?\d+)? ?%?")
_SWAP_MARKS = str.maketrans(",.", ".,")

Floats = NDArray[np.float64]


def check_size(rows: int, columns: int) -> None:
    """Raise `GoiaError` if a file's table is over the limit of size."""
    if rows * columns > MAX_CELLS or columns > MAX_COLUMNS:
        raise GoiaError(f"it is over the limit of {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns.")


def _number(text: str) -> float:
    """Read a number with a decimal point, or a percentage: NaN if empty, and infinite if text."""
    with contextlib.suppress(ValueError):
        return float(text.replace("_", "?"))
    if not _NUMBER.fullmatch(text := text.strip().replace("\N{MINUS SIGN}", "-")):
        return np.nan if _EMPTY.fullmatch(text) else np.inf
    return float(re.sub("[, '%]", "", text)) / (100 if "%" in text else 1)


def read_numbers(cells: NDArray[Any], delimiter: str = ",") -> Floats:
    """Read cells as numbers, all with the decimal mark under which more of them are numbers."""
    codes, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)
    texts = [*map(str, distinct)]
    point = comma = np.array([*map(_number, texts)])
    if delimiter == ";" or "," in "".join(texts):
        comma = np.array([_number(text.translate(_SWAP_MARKS)) for text in texts])
    lead = np.isfinite(comma).sum() - np.isfinite(point).sum()
    if not lead and len(both := np.flatnonzero(np.isfinite(point) & (point != comma))):
        # 1,024 has decimals, unless 998 stands beside it and the delimiter suggests thousands.
        lead = "," in texts[both[0]]
        if lead != (delimiter == ";") and any(re.fullmatch(r"\d{3}", text) for text in texts):
            remedy = "Pass pandas.read_csv(path, decimal=..., thousands=...)."
            raise GoiaError(f"{texts[both[0]]!r} may have decimals or thousands. {remedy}")
    return np.asarray((comma if lead > 0 else point)[codes].reshape(cells.shape))


def parse(text: str, delimiter: str | None, skip_lines: int | None) -> tuple[Any, Floats]:
    """Return the block of rows that hold numbers, as a DataFrame of text and as numbers.

    The DataFrame's index has the lines' numbers, and its columns the header if there is one.
    """
    if delimiter not in (None, *DELIMITERS):
        raise GoiaError(f"delimiter must be one of {DELIMITERS}, not {delimiter!r}.")
    skipped = 0 if skip_lines is None else whole_number("skip_lines", skip_lines, 0)
    check_size(text.count("\n"), 1)
    lines = text.removesuffix("\n").split("\n")
    sample = [line[:2000] for line in lines[skipped:][:200]]
    chosen = delimiter or max(DELIMITERS, key=lambda each: _count_numbers(sample, each))
    check_size(len(lines), width := 1 + max(line.strip(" ").count(chosen) for line in lines))
    cells, lengths = np.full((len(lines), width), "", object), np.zeros(len(lines), int)
    plain = (re.sub(r"^# *", "#", line.strip(" ")) for line in lines[skipped:])
    reader = csv.reader(plain, delimiter=chosen, skipinitialspace=True, strict=True)
    for parts in reader:
        row = skipped + reader.line_num - 1
        cells[row, : len(parts)], lengths[row] = parts, len(parts)
    values, filled = read_numbers(cells, chosen), cells != ""
    if not len(rows := np.flatnonzero(np.isfinite(values).any(axis=1))):
        raise GoiaError("it holds no numbers. Save a table, with a separator between its columns.")
    header, first = _header(cells, values, lengths, rows) if skip_lines is None else (None, skipped)
    # In a single column, an empty line is an empty cell.
    rows = first + np.flatnonzero((filled.any(axis=1) | (width == 1))[first : rows[-1] + 1])
    columns = np.flatnonzero(filled[rows if header is None else [header, *rows]].any(axis=0))
    lengths = lengths[rows].clip(1, columns[-1] + 1)
    if len(odd := rows[lengths != np.bincount(lengths).argmax()]):
        raise GoiaError(f"line {odd[0] + 1} has more or fewer cells than the others. Correct it.")
    names = None if header is None else [name.lstrip("#") for name in cells[header, columns]]
    if not (names or delimiter) and all(re.fullmatch(r"[01],\d+", lines[row]) for row in rows):
        remedy = "Add a header, or pass delimiter=',' or ';' to from_file."
        raise GoiaError(f"line {first + 1} may hold two columns or a decimal comma. {remedy}")
    block = np.ix_(rows, columns)
    return pd.DataFrame(cells[block], rows + 1, names, object), values[block]


def _count_numbers(lines: list[str], delimiter: str) -> int:
    """Count the cells that are numbers, with either decimal mark, if `delimiter` splits `lines`."""
    cells = itertools.chain(*csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    pairs = [(_number(cell), _number(cell.translate(_SWAP_MARKS))) for cell in cells]
    return int(np.isfinite(np.reshape(pairs, (-1, 2))).any(axis=1).sum())


def _header(
    cells: NDArray[Any], values: Floats, lengths: NDArray[Any], rows: NDArray[Any]
) -> tuple[int | None, int]:
    """Return the header's row, or None, and the first row of values among `rows` with numbers."""
    used = (cells[rows[len(rows) // 2 :]] != "").any(axis=0)

    def is_labelled(row: int) -> bool:
        return not np.isfinite(values[row, 0]) and not DATE.match(cells[row, 0])

    def is_note(row: int) -> bool:  # such as "# seed 1" or "Samples,40"
        is_short = np.count_nonzero(cells[row]) <= 2 < used.sum() and is_labelled(row)
        return not _EMPTY.fullmatch(cells[row, 0]) and (is_short or cells[row, 0][0] == "#")

    def score(row: int) -> int:  # a title, a row of groups or one of units has fewer names
        names = {cell for cell in cells[row, used] if re.search(r"\w", cell)}
        corner = bool(names) and not cells[row, used][0]
        overhang = np.count_nonzero(cells[row, lengths[rows[-1]] :])
        return len(names) + corner - int(overhang)

    first, *later = [*itertools.islice(itertools.filterfalse(is_note, rows), 100)] or rows[:1]
    header = max(range(max(first - 100, 0), first), key=score, default=None)
    best = 0 if header is None else score(header)
    ids, below = (each[np.isfinite(each)] for each in (values[first], values[later]))
    if best < used.sum() and later and not (ids % 1).any() and len(set(ids)) == len(ids):
        # Distinct whole numbers may be the sensors' ids.
        counts, stand_out = ids[0] in (0, 1) and (np.diff(ids) == 1).all(), (below % 1).mean() > 0.2
        has_corner = is_labelled(first) and not is_labelled(later[-1])
        if has_corner or (counts and ids[-1] > 1 < len(ids)) or (stand_out and len(ids) > 3):
            return first, later[0]
        if len(ids) > 1 and (counts or stand_out) and best <= used.sum() / 2:
            remedy = f"Name the columns, or pass skip_lines={first + 1} or {first} to from_file."
            raise GoiaError(f"line {first + 1} may be a header or a row of values. {remedy}")
    return header if best > used.sum() / 2 else None, first
