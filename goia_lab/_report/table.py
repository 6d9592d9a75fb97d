"""A table of results as text, HTML and LaTeX."""

import dataclasses
import html
import re
import shutil
import sys
import unicodedata
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from goia_env._internal import printable


def _greek(letter: str) -> str:
    return unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")


_MAX_SHOWN_ROWS = 60
_EXPONENT, _POWER, _SIGN = re.compile(r"e\+?(-?)0*(\d+)"), r" \\cdot 10^{\1\2}", r"\pm"
_LATEX = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"[": "{[}", "*": "{*}"}  # either would be read as an option of the line break before it
    | {"<": "$<$", ">": "$>$", "|": "$|$", "≥": r"$\geq$", "≤": r"$\leq$", "−": "$-$"}
    | {letter: f"$\\{_greek(letter)}$" for letter in "αβγδζηθικλμνξπρστυφχψω"}
    | {letter: f"$\\{_greek(letter).title()}$" for letter in "ΓΔΘΛΞΠΣΦΨΩ"}
    | {"ε": r"$\varepsilon$", "µ": r"$\mu$", "²": "$^2$", "≈": r"$\approx$", "∞": r"$\infty$"}
)


class Estimate(NamedTuple):
    """A number, and the larger half of its interval, each as text."""

    value: str
    half_width: str | None = None

    def joined(self, sign: str) -> str:
        return f"{self.value} {sign} {self.half_width}" if self.half_width else self.value


@dataclasses.dataclass(frozen=True)
class Table:
    head: Sequence[str]
    body: Sequence[Sequence[str | Estimate]]
    footer: Sequence[str]
    labels: int = 1  # the first columns, which say whose row it is

    def abridged(self) -> "Table":
        if len(self.body) <= _MAX_SHOWN_ROWS:
            return self
        half, gap = _MAX_SHOWN_ROWS // 2, ["..."] * len(self.head)
        count = f"{len(self.body)} rows; print() shows them all."
        body = [*self.body[:half], gap, *self.body[-half:]]
        return Table(self.head, body, [*self.footer, count], self.labels)

    def text(self) -> str:
        """In a narrow terminal, the figures that do not fit go on in blocks below."""
        rows = [self.head, *self._cells("+/-")]
        in_terminal = sys.stdout is not None and sys.stdout.isatty()
        blocks = _blocks(rows, self.labels, shutil.get_terminal_size()[0] if in_terminal else inf)
        parts = (aligned([[row[at] for at in block] for row in rows]) for block in blocks)
        return "\n\n".join([*parts, "\n".join(map(printable, self.footer))]).rstrip()

    def html(self) -> str:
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
        def line(cells: Sequence[str | Estimate]) -> str:
            return " & ".join(map(_latex_cell, cells)) + r" \\"

        columns = "".join("r" if isinstance(cell, Estimate) else "l" for cell in self.body[0])
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", line(self.head), r"\hline"]
        lines += [*map(line, self.body), r"\hline", r"\end{tabular}"]
        return "\n".join([*(f"% {printable(each)}" for each in self.footer), *lines]) + "\n"

    def _cells(self, sign: str) -> list[list[str]]:
        return [
            [cell.joined(sign) if isinstance(cell, Estimate) else cell for cell in cells]
            for cells in self.body
        ]


def _blocks(rows: Sequence[Sequence[str]], labels: int, room: float) -> list[list[int]]:
    widths = [max(map(_width, column)) + 2 for column in zip(*rows, strict=True)]
    blocks = [[*range(labels + 1)]]
    for column in range(labels + 1, len(widths)):
        if sum(widths[at] for at in (*blocks[-1], column)) - 2 > room:
            blocks.append([*range(labels)])
        blocks[-1].append(column)
    return blocks


def _latex_cell(cell: str | Estimate) -> str:
    if isinstance(cell, str):
        return printable(cell).translate(_LATEX)
    return "--" if cell.value == "-" else f"${_EXPONENT.sub(_POWER, cell.joined(_SIGN))}$"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells as left-aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    padded = (
        (cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True))
        for row in cells
    )
    return "\n".join("  ".join(row).rstrip() for row in padded)


def _width(text: str) -> int:
    """In a terminal's cells: two for a Chinese character, and none for an accent."""
    letters = (letter for letter in text if not unicodedata.combining(letter))
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in letters)
