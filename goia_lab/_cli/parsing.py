"""A parser whose refusals are one line, and say what was probably meant."""

import argparse
import difflib
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from goia_lab._cli.options import ONE_MODELS
from goia_lab._policies.advice import owners_of
from goia_lab._process.packages import require_ours

# What other tools call our options.
_SYNONYMS = {
    "preset": "--scenario", "config": "--scenario", "output": "--out", "o": "--out",
    "n": "--episodes", "n_episodes": "--episodes", "n_eval_episodes": "--episodes",
    "timesteps": "--steps", "n_timesteps": "--steps", "total_timesteps": "--steps",
    "jobs": "--workers", "j": "--workers", "n_jobs": "--workers", "env_id": "--env",
    "metric": "--figures", "metrics": "--figures", "columns": "--figures",
}  # fmt: skip
# For a command that lacks the option.
_ELSEWHERE = {
    "out": "This command prints its result: add > FILE.",
    "over": "`goia sweep` takes it.",
    "env": "A policy names the id that it plays in its attribute env_id.",
    "seeds": "To take several trainings as one policy, name their folder.",
    "policy": "Name the policies right after the command, without a flag.",
    "model": "Name a trained model right after the command, without a flag; see also --models.",
    "threads": "Set GOIA_NUM_THREADS.",
}


class Parser(argparse.ArgumentParser):
    def format_help(self) -> str:
        """Fills in the lists of names only now, since importing them takes a second."""
        if self._subparsers is None:
            require_ours("baselines")
            from baselines import BASELINES
            from goia_env import ENV_IDS
            from goia_env._internal import METRICS, PRESETS

            lists = {"baselines": BASELINES, "ids": ENV_IDS, "presets": PRESETS, "figures": METRICS}
            for action in (action for action in self._actions if action.help):
                for kind, names in lists.items():
                    action.help = str(action.help).replace(f"{{{kind}}}", ", ".join(names))
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        if self._subparsers is not None:
            self.print_usage(sys.stderr)
        self.exit(2, f"goia: error: {' '.join(message.split()).rstrip('.')}{_stop(message)}\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = list(sys.argv[1:] if args is None else args)
        if self._subparsers is not None:
            self._refuse_unknown_command(words)
            return super().parse_known_args(words, namespace)
        self._refuse_unknown_options(words)
        arguments, stray = super().parse_known_args(words, namespace)
        if stray and ":" in stray[0] and "--models" in words[: words.index(stray[0])][-2:-1]:
            self.error(f"{stray[0]} is one too many after --models. {ONE_MODELS}")
        if stray and hasattr(arguments, "policies"):  # those that follow an option
            arguments.policies += stray
        elif stray:
            self.error(f"{stray[0]} is one argument too many. {self._advice_on_stray(stray[0])}")
        return arguments, []

    def _refuse_unknown_command(self, words: Sequence[str]) -> None:
        commands = next(each.choices for each in self._actions if each.choices)
        if words and not words[0].startswith("-") and words[0] not in commands:
            nearest = difflib.get_close_matches(words[0].lower(), list(commands), n=1)
            advice = f"Did you mean {nearest[0]}?" if nearest else f"Try {', '.join(commands)}."
            self.exit(2, f"goia: error: There is no command {words[0]!r}. {advice}\n")

    def _refuse_unknown_options(self, words: list[str]) -> None:
        """Before argparse, which would first miss the required option that was misspelt."""
        words = words[: words.index("--")] if "--" in words else words
        if "-h" in words or "--help" in words:
            return
        for word, following in zip(words, [*words[1:], "-"], strict=False):
            flag, equals, value = word.partition("=")
            name = flag.lstrip("-\N{EN DASH}\N{EM DASH}")  # as a word processor writes --
            if name != flag and name[:1].isalpha() and flag not in self._option_string_actions:
                if not equals:
                    value = "VALUE" if following.startswith("--") or following == "-" else following
                advice = self._advice_on_option(name.lower().replace("-", "_"), value)
                self.error(f"`{self.prog}` has no option {flag}. {advice}")

    def _advice_on_option(self, name: str, value: str) -> str:
        require_ours("baselines")
        from goia_env._internal import FIELDS

        own = [each for each in self._option_string_actions if each.startswith("--")]
        if (same := _SYNONYMS.get(name, f"--{name.replace('_', '-')}")) in own:
            return f"Did you mean {same}?"
        fields = [*FIELDS] if "--set" in own else []
        if name.partition(".")[0] in fields:
            return f"For the scenario's field, write --set {name}={value}."
        if (owners := owners_of(name)) and "--hyper" not in own:
            return f"A baseline's option goes in its name, as in {owners[0]}:{name}={value}."
        if "--hyper" not in own and (advice := _ELSEWHERE.get(same[2:])):
            return advice
        names = [each[2:] for each in own]
        begun = [each for each in names if each.startswith(name)]
        nearest = begun or difflib.get_close_matches(name, [*names, *fields], n=1, cutoff=0.7)
        if nearest:
            meant = f"--{nearest[0]}" if nearest[0] in names else f"--set {nearest[0]}={value}"
            return f"Did you mean {meant}?"
        if "--hyper" in own:
            return f"If it is a hyperparameter, write --hyper {name}={value}."
        return f"See `{self.prog} --help`."

    def _advice_on_stray(self, word: str) -> str:
        require_ours("baselines")
        from goia_env._internal import PRESETS
        from goia_lab._policies.misnamed import advice_on_assignment

        name, equals, value = word.partition("=")
        own = self._option_string_actions
        if equals and f"--{name}" in own:
            return f"Did you mean --{name} {value}?"
        if equals and "--set" in own and (advice := advice_on_assignment(name, value)):
            return advice
        if equals and "--hyper" in own:
            return f"If it is a hyperparameter, write --hyper {word}."
        is_scenario = word in PRESETS or word.endswith((".toml", ".yaml", ".yml", ".json"))
        if is_scenario and "--scenario" in own:
            return f"For the scenario, write --scenario {word}."
        if word.endswith((".pdf", ".png", ".svg", ".tex", ".gif", ".onnx")) and "--out" in own:
            return f"Did you mean --out {word}?"
        return f"See `{self.prog} --help`."


def _stop(message: str) -> str:
    return "" if message.endswith("?") else "."
