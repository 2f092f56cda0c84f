"""Reading tables as people save them. What is ambiguous is refused, never guessed in silence."""

from dataclasses import replace
from pathlib import Path

from cenote.errors import InputError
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
