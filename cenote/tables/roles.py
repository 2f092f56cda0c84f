"""Given a table's time, which columns name its series and which hold their values."""

from collections.abc import Sequence

import numpy as np

from cenote.errors import InputError, brief
from cenote.solvers.protocol import Array
from cenote.tables.columns import Column, Table
from cenote.tables.hints import Hints
from cenote.tables.numbers import is_missing
from cenote.tables.time_axes import ID, TIME
from cenote.tables.time_parts import is_clock

_COUNTER = r"||index|row|no\.?|nr\.?|#|unnamed: 0"
_FILLED = 0.6  # chosen: of the pairs of a time and a number, if that number is to name a series


def keys_of(parts: Sequence[Array], count: int) -> Array:
    """Numbers from 0 that are equal for the rows in which all the parts are."""
    keys = np.zeros(count, np.int64)
    for part in parts:
        ranks = np.unique(part, return_inverse=True)[1]
        keys = np.unique(keys * (ranks.max() + 1) + ranks, return_inverse=True)[1]
    return keys


def naming_columns(free: Sequence[Column], ticks: Array | None, hints: Hints) -> list[Column]:
    """The fewest columns, from the left, that tell apart the rows of one time."""
    texts = [each for each in free if each.kind == "text" and not is_clock(each)]
    numbers = [each for each in free if each.kind == "number"]
    named = [
        each
        for each in (*texts, *numbers[: len(numbers) - (not hints.column)])
        if each.is_headed(ID) and _recurs(each) and (each in texts or each.integers is not None)
    ]
    if ticks is None:
        return named or list(filter(_recurs, texts[:1]))
    keys = keys_of([ticks], count := len(ticks))
    if (times := keys.max() + 1) == count or hints.aggregate:
        return named
    codes = [each for each in numbers[: len(numbers) - (not hints.column)] if each not in named]
    found: list[Column] = []
    for column in (*named, *filter(_recurs, (e for e in (*texts, *codes[:1]) if e not in named))):
        finer = keys_of([keys, column.codes], count)
        if column in codes:  # it must settle every clash, and come with the same times again
            groups = keys_of([each.codes for each in (*found, column)], count).max() + 1
            is_whole = column.integers is not None and finer.max() + 1 == count
            is_name = is_whole and count >= _FILLED * groups * times
        else:
            is_name = column in named or finer.max() > keys.max()
        if is_name:
            found, keys = [*found, column], finer
        if keys.max() + 1 == count:
            break
    return found


def value_columns(table: Table, rest: Sequence[Column], notes: list[str]) -> list[Column]:
    values = [each for each in rest if each.kind in ("number", "empty")]
    has_header = any(each.header for each in table.columns)
    measured = [
        each
        for each in values
        if not (has_header and each.is_headed(TIME + _COUNTER) and each.integers is not None)
        and not each.is_headed(r"decimal(?:[ _]?(?:date|year))?")
    ]
    values = measured if any(each.kind == "number" for each in measured) else values
    if not any(each.kind == "number" for each in values):
        raise InputError("no column holds values. Name one with --column.")
    if ignored := [each.name for each in rest if each not in values]:
        notes.append(f"not forecast: {brief(ignored)[1:-1]}; --column names the values")
    return values


def _recurs(column: Column) -> bool:
    count = len(column.codes)
    return 2 * len(column.distinct) <= count and column.each(is_missing).sum() < count / 2
