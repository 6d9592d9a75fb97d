import signal
import subprocess
import sys

import pytest
from hypothesis import settings

from goia_lab._cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell script starts its background jobs with SIGINT ignored, which their children inherit. The
# tests of Ctrl-C need it to act as it does in a terminal.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def goia(capsys):
    """Runs the `goia` command in this process, and returns its status and output."""

    def run(*arguments):
        arguments = [str(argument) for argument in arguments]
        try:
            status = main(arguments)
        except SystemExit as exit_:
            status = exit_.code
        return subprocess.CompletedProcess(arguments, status, *capsys.readouterr())

    return run


@pytest.fixture
def python():
    """Runs code in a new interpreter, and returns what it prints."""

    def run(code, **keywords):
        done = subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=False, **keywords
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def sb3():
    """Stable-Baselines3's `common` package. `make test-versions` lacks it, and skips the test."""
    pytest.importorskip("stable_baselines3.common.env_checker")
    return pytest.importorskip("stable_baselines3.common")


@pytest.fixture(autouse=True)
def _no_terminal_width(monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
