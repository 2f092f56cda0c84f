"""From an xlsx workbook to rows of values."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

from cenote.errors import InputError, brief, suggest
from cenote.tables.numbers import UNCOMPUTED

MAX_UNPACKED_BYTES = 256 * 2**20
_MOST_MERGED_BYTES = 16 * 2**20  # merged cells are known only to a reader that holds every cell
_MOST_SPANNED = 100_000  # cells that merged ones may cover, since each is then made
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')


class Page(NamedTuple):
    title: str
    rows: Iterator[list[Any]]
    uncomputed: list[str]  # addresses, filled in as the rows are read


def pages_of(data: bytes, wanted: str | None) -> Iterator[Page]:
    """The wanted sheet, or each visible one."""
    import openpyxl
    from openpyxl.worksheet.cell_range import CellRange

    archive = zipfile.ZipFile(io.BytesIO(data))
    if (size := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED_BYTES:
        raise InputError(f"it unpacks to over {MAX_UNPACKED_BYTES // 2**20} MiB. Split it.")
    has_formulas, spanned = False, 0
    for text in (archive.read(name) for name in archive.namelist() if "worksheets/" in name):
        has_formulas |= bool(re.search(rb"<(?:\w+:)?f[ >]", text))
        sizes = (CellRange(each.decode()).size for each in _MERGED.findall(text))
        spanned += sum(each["rows"] * each["columns"] for each in sizes)
    streams = not (0 < spanned <= _MOST_SPANNED and size <= _MOST_MERGED_BYTES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=streams, data_only=True)
        source = has_formulas and openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        if wanted is not None and wanted not in book.sheetnames:
            advice = suggest(wanted, book.sheetnames)
            raise InputError(f"it has no sheet {brief(wanted)}. {advice}")
        for page in [book[wanted]] if wanted else book.worksheets:
            if wanted or page.sheet_state == "visible":
                lacking = _uncomputed(book, page, source[page.title]) if source else {}
                yield Page(page.title, _rows(book, page, lacking), list(lacking.values()))


def _cells(page: Any) -> Iterator[Any]:
    if hasattr(page, "reset_dimensions"):
        page.reset_dimensions()  # the stated ones are often wrong
    yield from page.iter_rows()


def _uncomputed(book: Any, page: Any, source: Any) -> dict[tuple[int, int], str]:
    """A program that writes formulas stores no value for them, or stores 0 for every one."""
    formulas = {
        (cell.row, cell.column): cell.coordinate
        for row in _cells(source)
        for cell in row
        if cell.data_type == "f"
    }
    stored = {
        place: (cell.value, cell.data_type)
        for number, row in enumerate(_cells(page), 1)
        for column, cell in enumerate(row, 1)
        if (place := (number, column)) in formulas
    }
    if book.calculation.fullCalcOnLoad and all(value == 0 for value, _ in stored.values()):
        return formulas
    return {
        at: formulas[at] for at, (value, kind) in stored.items() if (value, kind) == (None, "n")
    }


def _rows(book: Any, page: Any, lacking: dict[tuple[int, int], str]) -> Iterator[list[Any]]:
    replaced = {place: UNCOMPUTED + address for place, address in lacking.items()}
    for merged in page.merged_cells.ranges if hasattr(page, "merged_cells") else ():
        value = _value(book, page.cell(merged.min_row, merged.min_col))
        # Down, it holds for each row. Across, it is a title.
        replaced |= dict.fromkeys(merged.left[1:], value)
    for number, row in enumerate(_cells(page), 1):
        yield [replaced.get((number, n), _value(book, cell)) for n, cell in enumerate(row, 1)]


def _value(book: Any, cell: Any) -> Any:
    value = cell.value
    is_early = isinstance(value, datetime) and (value - book.epoch).days < 366
    if is_early and not re.search("[dDyY]", cell.number_format):  # a duration of over a day
        # The 1900 system counts a 29 February that never was, so its first days are one off.
        value = value - book.epoch - timedelta(days=value < datetime(1900, 3, 1))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    if isinstance(value, date) and not isinstance(value, datetime):
        return datetime(value.year, value.month, value.day)
    return value
