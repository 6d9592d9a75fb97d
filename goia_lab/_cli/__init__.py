"""The `goia` command.

Each subcommand is a module with `add_arguments(parser)` and `run(arguments)`. It imports what is
slow inside `run`, so that `goia --help` answers at once.
"""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

_COMMANDS = ("train", "evaluate", "sweep", "reproduce", "render", "scenario")
_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        return _run(arguments)
    except KeyboardInterrupt:
        print("\ngoia: interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # as in `goia scenario | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE


class _Command(argparse.ArgumentParser):
    def format_help(self) -> str:
        """Fills in the lists of names only now, since importing them takes a second."""
        from baselines import BASELINES
        from goia_env import ENV_IDS
        from goia_env._internal import PRESETS

        for action in self._actions:
            for kind, names in ("baselines", BASELINES), ("ids", ENV_IDS), ("presets", PRESETS):
                action.help = action.help and action.help.replace(f"{{{kind}}}", ", ".join(names))
        return super().format_help()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="goia", description="Goal-oriented wireless access: train, evaluate and reproduce."
    )
    commands = parser.add_subparsers(
        title="commands", metavar="COMMAND", required=True, parser_class=_Command
    )
    for name in _COMMANDS:
        module = importlib.import_module(f"goia_lab._cli.{name}")
        summary = module.__doc__
        # No abbreviations: a flag added later would break the scripts that used them.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _run(arguments: argparse.Namespace) -> int:
    from goia_env import GoiaError
    from goia_env._internal import on_first_compilation

    def announce() -> None:
        print("Compiling the simulator; later runs reuse it ...", file=sys.stderr, flush=True)

    try:
        with on_first_compilation(announce):
            return int(arguments.run(arguments) or 0)
    except BrokenPipeError:
        raise
    except GoiaError as problem:
        message = str(problem)
    except OSError as problem:
        where = f"{problem.filename}: " if problem.filename else ""
        message = (
            f"{where}{problem.strerror or problem}. Check the path, permissions and disk space."
        )
    print(f"goia: error: {message}", file=sys.stderr)
    return _BAD_INPUT
