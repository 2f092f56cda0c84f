"""Which columns of a table hold the time, the names of the series, and the values."""

from collections.abc import Sequence
from dataclasses import dataclass

from cenote.errors import InputError, brief
from cenote.tables.calendar import Time
from cenote.tables.clock import TIME, Clock
from cenote.tables.columns import find, headed, is_whole
from cenote.tables.hints import Hints
from cenote.tables.layout import Table
from cenote.tables.numbers import is_missing, text_of

_COUNTER = r"||index|row|no\.?|nr\.?|#|unnamed: 0"
_ID = r"(?:.*[_ ])?id|series|sku|item|product|store|name|key|code"


@dataclass
class Roles:
    values: list[int]
    groups: dict[str, list[int]]  # each name's rows; one empty name if there are no ids
    times: Sequence[Time] | None
    cycle: int = 0  # rows in a year, where months or quarters are named without years


def assign_roles(table: Table, hints: Hints, notes: list[str]) -> Roles:
    values = [find(table, name, "--column") for name in hints.column]
    ids = [find(table, name, "--id") for name in hints.id]
    free = [index for index in range(len(table.columns)) if index not in (*values, *ids)]
    clock = Clock(table, hints, free, spare=bool(values))
    notes += clock.notes
    free = [index for index in free if index not in clock.columns]
    if not hints.id:
        ids = _ids(
            table, [i for i in free if table.kinds[i] in ("text", "number")], clock, bool(values)
        )
    groups: dict[str, list[int]] = {}
    labels = [[text_of(cell) for cell in table.columns[index]] for index in ids]
    for row in range(len(table.rows)):
        name = " / ".join(column[row] for column in labels)
        if ids and not name.strip(" /"):
            raise InputError(f"row {table.rows[row]} has no series name. Fill it in on every row.")
        groups.setdefault(name, []).append(row)
    if not values:
        rest = [index for index in free if index not in ids]
        values = [index for index in rest if table.kinds[index] in ("number", "empty")]
        measured = [
            i for i in values if not headed(table, i, TIME + _COUNTER) or not is_whole(table, i)
        ]
        values = measured if any(table.kinds[index] == "number" for index in measured) else values
        if ignored := [table.name(index) for index in rest if index not in values]:
            notes.append(f"not forecast: {brief(ignored)[1:-1]}; --column names the values")
    if not any(table.kinds[index] == "number" for index in values) and not hints.column:
        raise InputError("no column holds values. Name one with --column.")
    return Roles(values, groups, clock.times, clock.cycle)


def _ids(table: Table, free: list[int], clock: Clock, spare: bool) -> list[int]:
    """The fewest columns, from the left, that tell apart the rows of one date."""
    texts = [index for index in free if table.kinds[index] == "text"]
    numbers = [index for index in free if table.kinds[index] == "number"]
    codes = [index for index in numbers[: len(numbers) - (not spare)] if is_whole(table, index)]

    def recurs(column: int) -> bool:
        cells = table.columns[column]
        return 2 * len(set(cells)) <= len(cells) and sum(map(is_missing, cells)) < len(cells) / 2

    named = [
        index for index in sorted(texts + codes) if headed(table, index, _ID) and recurs(index)
    ]
    times = clock.times
    if times is None or len(set(times)) == len(times):
        return named or [index for index in texts[:1] if times is None and recurs(index)]
    ids: list[int] = []
    distinct = len(set(times))
    rivals = named + [index for index in texts + codes[:1] if index not in named and recurs(index)]
    for index in rivals:
        keys = len(set(zip(times, *(table.columns[each] for each in (*ids, index)), strict=True)))
        # A number tells series apart only if its values come with the same dates again and again.
        if index in named or keys > (distinct if index in texts else 1.2 * distinct):
            ids, distinct = [*ids, index], keys
        if distinct == len(times):
            break
    return ids
