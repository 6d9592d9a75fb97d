"""Accepting PyTorch tensors without importing PyTorch."""

from typing import Any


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
