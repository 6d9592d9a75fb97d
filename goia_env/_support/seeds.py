"""Seeds that keep batches, and training, selection and evaluation, on worlds of their own."""

import numbers

import numpy as np

from goia_env._support.errors import GoiaError, suggest

MAX_EPISODES = 2**28
_SEED_LIMIT = 2**32
_SEEDS_PER_PURPOSE = _SEED_LIMIT * MAX_EPISODES
_PURPOSES = ("training", "checkpoint", "tuning", "evaluation")


def base_seed(purpose: str, seed: int) -> int:
    """Return the first of 2^28 consecutive world seeds that belong to (`purpose`, `seed`).

    A batch that is seeded with it plays those worlds in order. No two pairs share a world, since
    the purpose and the seed fill separate bits.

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


def member_seeds(seed: int, count: int) -> list[int]:
    """Return the worlds that a batch of `count` members plays when it is given one `seed`.

    The first is world `seed`. The others are hashes of it, so that batches seeded 0 and 1 share
    none. A `base_seed` owns the worlds that follow it, and gives those.
    """
    seed = whole_number("seed", seed, 0)
    purpose = seed // _SEEDS_PER_PURPOSE
    if 1 <= purpose <= len(_PURPOSES) and seed % MAX_EPISODES == 0:
        return list(range(seed, seed + count))
    hashes = np.random.SeedSequence(seed).generate_state(count - 1, np.uint64) % _SEEDS_PER_PURPOSE
    return [seed, *(purpose * _SEEDS_PER_PURPOSE + each for each in hashes.tolist())]


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int in range, or raise an error about `name`. 1e4 counts as whole."""
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(whole, numbers.Integral) and not isinstance(whole, bool):
        number = int(whole)
        if number >= low and (high is None or number <= high):
            return number
    span = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise GoiaError(f"{name} must be a whole number {span}, not {value!r}.")
