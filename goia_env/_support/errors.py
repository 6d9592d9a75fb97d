"""The errors that bad input raises."""

import difflib
from collections.abc import Iterable


class GoiaError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class ScenarioError(GoiaError):
    """A scenario that is unknown, unreadable or impossible."""


class ModelError(GoiaError):
    """A user's replacement model that returned something unusable."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `name`, or else all of them."""
    by_lower_case = {option.lower(): option for option in valid}
    typed = name.lower()
    nearest = difflib.get_close_matches(typed, by_lower_case, n=1, cutoff=0.6) or [
        option for option in by_lower_case if len(typed) > 2 and typed in option
    ]
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose from: {', '.join(by_lower_case.values())}."
