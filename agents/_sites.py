"""A run keeps a copy of each site that it trains on, so the original may change or go."""

import contextlib
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from agents._files import LostFileError, read_file_or_copy
from goia_env import GoiaError, Scenario
from goia_env._internal import SHIPPED
from goia_env.sites import Site

_NAME = re.compile(r"site-[0-9a-f]{12}\.npz")


def save_copies(folder: Path, scenarios: Iterable[Scenario]) -> None:
    for site in {each.site.contents for each in scenarios if each.site is not None}:
        site.save(folder / site._copy_name)


def read_copy_of_site(folder: Path, name: object) -> tuple[Any, bytes]:
    """Read a run's copy of a site. Return a value for the field `site`, and the file's bytes."""
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise ValueError(f"its site, {name!r}, is not a copy in its folder.")

    def parse(file: Path, content: bytes) -> tuple[Site, Path | Site, bytes]:
        with contextlib.suppress(GoiaError):
            if (site := Site._read(io.BytesIO(content)))._copy_name == name:
                # Results can name a file, but not the checkpoint's copy of it.
                return site, file if file.name == name else site, content
        raise EOFError  # as for any file that is cut off

    try:
        site, value, content = read_file_or_copy(folder, name, parse)
    except LostFileError as lost:  # which must not pass for a lost run.json
        raise GoiaError(f"{lost} It holds the site that the run was trained on.") from None
    return next((each for each in SHIPPED if Site.load(each) == site), value), content
