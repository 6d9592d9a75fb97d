import gc
import signal
import subprocess
import sys

import pytest
from hypothesis import settings

from goia_lab._cli import main
from goia_lab._sweep.plot import PrintableFigure

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell script starts its background jobs with SIGINT ignored, which their children inherit. The
# tests of Ctrl-C need it to act as it does in a terminal.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """Spare the garbage collector the imported libraries, which it would scan again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def _unrendered_plots(request, monkeypatch):
    """Build the plots that every sweep and training saves, but render them only on request."""
    if any(map(request.node.get_closest_marker, ("renders", "slow", "integration"))):
        return
    monkeypatch.setattr(PrintableFigure, "saved_as", lambda _, suffix, **__: suffix.encode())
    if curve := sys.modules.get("agents._curve"):  # importing it would need PyTorch
        monkeypatch.setattr(curve, "_figure_bytes", lambda _, suffix: suffix.encode())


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
def rough_search(monkeypatch):
    """Makes the search for "best" short, for a test that does not depend on what it finds."""
    monkeypatch.setattr("baselines._baseline._TUNING_FRAMES", 100)
    for name in ("_LINE_BLOCKS", "_LINE_ROUNDS", "_CLOUD_ROUNDS"):
        monkeypatch.setattr(f"baselines._search.{name}", 1)
    monkeypatch.setattr("baselines._search._LINE_GRID", [0, 0.1, 0.4, 0.7, 1])
    monkeypatch.setattr("baselines._search._GRID_TICKS", {})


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
