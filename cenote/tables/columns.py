"""Asking about a table's columns."""

import re

from cenote.errors import InputError, brief, suggest
from cenote.tables.dates import plain_words
from cenote.tables.layout import Table
from cenote.tables.numbers import Cell, as_integer


def is_whole(table: Table, column: int) -> bool:
    cells: list[Cell] = table.columns[column]
    return all(as_integer(cell) is not None for cell in set(cells))


def headed(table: Table, column: int, words: str) -> bool:
    """An empty name counts only in a table that has a header."""
    return any(table.header) and bool(re.fullmatch(words, plain_words(table.header[column][:80])))


def find(table: Table, name: str, flag: str) -> int:
    names = [table.name(index).lower() for index in range(len(table.columns))]
    if name in table.header:
        return table.header.index(name)
    if name.lower() in names:
        return names.index(name.lower())
    if (number := as_integer(name)) in table.origins:
        return table.origins.index(number or 0)
    raise InputError(
        f"{flag} {brief(name)} is not a column. {suggest(name, filter(None, table.header))}"
    )
