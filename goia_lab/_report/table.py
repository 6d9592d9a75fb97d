"""A table of results as text, HTML and LaTeX."""

import dataclasses
import html
import itertools
import os
import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from goia_env._internal import printable


def _latex_name(letter: str) -> str:
    """Return the name that LaTeX gives to a Greek letter, in lower case."""
    return unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")


_MAX_SHOWN_ROWS = 60
_GAP, _NARROWEST = 2, 12  # between columns, and of a column that is wrapped
_EXPONENT, _POWER, _SIGN = re.compile(r"e\+?(-?)0*(\d+)"), r" \\cdot 10^{\1\2}", r"\pm"
_LATEX = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"[": "{[}", "*": "{*}"}  # either would be read as an option of the line break before it
    | {"<": "$<$", ">": "$>$", "|": "$|$", "≥": r"$\geq$", "≤": r"$\leq$", "−": "$-$"}
    | {letter: f"$\\{_latex_name(letter)}$" for letter in "αβγδζηθικλμνξπρστυφχψω"}
    | {letter: f"$\\{_latex_name(letter).title()}$" for letter in "ΓΔΘΛΞΠΣΦΨΩ"}
    | {"ε": r"$\varepsilon$", "µ": r"$\mu$", "²": "$^2$", "≈": r"$\approx$", "∞": r"$\infty$"}
    | {"ℓ": r"$\ell$"}
)


class Estimate(NamedTuple):
    """A table cell: a number and the larger half of its 95% interval, each formatted as text."""

    value: str
    half_width: str | None = None

    def joined(self, sign: str) -> str:
        """Return the value and the half-width with `sign` between them, as in "5.9 ± 0.1"."""
        return f"{self.value} {sign} {self.half_width}" if self.half_width else self.value


@dataclasses.dataclass(frozen=True)
class Table:
    """A table of results, with column titles and footer lines, to render as text, HTML or LaTeX."""

    head: Sequence[str]
    body: Sequence[Sequence[str | Estimate]]
    footer: Sequence[str]
    labels: int = 1  # the first columns, which say whose row it is

    @classmethod
    def of(
        cls,
        columns: Sequence[tuple[str, Sequence[str | Estimate]]],
        footer: Sequence[str],
        labels: int = 1,
    ) -> "Table":
        """Build a table from a (title, cells) pair for each column."""
        head, cells = zip(*columns, strict=True)
        return cls(head, list(zip(*cells, strict=True)), footer, labels)

    def abridged(self) -> "Table":
        """Return the table cut to its first and last 30 rows, or unchanged if it has at most 60."""
        if len(self.body) <= _MAX_SHOWN_ROWS:
            return self
        half, gap = _MAX_SHOWN_ROWS // 2, ["..."] * len(self.head)
        count = f"{len(self.body)} rows; print() shows them all."
        body = [*self.body[:half], gap, *self.body[-half:]]
        return Table(self.head, body, [*self.footer, count], self.labels)

    def text(self, if_split: str = "") -> str:
        """Return the table as plain text.

        Columns that do not fit the terminal continue in blocks below, and in that case the line
        `if_split` is added to the footer.
        """
        rows = [[*map(printable, row)] for row in (self.head, *self._cells("+/-"))]
        if (line_width := _terminal_width()) is None:
            return "\n\n".join([_aligned(rows), fitted(self.footer)]).rstrip()
        widths = _fitting_widths(rows, self.labels, line_width)
        blocks = _blocks(widths, self.labels, line_width)
        parts = (
            _aligned([line for row in rows for line in _wrapped(row, widths, block)])
            for block in blocks
        )
        footer = [*self.footer, if_split] if len(blocks) > 1 else self.footer
        return "\n\n".join([*parts, fitted(footer)]).rstrip()

    def html(self) -> str:
        """Return the table as HTML, for a notebook."""

        def line(cells: Sequence[str], tag: str) -> str:
            inside = (f"<{tag}>{html.escape(printable(cell))}</{tag}>" for cell in cells)
            return f"<tr>{''.join(inside)}</tr>"

        body = "\n".join(line(cells, "td") for cells in self._cells("±"))
        footer = "<br>".join(html.escape(printable(each)) for each in self.footer)
        # The classes keep a notebook from typesetting the text between two dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table>\n<thead>{line(self.head, "th")}'
            f"</thead>\n<tbody>\n{body}\n</tbody>\n</table><p>{footer}</p></div>"
        )

    def latex(self) -> str:
        """Return the table as a LaTeX `tabular`, with the footer as comments."""

        def line(cells: Sequence[str | Estimate]) -> str:
            return " & ".join(map(_latex_cell, cells)) + r" \\"

        columns = "".join("r" if isinstance(cell, Estimate) else "l" for cell in self.body[0])
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", line(self.head), r"\hline"]
        lines += [*map(line, self.body), r"\hline", r"\end{tabular}"]
        return "\n".join([*(f"% {printable(each)}" for each in self.footer), *lines]) + "\n"

    def _cells(self, sign: str) -> list[list[str]]:
        """Return the table's rows as strings, with `sign`, such as "±", before each half-width."""
        return [
            [cell.joined(sign) if isinstance(cell, Estimate) else cell for cell in cells]
            for cells in self.body
        ]


