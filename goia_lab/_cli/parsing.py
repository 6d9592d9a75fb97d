"""The argument parser of a subcommand of `goia`."""

import argparse
from typing import Any, NoReturn

from goia_env._internal import suggest
from goia_lab._policies.arguments import where_it_belongs


class Parser(argparse.ArgumentParser):
    """An argument parser whose errors are one line, and suggest what was meant."""

    def error(self, message: str) -> NoReturn:
        """Print the message as one line, and exit with status 2."""
        line = " ".join(message.split())
        self.exit(2, f"goia: error: {line}{'' if line.endswith(('.', '?')) else '.'}\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Return (arguments, []). Left-over words count as policies, or else exit with an error."""
        arguments, stray = super().parse_known_args(args, namespace)
        for word in (word for word in stray if word.startswith("-")):
            flag = word.partition("=")[0]
            self.error(f"`{self.prog}` has no option {flag}. {self._advice_on(word)}")
        if stray and hasattr(arguments, "policies"):
            arguments.policies += stray
        elif stray:
            self.error(f"{stray[0]} is one argument too many. {self._advice_on(stray[0])}")
        return arguments, []

    def _advice_on(self, word: str) -> str:
        """Return a sentence that suggests what to type in place of the unknown argument `word`."""
        name, _, value = word.lstrip("-").partition("=")
        flags = [each for each in self._option_string_actions if each.startswith("--")]
        misplaced = where_it_belongs(name, value or "VALUE") if "--set" in flags else ""
        return misplaced or suggest(f"--{name}", flags)
