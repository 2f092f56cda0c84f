"""Reading tables as people save them. What is ambiguous is refused, never guessed in silence.

`sheets` gives cells. `plain` reads them by their header, for a fit. For a forecast, `layout` finds
the table, `readings` chooses where its time runs, and `assembly` makes the series.
"""

from pathlib import Path

from cenote.errors import InputError
from cenote.tables.assembly import Contents, contents_of
from cenote.tables.cell_rows import read_sheet
from cenote.tables.hints import Hints
from cenote.tables.layout import find_table


def read_series(path: Path | None, hints: Hints) -> Contents:
    """Those in a file, or on standard input."""
    try:
        sheet = read_sheet(path, hints)
        return contents_of(find_table(sheet, hints), hints, sheet.delimiter)
    except InputError as error:
        raise InputError(f"{path or 'standard input'}: {error}") from None