def fitted(lines: Sequence[str]) -> str:
    """Join lines of prose, and wrap them if they go to a terminal."""
    lines, line_width = [*map(printable, lines)], _terminal_width()
    if line_width is not None:
        wrapper = textwrap.TextWrapper(line_width, subsequent_indent="  ", break_on_hyphens=False)
        lines = [*map(wrapper.fill, lines)]
    return "\n".join(lines)


def _terminal_width() -> int | None:
    """Return the terminal's width, or None for a file or a pipe unless COLUMNS is set."""
    in_terminal = sys.stdout is not None and sys.stdout.isatty()
    if in_terminal or os.environ.get("COLUMNS", "").isdigit():
        return max(shutil.get_terminal_size().columns, 2 * _NARROWEST + _GAP)
    return None


def _fitting_widths(rows: Sequence[Sequence[str]], labels: int, line_width: int) -> list[int]:
    """Return column widths with which the first `labels` columns and any other fit `line_width`."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    while sum(widths[:labels]) + max(widths[labels:]) + _GAP * labels > line_width:
        widest = widths.index(max(widths))
        if widths[widest] <= _NARROWEST:
            break
        widths[widest] -= 1
    return widths


def _blocks(widths: Sequence[int], labels: int, line_width: int) -> list[list[int]]:
    """Return the column indices in groups that each fit within `line_width` characters.

    Every group begins with the first `labels` columns, which identify the row.
    """
    blocks = [[*range(labels + 1)]]
    for column in range(labels + 1, len(widths)):
        if sum(widths[at] + _GAP for at in blocks[-1]) + widths[column] > line_width:
            blocks.append([*range(labels)])
        blocks[-1].append(column)
    return blocks


def _wrapped(
    row: Sequence[str], widths: Sequence[int], block: Sequence[int]
) -> list[Sequence[str]]:
    """Wrap the cells of `row` in the columns `block` to their `widths`; return them by line."""
    cells = []
    for cell, width in ((row[at], widths[at]) for at in block):
        letters = width if cell.isascii() else width // 2  # a letter may take two cells
        cells.append([cell] if _width(cell) <= width else textwrap.wrap(cell, letters))
    return list(itertools.zip_longest(*cells, fillvalue=""))


def _latex_cell(cell: str | Estimate) -> str:
    """Return a cell as LaTeX: text is escaped, and a number is set in math mode."""
    if isinstance(cell, str):
        return printable(cell).translate(_LATEX)
    return "--" if cell.value == "-" else f"${_EXPONENT.sub(_POWER, cell.joined(_SIGN))}$"


def _aligned(cells: Sequence[Sequence[str]]) -> str:
    """Return rows of cells as text in left-aligned columns."""
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    padded = (
        (cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True))
        for row in cells
    )
    return "\n".join((" " * _GAP).join(row).rstrip() for row in padded)


def _width(text: str) -> int:
    """Return a text's width in a terminal: two for a Chinese character, and none for an accent."""
    letters = (letter for letter in text if not unicodedata.combining(letter))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in letters)
