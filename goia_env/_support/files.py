"""Writing files whole or not at all, and holding a folder against a second writer."""

import contextlib
import errno
import os
import secrets
import signal
import threading
from collections.abc import Iterator
from pathlib import Path

from goia_env._support.errors import GoiaError

LOCK_FILE = ".lock"
_PARTIAL = ".partial-"
# A job scheduler's, and a closed terminal's.
ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextlib.contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a temporary path with the suffix of `target`, and move it onto `target` on success.

    An `OSError` names `target`, which stays as it was.
    """
    real = Path(os.path.realpath(target))  # a link stays a link
    temporary = real.with_name(f"{_PARTIAL}{secrets.token_hex(4)}{target.suffix}")
    with contextlib.ExitStack() as afterwards:
        # By default these signals end the process at once, and would leave the file behind.
        in_main_thread = threading.current_thread() is threading.main_thread()
        for number in ENDING_SIGNALS:
            if in_main_thread and signal.getsignal(number) == signal.SIG_DFL:
                afterwards.callback(signal.signal, number, signal.signal(number, _exit))
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            temporary.replace(real)
        except OSError as problem:
            if problem.filename is not None and _PARTIAL not in str(problem.filename):
                raise
            raise OSError(problem.errno, problem.strerror or str(problem), str(target)) from None
        finally:
            with contextlib.suppress(OSError):
                temporary.unlink()


def _exit(number: int, _: object) -> None:
    raise SystemExit(128 + number)  # the status that a shell reports for that signal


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

    def __enter__(self) -> "HeldFolder":
        import filelock  # slow to import

        # A soft lock would outlive a kill, and some versions let a second writer past it.
        self._lock = filelock.FileLock(
            self._path / LOCK_FILE, timeout=0, thread_local=False, fallback_to_soft=False
        )
        self._path.stat()  # filelock would make a missing folder
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise GoiaError(
                f"{self._given} is in use by another goia command. Wait for it to end, or stop it."
            ) from None
        except OSError as problem:
            if problem.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
            raise GoiaError(
                f"The file system of {self._given} refuses locks, so a second writer could spoil "
                "the folder. Use one on another disk."
            ) from None
        self._locked_file = (self._path / LOCK_FILE).stat()
        for leftover in self._path.glob(f"{_PARTIAL}*"):
            with contextlib.suppress(OSError):
                leftover.unlink()
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    @property
    def path(self) -> Path:
        """The folder's path. A folder that was renamed or deleted is made and locked again."""
        file = self._path / LOCK_FILE
        is_in_place = file.exists() and os.path.samestat(file.stat(), self._locked_file)
        if self._lock.is_locked and not is_in_place:
            self.__exit__()
            self._path.mkdir(parents=True, exist_ok=True)
            self.__enter__()
        return self._given if self._given.absolute() == self._path else self._path
