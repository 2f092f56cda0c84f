"""Writing a table as an xlsx workbook, in which text stays text and a number keeps every digit."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from cenote.errors import InputError

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384  # of the format


def write_workbook(rows: Iterable[Sequence[Any]], path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet("cenote")

    def cell(value: Any) -> Any:
        if value is None or value == "":
            return None
        is_number = (
            type(value) is not bool and isinstance(value, int | float) and math.isfinite(value)
        )
        text = str(value)
        made = WriteOnlyCell(page, text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text)
        made.data_type = "n" if is_number else "s"
        return made

    for number, row in enumerate(rows, 1):
        if number > _MOST_ROWS or len(row) > _MOST_COLUMNS:
            page.close()
            raise InputError(
                f"a workbook holds {_MOST_ROWS:,} rows of {_MOST_COLUMNS:,} cells. Write CSV."
            )
        page.append(list(map(cell, row)))
    book.save(path)
