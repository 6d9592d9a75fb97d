"""The `goia` command.

Each subcommand is a module with `add_arguments(parser)` and `run(arguments)`. It imports what is
slow inside `run`, so that `goia --help` answers at once.
"""

import argparse
import importlib
import sys
from collections.abc import Sequence
from typing import Any

from goia_lab._cli.parsing import Parser
from goia_lab._cli.streams import guarded_streams, say
from goia_lab._process.packages import HiddenPackageError, require_ours

_COMMANDS = (
    "train",
    "export",
    "evaluate",
    "benchmark",
    "sweep",
    "plot",
    "reproduce",
    "render",
    "survey",
    "map",
    "scenario",
    "frame",
)
_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    with guarded_streams():
        try:
            try:
                return _run(_parser().parse_args(argv))
            finally:
                sys.stdout.flush()
        except KeyboardInterrupt:
            print("\ngoia: interrupted.", file=sys.stderr)
            return _INTERRUPTED
        except BrokenPipeError:  # as in `goia scenario | head`
            return _BROKEN_PIPE
        except Exception as problem:
            if sys.flags.dev_mode or (message := _error_line(problem)) is None:
                raise
            say(f"error: {message}")
            return _BAD_INPUT


def _error_line(problem: Exception) -> str | None:
    """Return one line on an error that the user can mend, or None for a fault of ours."""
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


class _Version(argparse.Action):
    """The --version option, which imports the simulator only when it is used."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from goia_env import __version__

        print(f"goia-env {__version__}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    """Build the parser of the command and all its subcommands."""
    parser = Parser(
        prog="goia", description="Goal-oriented wireless access: train, evaluate and reproduce."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = importlib.import_module(f"goia_lab._cli.{name}")
        summary = module.__doc__
        # No abbreviations: a flag added later would break the scripts that used them.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run, command=name)
    return parser


def _run(arguments: argparse.Namespace) -> int:
    """Run the chosen subcommand, and return its exit status."""
    require_ours("goia_env")
    require_ours("baselines")
    if arguments.command in ("train", "export"):
        require_ours("agents")
    from goia_env._internal import on_first_compilation

    def announce() -> None:
        print("Compiling the simulator; later runs reuse it ...", file=sys.stderr, flush=True)

    with on_first_compilation(announce):
        return int(arguments.run(arguments) or 0)
