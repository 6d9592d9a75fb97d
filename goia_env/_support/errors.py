"""The errors that bad input causes."""

import difflib
from collections.abc import Iterable

_MOST_LISTED = 12
_LONGEST_COMPARED = 80  # comparing takes time in the square of the length


class GoiaError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class ScenarioError(GoiaError):
    """A scenario that is unknown, unreadable or impossible."""


class ModelError(GoiaError):
    """A user's replacement model that returned something unusable."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return a sentence that offers the valid names nearest to a mistyped `name`.

    If none is near, it lists them all, or only the three nearest if the list would be long.
    """
    by_lower_case = {option.lower(): option for option in valid}
    typed = name.lower()[:_LONGEST_COMPARED]
    near = (
        difflib.get_close_matches(typed, by_lower_case, n=1, cutoff=0.8)
        or difflib.get_close_matches(typed, by_lower_case, n=3, cutoff=0.6)
        or [option for option in by_lower_case if len(typed) > 2 and typed in option][:3]
    )
    if near:
        return f"Did you mean {' or '.join(repr(by_lower_case[option]) for option in near)}?"
    if len(by_lower_case) <= _MOST_LISTED:
        return f"Choose from: {', '.join(by_lower_case.values())}."
    nearest = difflib.get_close_matches(typed, by_lower_case, n=3, cutoff=0)
    shown = ", ".join(by_lower_case[option] for option in nearest)
    return f"Choose from {len(by_lower_case)} names, of which the nearest are: {shown}."
