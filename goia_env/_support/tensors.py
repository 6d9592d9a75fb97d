"""Accepting PyTorch tensors without importing PyTorch."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from goia_env._support.errors import GoiaError


def unwrap_tensor(value: Any) -> Any:
    """Return a PyTorch tensor as a NumPy array, and any other value as it is.

    The tensor may need gradients, lie on a GPU, or have a type that NumPy lacks.
    """
    if not hasattr(value, "detach"):
        return value
    tensor = value.detach().cpu()
    try:
        return tensor.numpy()
    except TypeError:  # such as bfloat16
        return tensor.float().numpy()


def as_observations(observation: Any) -> NDArray[np.float32]:
    """Return an observation or a batch as a float32 array, or raise `GoiaError` if not numeric."""
    try:
        return np.asarray(unwrap_tensor(observation), np.float32)
    except (TypeError, ValueError, RuntimeError):
        raise GoiaError(
            f"predict takes an array of observations, not this {type(observation).__name__}. "
            "Gymnasium's reset() returns (observation, info): pass the first."
        ) from None
