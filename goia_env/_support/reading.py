"""Reading a text file as editors and spreadsheets save it."""

import codecs
import contextlib
import importlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from goia_env._support.errors import GoiaError

_BOMS = (  # UTF-32 first, since its little-endian byte-order mark begins with that of UTF-16
    ("utf-32", (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)),
    ("utf-16", (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)),
)
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")  # Office files, and rich text
_COMPRESSORS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}  # modules, each with an `open`
# Characters that look plain and are not: marks without width, other spaces, full-width forms.
_REPLACEMENTS = {
    **dict.fromkeys("\ufeff\N{ZERO WIDTH SPACE}", ""),
    **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{IDEOGRAPHIC SPACE}", " "),
    **{chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("~") + 1)},
}


def read_text(path: Path, max_bytes: int) -> str:
    """Return a file's text, decompressed and decoded, with plain spaces and line ends.

    A `GoiaError` does not name the path, which the caller puts in front.
    """
    try:
        with (
            path.expanduser().open("rb") as file,
            _decompressed(file, path.suffix.lower()) as plain,
        ):
            content = plain.read(max_bytes + 1)
    except GoiaError:
        raise
    except (OSError, ValueError, RuntimeError) as problem:
        raise unreadable(problem) from None
    if len(content) > max_bytes:
        limit = f"{max_bytes >> 20} MiB" if max_bytes >> 20 else f"{max_bytes >> 10} KiB"
        raise GoiaError(f"it is larger than the limit of {limit}. Check that it is the right file.")
    encoding = next((name for name, marks in _BOMS if content.startswith(marks)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:  # UTF-16 without a mark
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    # Every name and number can be written in ASCII, so no code page needs guessing: a byte that
    # is not UTF-8 does no harm in a comment or a title, and is refused anywhere else.
    text = content.decode(encoding, errors="replace")
    if "\0" in text or content.startswith(_NOT_TEXT):
        raise GoiaError("it is not a text file. Save it as plain text, in UTF-8.")
    text = text.removesuffix("\x1a").translate(str.maketrans(_REPLACEMENTS))
    return re.sub(r"\r\r?\n|\r", "\n", text)


@contextlib.contextmanager
def _decompressed(file: IO[bytes], suffix: str) -> Iterator[IO[bytes]]:
    """Open the content of a file, decompressing it if its suffix says so."""
    if suffix != ".zip" and suffix not in _COMPRESSORS:
        yield file
        return
    try:
        if suffix == ".zip":
            import zipfile

            archive = zipfile.ZipFile(file)
            (name,) = (name for name in archive.namelist() if not name.startswith("__MACOSX"))
            packed = archive.open(name)
        else:
            packed = importlib.import_module(_COMPRESSORS[suffix]).open(file)
        with packed:
            yield packed
    except Exception:  # each compressor has errors of its own
        raise GoiaError(
            f"it is not a whole {suffix} archive of one file. Copy it again, or unpack it."
        ) from None


def unreadable(problem: Exception) -> GoiaError:
    """Return the error for a file that could not be opened."""
    cause = getattr(problem, "strerror", None) or problem
    return GoiaError(f"cannot read it ({cause}). Check the path.")
