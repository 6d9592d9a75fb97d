"""Pairing the sensors of two tables by their labels."""

from collections import Counter
from collections.abc import Hashable, Sequence

from goia_env._support.tables import Table, name_numbers


def find_labels(wanted: Sequence[str], labels: Sequence[str]) -> list[int | None]:
    """Return the index in `labels` of each `wanted` label, or None where it is missing.

    If that gives more matches, labels are compared by their numbers alone, so that 007 matches 7.
    Labels with different prefixes, such as v1 and b1, match only if both lists have the same
    numbers.
    """
    found = _first_places(wanted, labels)
    if None in found and (numbers := name_numbers(wanted)):
        own = name_numbers(labels)
        # With other prefixes, only the very same numbers are evidence of the same sensors.
        if sorted(own) == sorted(numbers) or (wanted[0] + "".join(labels[:1])).isdigit():
            return min(found, _first_places(numbers, own), key=lambda places: places.count(None))
    return found


def _first_places(wanted: Sequence[Hashable], labels: Sequence[Hashable]) -> list[int | None]:
    places = {label: place for place, label in reversed(list(enumerate(labels)))}
    return [places.get(label) for label in wanted]


def order_by_labels(table: Table, labels: Sequence[str], other: Table) -> list[int]:
    """Return the index of each column name of `other` in `labels`, which come from `table`.

    Raises:
        ModelError: if a column's label is missing, or occurs twice on either side.
    """
    found = find_labels(other.names or other.numbers, labels)
    if missing := [column for column, place in enumerate(found) if place is None]:
        table.refuse(f"it lacks {other.columns_text(missing)}. Give both tables the same names.")
    order = [place for place in found if place is not None]
    uses, occurrences = Counter(order), Counter(labels)
    for column, place in enumerate(order):
        if uses[place] > 1 or occurrences[labels[place]] > 1:
            table.refuse(
                f"the name of {other.columns_text([column])} occurs twice. Drop or rename one."
            )
    return order


def with_columns_of(table: Table, other: Table) -> Table:
    """Return `table` with its columns ordered as in `other`, or unchanged if no labels match."""
    own, wanted = table.names or table.numbers, other.names or other.numbers
    if not own or not wanted or own == wanted:
        return table
    if not (table.names and other.names):  # pandas' numbers count only if they are the same
        if sorted(own) != sorted(wanted) or (not table.names and len(table.values) == 1):
            return table
    elif all(place is None for place in find_labels(wanted, own)):
        if len(own) == len(wanted) > 1:
            table.warn(
                f"it shares no name with {other.source}, so the columns are paired by their "
                "order. Give both tables the same names, or pass an array."
            )
        return table
    return table.select(order_by_labels(table, own, other))
