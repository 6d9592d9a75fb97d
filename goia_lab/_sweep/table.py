"""A sweep's rows, and their CSV."""

import csv
import io
from collections.abc import Sequence
from typing import Any, TypeAlias

from baselines import Baseline
from goia_env._internal import csv_text
from goia_lab._results import METRICS, _settings
from goia_lab._sweep.grid import value_text
from goia_lab._sweep.job import Figures
from goia_lab._sweep.plan import Point

FORMAT_VERSION = 1

Row: TypeAlias = dict[str, Any]


def make_row(point: Point, figures: Figures) -> Row:
    """The columns have the names that they have in `goia evaluate --csv`."""
    job, policy = point.job, point.job.contender.policy
    row: Row = {"policy": point.label, **point.place}
    for name in METRICS:
        low, high = figures[f"{name}_ci95"] or (None, None)
        row |= {name: figures[name], f"{name}_ci95_low": low, f"{name}_ci95_high": high}
    return row | {
        "env_id": job.contender.env_id,
        "parameters": _settings(figures["parameters"]),
        "protocol": _settings(policy.protocol) if isinstance(policy, Baseline) else "",
        "episodes": job.episodes,
        "seed": job.seed,
    }


def rows_to_csv(rows: Sequence[Row]) -> str:
    """Numbers keep all their digits, and what is None stays empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*rows[0], "format_version"])
    writer.writerows([*map(_cell, row.values()), FORMAT_VERSION] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return csv_text(value)
    return value_text(value) if isinstance(value, bool | tuple) else value
