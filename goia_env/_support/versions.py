"""Checking the format version of a stored file."""

from goia_env._support.errors import GoiaError


def check_format_version(version: object, newest: int, source: object = "it") -> None:
    """Raise a `GoiaError` unless `version` is a whole number from 1 to `newest`.

    The message begins with `source`, which is usually the file's path.
    """
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise GoiaError(f"{source} is damaged: its format version is {version!r}.")
    if version > newest:
        raise GoiaError(
            f"{source} has format version {version}, and this goia-env reads up to version "
            f"{newest}. Upgrade goia-env."
        )
