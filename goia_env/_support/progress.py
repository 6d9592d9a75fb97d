"""The progress bar of surveys, sweeps and training."""

import os
from typing import Any


def progress_bar(title: str, unit: str, *, shown: bool, **options: Any) -> Any:
    """Return a tqdm bar, which adds few lines to a log file. `options` go to tqdm."""
    from tqdm import tqdm  # slow to import

    class Bar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # tqdm's monitor thread would make forking unsafe

    interval_s = 0.2 if os.isatty(2) else 10
    return Bar(desc=title, unit=unit, disable=not shown, mininterval=interval_s, **options)
