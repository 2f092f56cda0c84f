"""Reading tables as people save them. What is ambiguous is refused, never guessed in silence."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cenote.errors import InputError, brief
from cenote.solvers.protocol import Array
from cenote.tables.hints import Hints
from cenote.tables.layout import Table, find_table
from cenote.tables.numbers import decimal_mark, read_numbers
from cenote.tables.roles import Roles, assign_roles
from cenote.tables.series import Series, dated_series
from cenote.tables.sheets import read_sheet


def read_series(path: Path | None, hints: Hints) -> tuple[list[Series], list[str]]:
    """The series in a file or on standard input, and notes on how it was read."""
    try:
        sheet = read_sheet(path, hints)
        table = find_table(sheet, hints)
        roles = assign_roles(table, hints, sheet.notes)
        columns = [table.columns[index] for index in roles.values]
        mark = hints.decimal or decimal_mark(columns, sheet.delimiter, sheet.notes)
    except InputError as error:
        raise InputError(f"{path or 'standard input'}: {error}") from None
    return _split(table, roles, mark), sheet.notes


def _split(table: Table, roles: Roles, mark: str) -> list[Series]:
    many, taken = [], set()
    for column in roles.values:
        cells = table.columns[column]
        for group, members in roles.groups.items():
            parts = [group] if group and len(roles.values) == 1 else [group, table.name(column)]
            name = " / ".join(filter(None, parts))
            if name in taken:
                name = f"{name} (column {table.origins[column]})"
            taken.add(name)
            rows = table.rows[members]
            try:
                values = read_numbers([cells[index] for index in members], rows, mark)
                times = roles.times and [roles.times[index] for index in members]
                series = dated_series(name, values, times, rows)
                if roles.cycle and series.calendar.unit == "row":
                    series = replace(series, calendar=replace(series.calendar, cycle=roles.cycle))
                many.append(series)
            except InputError as error:
                many.append(Series(name, problem=str(error)))
    return many


def read_columns(path: Path) -> dict[str, Callable[[], Array]]:
    """A plain table with a header: for each name, a function that reads that column's numbers."""
    try:
        sheet = read_sheet(path, Hints())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    header, *body = sheet.cells
    rows = np.array(sheet.rows[1:])

    def column(index: int) -> Array:
        cells = [row[index] if index < len(row) else "" for row in body]
        try:
            return read_numbers(cells, rows, decimal_mark([cells], sheet.delimiter, []))
        except InputError as error:
            raise InputError(f"{path}, column {brief(header[index])}: {error}.") from None

    if not body or any(len(row) > len(header) for row in body):
        raise InputError(f"{path} must have a header, and under it rows that are no longer.")
    if len(set(header)) < len(header):
        raise InputError(f"{path} has two columns of the same name. Remove or rename one.")
    return {str(name): partial(column, index) for index, name in enumerate(header)}
