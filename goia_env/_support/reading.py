"""Reading a text file as editors and spreadsheets save it."""

import bz2
import gzip
import lzma
import math
import re
import zipfile
from pathlib import Path
from typing import IO, Any

from charset_normalizer import from_bytes

from goia_env._support.errors import GoiaError

# Few, since a guess among all code pages spells one name differently in two files.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
# What looks plain and is not: other line ends, marks without width, other spaces, full-width forms.
_REPLACEMENTS = {
    **dict.fromkeys(("\r\r\n", "\r\n", "\r"), "\n"),
    **dict.fromkeys("\ufeff\x1a\N{ZERO WIDTH SPACE}", ""),
    **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{IDEOGRAPHIC SPACE}", " "),
    **{chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("~") + 1)},
}


def read_text(path: Path, max_bytes: int) -> str:
    """Return a file's text, decompressed and decoded, with plain spaces and line ends.

    A `GoiaError` does not name the path, which the caller puts in front.
    """
    openers: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open, ".zip": _unzip}
    try:
        with openers.get(path.suffix.lower(), open)(path.expanduser(), "rb") as file:
            content = file.read(max_bytes + 1)
    except Exception as problem:  # each compressor has errors of its own
        cause = getattr(problem, "strerror", None) or problem
        raise GoiaError(f"cannot read it ({cause}). Check the path and the file.") from None
    if len(content) > max_bytes:
        limit = f"{max_bytes >> 20} MiB" if max_bytes >> 20 else f"{max_bytes >> 10} KiB"
        raise GoiaError(f"it is larger than the limit of {limit}. Check that it is the right file.")
    text = str(from_bytes(content, threshold=math.inf, cp_isolation=_ENCODINGS).best())
    if "\0" in text or content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")):
        raise GoiaError("it is not a text file. Save it as plain text, in UTF-8.")
    for old, new in _REPLACEMENTS.items():
        text = text.replace(old, new)
    return text


def _unzip(path: Path, mode: str) -> IO[bytes]:
    """Open the one file in a zip archive."""
    with zipfile.ZipFile(path) as archive:
        files = [each for each in archive.infolist() if not re.search("^__MAC|/$", each.filename)]
        # Only these two methods are unpacked piece by piece, within the limit of size.
        if len(files) != 1 or files[0].compress_type > zipfile.ZIP_DEFLATED:
            raise ValueError("a zip archive must hold one file, stored or deflated")
        return archive.open(files[0])
