"""A table of results as text and LaTeX."""

import io
import os
import re
import shutil
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import rich.cells
import rich.console
import rich.table
from rich.text import Text

from goia_env._internal import printable


def _latex_name(letter: str) -> str:
    """Return the name that LaTeX gives to a Greek letter, in lower case."""
    return unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")


_WIDTH, _NARROWEST, _GAP = 100, 26, 2  # of a line, by default and at least; between columns
_EXPONENT, _POWER = re.compile(r"e\+?(-?)0*(\d+)"), r" \\cdot 10^{\1\2}"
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


class Estimate(str):
    """A table cell that holds a number, and perhaps its interval's half-width: "5.9 +/- 0.1"."""

    __slots__ = ()


class Table(NamedTuple):
    """A table of results, with column titles and footer lines, to render as text or LaTeX."""

    head: Sequence[str]
    body: Sequence[Sequence[str]]
    footer: Sequence[str]
    labels: int = 1  # the first columns, which say whose row it is

    def text(self) -> str:
        """Return the table as plain text. Columns that do not fit continue in blocks below."""
        rows = [[*map(printable, row)] for row in (self.head, *self.body)]
        console = rich.console.Console(
            file=(out := io.StringIO()), width=_line_width(), color_system=None, force_jupyter=False
        )
        for block in self._blocks(rows):
            columns = (rich.table.Column(overflow="fold") for _ in block)
            grid = rich.table.Table.grid(*columns, padding=(0, _GAP, 0, 0))
            for row in rows:
                grid.add_row(*(Text(row[column]) for column in block))
            console.print(grid, "")
        lines = (line.rstrip() for line in out.getvalue().splitlines())
        return "\n".join([*lines, fitted(self.footer)]).rstrip()

    def _blocks(self, rows: Sequence[Sequence[str]]) -> Iterator[list[int]]:
        """Yield the columns' indices in groups that fit a line, each led by the label columns."""
        widths = [max(map(rich.cells.cell_len, cells)) + _GAP for cells in zip(*rows, strict=True)]
        # Labels that would take over half of the line are wrapped.
        room = _line_width() + _GAP - min(sum(widths[: self.labels]), _line_width() // 2)
        start = self.labels
        for end in range(start + 1, len(widths) + 1):
            if end == len(widths) or sum(widths[start : end + 1]) > room:
                yield [*range(self.labels), *range(start, end)]
                start = end

    def latex(self) -> str:
        """Return the table as a LaTeX `tabular`, with the footer as comments."""

        def line(cells: Sequence[str]) -> str:
            return " & ".join(map(_latex_cell, cells)) + r" \\"

        columns = "".join("r" if isinstance(cell, Estimate) else "l" for cell in self.body[0])
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", line(self.head), r"\hline"]
        lines += [*map(line, self.body), r"\hline", r"\end{tabular}"]
        return "\n".join([*(f"% {printable(each)}" for each in self.footer), *lines]) + "\n"


def fitted(lines: Sequence[str]) -> str:
    """Join lines of prose, each wrapped to the width of a table."""
    wrapper = textwrap.TextWrapper(_line_width(), subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(wrapper.fill(printable(line)) for line in lines)


def _line_width() -> int:
    """Return 100, or the width of a narrower terminal, or that in the variable COLUMNS."""
    columns = max(shutil.get_terminal_size((_WIDTH, 0)).columns, _NARROWEST)
    return columns if "COLUMNS" in os.environ else min(columns, _WIDTH)


def _latex_cell(cell: str) -> str:
    """Return a cell as LaTeX: text is escaped, and a number is set in math mode."""
    if not isinstance(cell, Estimate):
        return printable(cell).translate(_LATEX)
    return "--" if cell == "-" else f"${_EXPONENT.sub(_POWER, cell)}$".replace("+/-", r"\pm")
