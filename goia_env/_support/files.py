"""Writing files whole or not at all, and holding a folder against a second writer."""

import contextlib
import errno
import os
import secrets
import signal
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from goia_env._support.errors import GoiaError, warn_user

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

LOCK_FILE = ".lock"
_PARTIAL = ".partial-"
# Windows cannot replace a file that is open, and a virus scanner holds a new one for a moment.
_REPLACE_WAITS_S = (0.01, 0.05, 0.2)
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_OPEN_LOCKS: set[int] = set()  # descriptors
# A job scheduler's, and a closed terminal's.
ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_UNFINISHED: dict[Path, int] = {}  # each temporary file, and the process that is writing it


@contextlib.contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a temporary path with the suffix of `target`, and move it onto `target` on success.

    An `OSError` names `target`, which stays as it was.
    """
    real = Path(os.path.realpath(target))  # a link stays a link
    temporary = real.with_name(f"{_PARTIAL}{secrets.token_hex(4)}{target.suffix}")
    try:
        with _removed_if_terminated(temporary):
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            _replace(temporary, real)
    except OSError as problem:
        if problem.filename is not None and _PARTIAL not in str(problem.filename):
            raise
        raise OSError(problem.errno, problem.strerror or str(problem), str(target)) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def _removed_if_terminated(temporary: Path) -> Iterator[None]:
    """Remove a file if a signal ends the process meanwhile, which would run no `finally`."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    fatal = [
        number
        for number in ENDING_SIGNALS
        if in_main_thread and signal.getsignal(number) == signal.SIG_DFL
    ]
    _UNFINISHED[temporary] = os.getpid()
    for number in fatal:
        signal.signal(number, _remove_unfinished_and_die)
    try:
        yield
    finally:
        del _UNFINISHED[temporary]
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _remove_unfinished_and_die(number: int, _: object) -> None:
    for temporary, writer in list(_UNFINISHED.items()):
        if writer == os.getpid():  # a forked worker inherits its parent's list
            with contextlib.suppress(OSError):
                temporary.unlink()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _replace(temporary: Path, target: Path) -> None:
    """Move `temporary` onto `target`, retrying while another program has the target open."""
    for wait_s in _REPLACE_WAITS_S:
        with contextlib.suppress(PermissionError):
            temporary.replace(target)
            return
        time.sleep(wait_s)
    temporary.replace(target)


def write_bytes(target: Path, content: bytes | memoryview) -> None:
    """Write a binary file, whole or not at all."""
    with atomic_path(target) as temporary:
        temporary.write_bytes(content)


def write_text(target: Path, text: str) -> None:
    """Write a UTF-8 file, whole or not at all. What UTF-8 cannot hold is written as escapes."""
    write_bytes(target, text.encode("utf-8", "backslashreplace"))


def given_path(path: str | os.PathLike[str]) -> Path:
    """Return a user's path with ~ expanded, which a shell does not do in --out=~/run."""
    # Path.expanduser would raise on a name such as ~draft.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def is_empty(folder: Path) -> bool:
    """Tell whether `folder` holds nothing but a lock and half-written files."""
    return all(
        each.name == LOCK_FILE or each.name.startswith(_PARTIAL) for each in folder.iterdir()
    )


class HeldFolder:
    """A context that locks an existing folder against other processes and threads.

    The system frees the lock when its holder dies. Entering clears away half-written files.
    """

    def __init__(self, folder: Path) -> None:
        self._given, self._path = folder, folder.absolute()
        self._held = contextlib.ExitStack()
        self._descriptor: int | None = None

    def __enter__(self) -> "HeldFolder":
        self._lock()
        if sys.platform != "win32":  # where the open lock keeps the folder from being renamed
            self._descriptor = os.open(self._path, os.O_RDONLY)
            self._held.callback(os.close, self._descriptor)
        for leftover in self._path.glob(f"{_PARTIAL}*"):
            with contextlib.suppress(OSError):
                leftover.unlink()
        return self

    def __exit__(self, *_: object) -> None:
        self._descriptor = None
        self._held.close()

    def _lock(self) -> None:
        lock = os.open(self._path / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock_at_once(lock)
        except OSError as problem:
            os.close(lock)
            if isinstance(problem, BlockingIOError | PermissionError):
                raise GoiaError(
                    f"{self._given} is in use by another goia command. Wait for it to end, or "
                    "stop it."
                ) from None
            if problem.errno not in _NO_LOCKS:
                raise
            warn_user(
                "This file system has no locks. Take care to run only one goia command at a time "
                "in each folder."
            )
        else:
            _OPEN_LOCKS.add(lock)
            self._held.callback(_unlock, lock)

    @property
    def path(self) -> Path:
        """The folder's path. A folder that was renamed or deleted is made and locked again."""
        if self._descriptor is not None and not _is_open_as(self._path, self._descriptor):
            self.__exit__()
            self._path.mkdir(parents=True, exist_ok=True)
            self.__enter__()
        return self._given if self._given.absolute() == self._path else self._path


# Not filelock: where the system has no locks it leaves a marker, which outlives a killed holder.
def _lock_at_once(descriptor: int) -> None:
    if sys.platform == "win32":
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _unlock(descriptor: int) -> None:
    if descriptor in _OPEN_LOCKS:
        _OPEN_LOCKS.remove(descriptor)
        if sys.platform == "win32":
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)


def _close_inherited_locks() -> None:
    """Close the locks in a forked worker, which would keep them if its parent were killed."""
    while _OPEN_LOCKS:
        os.close(_OPEN_LOCKS.pop())


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_inherited_locks)


def _is_open_as(folder: Path, descriptor: int) -> bool:
    """Tell whether the path `folder` still leads to the directory that `descriptor` has open."""
    try:
        return os.path.samestat(folder.stat(), os.fstat(descriptor))
    except OSError:
        return False
