"""The argument parser of the `goia` command."""

import argparse
import sys
from collections.abc import Iterable
from typing import Any, NoReturn

from goia_lab._policies.advice import where_it_belongs
from goia_lab._process.packages import require_ours

_DASHES = "-\N{EN DASH}\N{EM DASH}"  # a word processor turns -- into one of the last two


class Parser(argparse.ArgumentParser):
    """An argument parser whose errors are one line, and suggest what was meant."""

    def format_help(self) -> str:
        """Return the help, with its lists of names filled in. They take a second to import."""
        if self._subparsers is None:
            require_ours("baselines")
            from baselines import BASELINES
            from goia_env import ENV_IDS, TASK_IDS
            from goia_env._internal import METRICS, PRESETS

            lists = {"baselines": BASELINES, "ids": ENV_IDS, "presets": PRESETS, "figures": METRICS}
            lists["tasks"] = TASK_IDS
            for action in (action for action in self._actions if action.help):
                for kind, names in lists.items():
                    action.help = str(action.help).replace(f"{{{kind}}}", ", ".join(names))
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        """Print the message as one line, and exit with status 2."""
        if self._subparsers is not None:
            self.print_usage(sys.stderr)
        line = " ".join(message.split())
        self.exit(2, f"goia: error: {line}{'' if line.endswith(('.', '?')) else '.'}\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse the arguments, and refuse unknown ones. Policies may also follow an option."""
        words = list(sys.argv[1:] if args is None else args)
        if self._subparsers is not None:
            commands = next(each.choices for each in self._actions if each.choices)
            if words and not words[0].startswith("-") and words[0] not in commands:
                advice = _advice(words[0], commands)
                self.exit(2, f"goia: error: There is no command {words[0]!r}. {advice}\n")
            return super().parse_known_args(words, namespace)
        self._refuse_unknown_options(words)
        arguments, stray = super().parse_known_args(words, namespace)
        if stray and hasattr(arguments, "policies"):
            arguments.policies += stray
        elif stray:
            self.error(f"{stray[0]} is one argument too many. {self._advice_on(stray[0])}")
        return arguments, []

    def _refuse_unknown_options(self, words: list[str]) -> None:
        """Exit on an unknown option. argparse would first miss the required one that was meant."""
        words = words[: words.index("--")] if "--" in words else words
        if "-h" in words or "--help" in words:
            return
        for word in words:
            flag = word.partition("=")[0]
            name = flag.lstrip(_DASHES)
            if name != flag and name[:1].isalpha() and flag not in self._option_string_actions:
                self.error(f"`{self.prog}` has no option {flag}. {self._advice_on(word)}")

    def _advice_on(self, word: str) -> str:
        """Return a sentence on how to write a word that this command does not take."""
        require_ours("baselines")
        name, _, value = word.lstrip(_DASHES).partition("=")
        flags = [each for each in self._option_string_actions if each.startswith("--")]
        misplaced = where_it_belongs(name, value or "VALUE") if "--set" in flags else ""
        return misplaced or _advice(f"--{name}", flags)


def _advice(word: str, valid: Iterable[str]) -> str:
    """Call `suggest`, whose package is imported only once the command line has failed."""
    require_ours("goia_env")
    from goia_env._internal import suggest

    return suggest(word, valid)
