"""Evaluation, sweeps, plots and the `goia` command.

`evaluate` compares policies on the same traffic, and `sweep` does so over a grid of settings.
`benchmark` scores policies on the named tasks. All three return tables that print, and that give
CSV, LaTeX and rows for pandas. `frame_rows` and `ue_rows` tell what happened in each frame. `Seeds`
makes one policy of several trainings, and `PerUe` lets every UE play a policy for a single UE.
`TRAINING_PROTOCOLS` has the benchmark's `TrainingProtocol` for each task's id.
"""

import importlib
from typing import TYPE_CHECKING, Any

from goia_lab._process.packages import require_ours

if TYPE_CHECKING:
    from goia_lab._benchmark.scores import Benchmark as Benchmark
    from goia_lab._benchmark.scoring import benchmark as benchmark
    from goia_lab._benchmark.tasks import TRAINING_PROTOCOLS as TRAINING_PROTOCOLS
    from goia_lab._benchmark.tasks import TrainingProtocol as TrainingProtocol
    from goia_lab._evaluate import evaluate as evaluate
    from goia_lab._policies.per_ue import PerUe as PerUe
    from goia_lab._policies.seeds import Seeds as Seeds
    from goia_lab._records import frame_rows as frame_rows
    from goia_lab._records import ue_rows as ue_rows
    from goia_lab._results import Evaluation as Evaluation
    from goia_lab._results import Result as Result
    from goia_lab._sweep.results import Sweep as Sweep
    from goia_lab._sweep.sweep import sweep as sweep

# Imported on first use, so that `goia --help` does not wait for Numba.
_MODULES = {
    "TRAINING_PROTOCOLS": "_benchmark.tasks",
    "Benchmark": "_benchmark.scores",
    "Evaluation": "_results",
    "PerUe": "_policies.per_ue",
    "Result": "_results",
    "Seeds": "_policies.seeds",
    "Sweep": "_sweep.results",
    "TrainingProtocol": "_benchmark.tasks",
    "benchmark": "_benchmark.scoring",
    "evaluate": "_evaluate",
    "frame_rows": "_records",
    "sweep": "_sweep.sweep",
    "ue_rows": "_records",
}
__all__ = [*_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'goia_lab' has no attribute {name!r}")
    require_ours("baselines")
    return getattr(importlib.import_module(f"goia_lab.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
