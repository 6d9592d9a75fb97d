"""Reading the files of Stable-Baselines3 without running the code that a pickle can hold.

Every class and function that a pickle names is replaced by a stand-in that does nothing. Arrays,
spaces and the libraries' own network classes are then built from what the stand-ins were given.
"""

import base64
import importlib
import io
import json
import pickle
import zipfile
from collections.abc import Container
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from agents._files import open_archive

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.", "torch.nn.", "torch.optim.", "agents._networks")


class _StandIn:
    """Keeps the arguments and the state that a pickle gives to a class or a function."""

    state: Any

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        return type(name, (_StandIn,), {"__module__": module})


def _built(stored: Any) -> Any:
    """Return the object that `stored` stands for. Raise `ValueError` if that needs other code."""
    if isinstance(stored, dict):
        return {key: _built(each) for key, each in stored.items()}
    if isinstance(stored, list | tuple):
        return type(stored)(map(_built, stored))
    if isinstance(stored, type) and stored.__module__.startswith(_LIBRARIES):
        found = getattr(importlib.import_module(stored.__module__), stored.__name__)
        if issubclass(found, torch.nn.Module | torch.optim.Optimizer):
            return found
    if not isinstance(stored, _StandIn | type):
        return stored
    match type(stored).__name__, vars(stored):
        case "_frombuffer", {"arguments": [content, dtype, shape, order, *_]}:
            return np.frombuffer(content, dtype.arguments[0]).reshape(shape, order=order)
        case "scalar", {"arguments": [dtype, content]}:
            return np.frombuffer(content, dtype.arguments[0])[0]
        case "Box", {"state": {"low": low, "high": high, "dtype": dtype}}:
            return spaces.Box(_built(low), _built(high), dtype=dtype.arguments[0])
        case "Discrete", {"state": {"n": size, "start": start}}:
            return spaces.Discrete(_built(size), start=_built(start))
        case "MultiBinary", {"state": {"n": size}}:
            return spaces.MultiBinary(_built(size))
    raise ValueError("it holds code of its own")


def read_attributes(content: bytes, names: Container[str]) -> dict[str, Any]:
    """Return the attributes `names` of a pickled object, such as a replay buffer."""
    state = _Unpickler(io.BytesIO(content)).load().state
    return {name: _built(each) for name, each in state.items() if name in names}


def read_model(
    source: Path | io.BytesIO, wanted: Container[str] = ()
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a saved model's attributes, and its tensors by the name of their file.

    An attribute that was pickled is left out unless it is `wanted`.
    """
    with open_archive(source) as archive:
        data = json.loads(archive.read("data"))
        tensors = {
            file.stem: torch.load(io.BytesIO(file.read_bytes()), "cpu", weights_only=True)
            for file in zipfile.Path(archive).iterdir()
            if file.suffix == ".pth"
        }
    for name, entry in list(data.items()):
        if isinstance(entry, dict) and ":serialized:" in entry:
            content = io.BytesIO(base64.b64decode(data.pop(name)[":serialized:"]))
            if name in wanted:
                data[name] = _built(_Unpickler(content).load())
    return data, tensors
