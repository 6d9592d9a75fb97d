"""Users' text: reading NAME=VALUE, and keeping text as text in spreadsheets and plots."""

import os
import re
import shlex
import sys
import unicodedata
from collections.abc import Callable, Iterable

from goia_env._support.errors import GoiaError

_FORMULA_STARTS = ("=", "+", "-", "@")


def read_assignments(
    texts: Iterable[str], owner: str, form: str, clean_name: Callable[[str], str] = str.strip
) -> dict[str, str]:
    """Parse texts like NAME=VALUE into a dictionary, and strip any quotes from the values.

    The message for a malformed text says that `owner`, such as "--set", takes `form`.
    """
    values: dict[str, str] = {}
    for text in texts:
        written, equals, value = text.partition("=")
        if not equals:
            raise GoiaError(f"Cannot read {text!r}: {owner} takes {form}.")
        if (name := clean_name(written)) in values:
            raise GoiaError(f"{name} is given twice in {owner}. Keep one of them.")
        quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
        values[name] = value[1:-1] if quoted else value
    return values


def quoted(word: str | os.PathLike[str]) -> str:
    """Quote a path or other argument so that it can be pasted into a shell command."""
    text = os.fspath(word)
    text = f".{os.sep}{text}" if text.startswith("-") else text
    if sys.platform == "win32":
        return text if re.fullmatch(r"[\w.:/\\=+-]+", text) else f'"{text}"'
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if printable(text).encode(encoding, "replace").decode(encoding) == text:
        return shlex.quote(text)
    # What the terminal cannot show is spelled in bytes, as bash and zsh read them.
    spelled = re.sub(rb"[^\w./ -]", lambda byte: b"\\x%02x" % byte[0][0], os.fsencode(text))
    return f"$'{spelled.decode()}'"


def printable(text: str) -> str:
    """Return `text` on one line, with escapes for control codes and for bytes that are not text."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cs") else letter
        for letter in text
    )


def csv_text(text: str) -> str:
    """Return `text` as one cell of a CSV file, which a spreadsheet does not run as a formula.

    Control codes become escapes, since a line break or a tab could begin another cell.
    """
    cell = printable(text)
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell


def plot_text(text: str) -> str:
    """Escape `text` so that Matplotlib neither reads it as a formula nor omits it in a legend."""
    escaped = printable(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped
