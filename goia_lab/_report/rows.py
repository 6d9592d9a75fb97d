"""Builds the rows of metrics of evaluations and sweeps, and writes them as CSV."""

import csv
import io
import math
import statistics
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from goia_env import GoiaError, Scenario
from goia_env._internal import METRICS, csv_text, metric_named, suggest, value_text
from goia_lab._report.table import Estimate

FORMAT_VERSION = 1
# These columns keep the places that format 1 gave them, and all others come after.
FIRST_COLUMNS = (
    "voi", "voi_difference", "pull_access_rate", "push_success_rate", "comm_limited_share",
    "twin_voi", "reward", "peb_miss_rate", "rate_miss_rate",
)  # fmt: skip
# The metric by which each objective compares policies.
OBJECTIVE_METRICS = {"voi": "voi", "twin": "twin_error", "age": "aoi_frames"}
# For each of them, the column that holds its difference from the first policy's.
DIFFERENCES = {name: f"{name}_difference" for name in OBJECTIVE_METRICS.values()}

Row: TypeAlias = dict[str, Any]


def make_row(head: Row, metrics: Mapping[str, Any], tail: Row) -> Row:
    """Return a row with three columns for each metric: its value and its interval's two ends.

    The order is `head`, the metrics of `FIRST_COLUMNS`, `tail`, and then the other metrics.
    """
    first: Row = {}
    later: Row = {}
    for name in (name for name in metrics if f"{name}_ci95" in metrics):
        cells = interval_cells(name, metrics[name], metrics[f"{name}_ci95"])
        (first if name in FIRST_COLUMNS else later).update(cells)
    return head | first | tail | later


def interval_cells(name: str, value: float | None, interval: Sequence[float] | None) -> Row:
    """Return a value and its interval as the columns NAME, NAME_ci95_low and NAME_ci95_high."""
    low, high = interval or (None, None)
    return {name: value, f"{name}_ci95_low": low, f"{name}_ci95_high": high}


def objective_metric(scenario: Scenario) -> str:
    """Return the name of the metric by which a scenario compares policies."""
    return OBJECTIVE_METRICS[scenario.objective]


def difference_columns(stages: Collection[str]) -> dict[str, str]:
    """Return {metric: "METRIC_difference"} for the metrics that are compared with the first policy.

    These are "voi", "twin_error", and any reward or metric that a user's models define. `stages`
    names those models, as "reward" or "metrics.NAME". A column named like a user's metric is
    omitted.
    """
    own = [each.removeprefix("metrics.") for each in stages if each.startswith("metrics.")]
    names = ["reward", *own] if "reward" in stages else own
    columns = {name: f"{name}_difference" for name in names}
    return DIFFERENCES | {name: column for name, column in columns.items() if column not in own}


def defined_metrics(rows: Sequence[Row]) -> list[str]:
    """Return the names of the metrics that have a value in some row."""
    names = dict.fromkeys([*FIRST_COLUMNS, *rows[0]])
    return [
        name
        for name in names
        if f"{name}_ci95_low" in rows[0] and any(row[name] is not None for row in rows)
    ]


def require_metrics(rows: Sequence[Row], asked: Iterable[Any]) -> list[str]:
    """Return the metric names in `asked`, each once; raise `GoiaError` for one that no row has.

    Names may come singly, in lists, or joined by commas.
    """
    defined, names = defined_metrics(rows), []
    for each in asked:
        if isinstance(each, str):
            parts = [each] if each in defined else each.split(",")
            names += [part if part in defined else part.strip() for part in parts if part.strip()]
        else:
            names += require_metrics(rows, each) if isinstance(each, Iterable) else [str(each)]
    for name in names:
        if name not in defined and (name in METRICS or f"{name}_ci95_low" in rows[0]):
            raise GoiaError(
                f"No row has a value of {name}. Add --audit, or choose settings that have it. A "
                "saved sweep may have been made before that metric existed."
            )
        if name not in defined:
            raise GoiaError(f"There is no metric {name!r}. {suggest(str(name), defined)}")
    return list(dict.fromkeys(names))


def number_format(rows: Sequence[Row], name: str) -> str:
    """Return the format for a metric's column, with four digits for its median value."""
    sizes = [abs(row[name]) for row in rows if row[name]] or [1]
    largest = max(sizes)
    if metric_named(name).kind == "share":
        return f".{max(4, 1 - math.floor(math.log10(largest)))}f"  # a rare miss is not 0
    if not 1e-4 < largest < 1e9:
        return ".3e"
    # One poor policy must not round the others' differences to 0.
    typical = max(statistics.median_high(sizes), largest / 100)
    return f".{max(3, 3 - math.floor(math.log10(typical)))}f"


def estimate_cell(row: Row, name: str, form: str) -> Estimate:
    """Return a metric's value in `row` and its interval's larger half, as text in format `form`."""
    value, low, high = (row[name + suffix] for suffix in ("", "_ci95_low", "_ci95_high"))
    if value is None or low is None:
        return Estimate("-" if value is None else format(value, form))
    return Estimate(f"{value:{form}} +/- {max(value - low, high - value):{form.lstrip('+')}}")


def assignments_text(values: Mapping[str, Any]) -> str:
    """Return a mapping as text, such as "theta=0.7 push=oracle"."""
    return " ".join(f"{name}={value}" for name, value in values.items())


def rows_to_csv(rows: Sequence[Row]) -> str:
    """Return rows as CSV with a format version. Numbers keep all their digits; None is empty."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    version = {"format_version": FORMAT_VERSION}
    names.insert(names.index("seed") + 1 if "seed" in names else len(names), "format_version")
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(csv_text, names))
    writer.writerows(map(csv_cell, map((row | version).get, names)) for row in rows)
    return text.getvalue()


def csv_cell(value: Any) -> Any:
    """Return a value as it is written in a CSV cell."""
    if isinstance(value, str):
        return csv_text(value)
    if isinstance(value, float) and math.isnan(value):
        return None
    return value_text(value) if isinstance(value, bool | tuple | Mapping) else value
