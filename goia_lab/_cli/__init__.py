"""The `goia` command.

Each subcommand is a module with `add_arguments(parser)` and `run(arguments)`. Only the chosen one
is imported, so that `goia --help` answers at once.
"""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from goia_lab._process.packages import HiddenPackageError, require_ours
from goia_lab._process.warning_lines import OneLineWarnings

_COMMANDS = {
    "train": "Train an agent, and compare it with the baselines.",
    "export": "Write a trained agent as an ONNX graph, or as a Stable-Baselines3 file.",
    "evaluate": "Compare policies on the same held-out traffic.",
    "benchmark": "Score policies on the named tasks: 0 is the best constant, 1 the best rule.",
    "sweep": "Evaluate policies over scenario fields or theta, to CSV and a plot.",
    "plot": "Plot a sweep or a learning curve for a paper, or write a sweep's LaTeX table.",
    "reproduce": "Redraw the paper's plot, and compare its published values with ours.",
    "render": "Draw an episode of a policy as a GIF, or one frame of it as a PNG, PDF or SVG.",
    "survey": "Survey a site at signal level, for the scenario field `site`.",
    "map": "Draw where in the area a policy's UEs are served, fail or are badly located.",
    "scenario": "Print a scenario as a commented TOML file to start from.",
    "frame": "Print a scenario's frame: its kernels in order, and its arrays.",
}
_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `goia` command with `argv`, by default the process's, and return its exit status."""
    for name in "stdout", "stderr":
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, io.StringIO())
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = OneLineWarnings()
        try:
            try:
                _run(list(sys.argv[1:] if argv is None else argv))
            finally:
                _flush_output()
        except KeyboardInterrupt:
            print("\ngoia: interrupted.", file=sys.stderr)
            return _INTERRUPTED
        except BrokenPipeError:  # as in `goia scenario | head`
            return _BROKEN_PIPE
        except Exception as problem:
            if sys.flags.dev_mode or (message := _error_line(problem)) is None:
                raise
            print(f"goia: error: {message}", file=sys.stderr, flush=True)
            return _BAD_INPUT
    return 0


def _flush_output() -> None:
    """Flush standard output. If that fails, name it in the error and discard the rest."""
    try:
        sys.stdout.flush()
    except OSError as problem:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes on exit too
        raise OSError(problem.errno, problem.strerror, "standard output") from None


def _error_line(problem: Exception) -> str | None:
    """Return a one-line message for an error that the user can fix, or None for a goia-env bug."""
    if isinstance(problem, HiddenPackageError):
        return str(problem)
    from goia_env import GoiaError
    from goia_env._internal import printable
    from goia_lab._process.user_code import describe_failure

    if isinstance(problem, GoiaError):
        return printable(str(problem))
    if in_users_code := describe_failure(problem):
        return f"{in_users_code} For the traceback, set PYTHONDEVMODE=1."
    if isinstance(problem, ModuleNotFoundError):  # as where only the simulator is installed
        return (
            f"This needs {problem.name}. Install it, or all of goia-env: pip install . in a clone."
        )
    if isinstance(problem, OSError):
        where = f"{printable(str(problem.filename))}: " if problem.filename else ""
        return f"{where}{problem.strerror or problem}. Check the path, permissions and disk space."
    if isinstance(problem, MemoryError):
        return "Out of memory. Ask for fewer episodes, UEs or workers."
    return None


def _run_without_command(words: list[str]) -> None:
    """Handle `goia` without a subcommand: print the help or the version, or exit with an error."""
    parser = argparse.ArgumentParser(
        prog="goia", description="Goal-oriented wireless access: train, evaluate and reproduce."
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        commands.add_parser(name, help=summary)
    if not parser.parse_args(words).version:
        parser.error("Name a command first.")
    from goia_env import __version__

    print(f"goia-env {__version__}")


def _run(words: list[str]) -> None:
    """Run the `goia` subcommand that `words[0]` names, with the other words as its arguments."""
    if not words or words[0].startswith("-"):
        _run_without_command(words)
        return
    require_ours("goia_env")
    require_ours("baselines")
    from goia_env import GoiaError
    from goia_env._internal import on_first_compilation, suggest
    from goia_lab._cli.parsing import Parser

    name, *rest = words
    if name not in _COMMANDS:
        raise GoiaError(f"There is no command {name!r}. {suggest(name, _COMMANDS)}")
    command = importlib.import_module(f"goia_lab._cli.{name}")
    # No abbreviations: a flag added later would break the scripts that used them.
    parser = Parser(prog=f"goia {name}", description=_COMMANDS[name], allow_abbrev=False)
    command.add_arguments(parser)

    def announce() -> None:
        print("Compiling for this scenario; later runs reuse it ...", file=sys.stderr, flush=True)

    with on_first_compilation(announce):
        command.run(parser.parse_args(rest))
