"""Holding out the last rows of a trace or a recording, for the worlds of evaluations."""

from numbers import Real
from typing import Any

import numpy as np

from goia_env._compiled.jit import inline
from goia_env._support.errors import ModelError
from goia_env._support.seeds import MAX_EPISODES, base_seed

_FIRST_EVALUATION = np.uint64(base_seed("evaluation", 0))
_LAST_EVALUATION = np.uint64(base_seed("evaluation", 2**32 - 1) + MAX_EPISODES - 1)


@inline
def evaluates(seeds: Any) -> Any:
    """Tell whether a world, or each of several, is an evaluation's, from its seed."""
    return (seeds >= _FIRST_EVALUATION) & (seeds <= _LAST_EVALUATION)


def held_out_rows(rows: int, held_out: float | None, is_split: bool) -> int:
    """Return how many of `rows` the share `held_out` is. None means 0.3, or 0 if `is_split`."""
    share = (0 if is_split else 0.3) if held_out is None else held_out
    if not isinstance(share, Real) or not 0 <= float(share) < 1:
        raise ModelError(f"held_out must be a share from 0 to below 1, not {held_out!r}.")
    return min(max(round(rows * float(share)), bool(share)), rows - 1)
