"""Rows of figures as text and CSV, for evaluations and sweeps alike."""

import csv
import io
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from goia_env import Scenario
from goia_env._internal import FIGURES, Figure, csv_text

FORMAT_VERSION = 1
# Only for order: these keep the places that format 1 gave them, and all others come after.
FIRST_COLUMNS = (
    "voi", "voi_difference", "pull_access_rate", "push_success_rate", "comm_limited_share",
    "twin_voi", "reward", "peb_miss_rate", "rate_miss_rate",
)  # fmt: skip

Row: TypeAlias = dict[str, Any]


def make_row(head: Row, figures: Mapping[str, Any], tail: Row) -> Row:
    """Each figure takes three columns: its value, and the ends of its interval."""
    first: Row = {}
    later: Row = {}
    for name in (name for name in figures if f"{name}_ci95" in figures):
        low, high = figures[f"{name}_ci95"] or (None, None)
        cells = {name: figures[name], f"{name}_ci95_low": low, f"{name}_ci95_high": high}
        (first if name in FIRST_COLUMNS else later).update(cells)
    return head | first | tail | later


def shown_figures(
    rows: Sequence[Row], scenarios: Iterable[Scenario], models: Container[str]
) -> list[Figure]:
    """Those that are defined, and either ask to be shown or come from a user's model."""
    scenarios = set(scenarios)
    names = dict.fromkeys([*FIRST_COLUMNS, *rows[0]])
    figures = [
        FIGURES.get(name) or Figure(name, name, name)
        for name in names
        if (name in FIGURES or f"metrics.{name}" in models)
        and any(row.get(name) is not None for row in rows)
    ]
    return [each for each in figures if each.name in models or any(map(each.shown, scenarios))]


def estimate_text(row: Row, name: str, form: str) -> str:
    value, low, high = (row[name + suffix] for suffix in ("", "_ci95_low", "_ci95_high"))
    if value is None or low is None:
        return "-" if value is None else format(value, form)
    return f"{value:{form}} +/- {max(value - low, high - value):{form.lstrip('+')}}"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells as left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def settings_text(values: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={value}" for name, value in values.items())


def value_text(value: Any) -> str:
    """A value as `--set` would take it."""
    if isinstance(value, tuple):
        return f"[{','.join(map(value_text, value))}]"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def rows_to_csv(rows: Sequence[Row]) -> str:
    """Numbers keep all their digits, and what is None stays empty."""
    names, text = list(rows[0]), io.StringIO()
    names.insert(names.index("seed") + 1 if "seed" in names else len(names), "format_version")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(csv_text, names))
    writer.writerows([_cell(row.get(name, FORMAT_VERSION)) for name in names] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return csv_text(value)
    return value_text(value) if isinstance(value, bool | tuple) else value
