"""Evaluation, sweeps, the paper's figure and the `goia` command."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from goia_lab._evaluate import evaluate
    from goia_lab._results import Evaluation, Result
    from goia_lab._sweep.sweep import Sweep, sweep

__all__ = ["Evaluation", "Result", "Sweep", "evaluate", "sweep"]

# Imported on first use, so that `goia --help` does not wait for Numba.
_HOMES = {
    "Evaluation": "_results",
    "Result": "_results",
    "Sweep": "_sweep.sweep",
    "evaluate": "_evaluate",
    "sweep": "_sweep.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'goia_lab' has no attribute {name!r}")
    return getattr(importlib.import_module(f"goia_lab.{_HOMES[name]}"), name)
