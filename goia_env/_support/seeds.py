"""Base seeds that keep training, selection and evaluation on worlds of their own."""

import numbers

from goia_env._support.errors import GoiaError, suggest

MAX_EPISODES = 2**28
_SEED_LIMIT = 2**32
_PURPOSES = ("training", "checkpoint", "tuning", "evaluation")


def base_seed(purpose: str, seed: int) -> int:
    """Return the first of 2^28 consecutive world seeds that belong to (`purpose`, `seed`).

    Member `i` of a batch seeded `s` is world `s + i`, so batches seeded 0 and 1 share nearly all
    their worlds. Batches seeded from here share none: the purpose and the seed fill separate bits.

    Args:
        purpose: "training", "checkpoint" (choosing among a run's checkpoints), "tuning"
            (choosing a rule's parameter) or "evaluation".
        seed: the user's seed, from 0 to 2^32 - 1.

    Returns:
        The seed to pass to `reset`.

    Raises:
        GoiaError: for an unknown purpose, or a seed out of range.
    """
    if purpose not in _PURPOSES:
        raise GoiaError(f"Unknown purpose {purpose!r}. {suggest(purpose, _PURPOSES)}")
    seed = whole_number("seed", seed, 0, _SEED_LIMIT - 1)
    return ((_PURPOSES.index(purpose) + 1) * _SEED_LIMIT + seed) * MAX_EPISODES


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int in range, or raise an error about `name`. 1e4 counts as whole."""
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(whole, numbers.Integral) and not isinstance(whole, bool):
        number = int(whole)
        if number >= low and (high is None or number <= high):
            return number
    span = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise GoiaError(f"{name} must be a whole number {span}, not {value!r}.")
