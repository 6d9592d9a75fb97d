"""A kernel's arguments, laid out as compiled code expects to find them in memory."""

import functools
from typing import Any

import numba
import numpy as np
from numba.core.registry import cpu_target

from goia_env._frame.plan import PlanError
from goia_env._support.errors import GoiaError

_ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")


def as_words(value: Any) -> list[int]:
    """Return a tuple, an array or a number as the 64-bit words that Numba's machine code reads."""
    _check_layout()
    return _words(value)


def _words(value: Any) -> list[int]:
    if isinstance(value, tuple):
        return [word for part in value for word in _words(part)]
    if isinstance(value, np.ndarray):  # the first two are its owners, of which it needs none
        return [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
    if value is None:
        return [0]
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise PlanError(f"A kernel takes arrays, ints, floats, None and tuples, not {value!r}.")
    return [np.array(value).view(np.int64).item()]


@functools.cache
def _check_layout() -> None:
    """Raise unless Numba lays out arrays and tuples in memory as `_words` assumes.

    Numba does not promise this layout, and with another one we would pass wrong memory.
    """
    sample = (np.zeros((2, 3)), None, (1, 2.0))
    context, kinds = cpu_target.target_context, numba.typeof(sample)
    fields = getattr(context.data_model_manager.lookup(kinds[0]), "_fields", ())
    size = context.get_abi_sizeof(context.get_data_type(kinds))
    if tuple(fields) != _ARRAY_FIELDS or size != 8 * len(_words(sample)):
        raise GoiaError(
            f"Numba {numba.__version__} lays out arrays in a way that goia-env does not know. "
            "Install the version in constraints.txt, on a 64-bit Python, or upgrade goia-env."
        )
