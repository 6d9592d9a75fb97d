"""Shows each Python warning once and on one line, in the `goia` command and its workers."""

import contextlib
import re
import sys
from typing import Any


class OneLineWarnings:
    """A replacement for `warnings.showwarning` that prints each message once, on one line."""

    def __init__(self) -> None:
        self.shown: set[str] = set()

    def __call__(self, message: object, *_: Any, **__: Any) -> None:
        plain = re.sub(r"\x1b\[[\d;]*m(WARN: )?", "", str(message))  # Gymnasium colours its own
        if (line := " ".join(plain.split())) not in self.shown:
            self.shown.add(line)
            with contextlib.suppress(OSError):
                print(f"goia: note: {line}", file=sys.stderr, flush=True)
