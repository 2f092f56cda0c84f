"""From the bytes of a text file or a workbook to rows of cells."""

import codecs
import csv
import re
import sys
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from cenote.errors import InputError, brief
from cenote.tables.delimiters import COMMENT, delimiter_of
from cenote.tables.hints import FileHints
from cenote.tables.measured_values import is_measured
from cenote.tables.numbers import Cell
from cenote.tables.workbooks import pages_of

MAX_BYTES = 128 * 2**20
MAX_ROWS = 2_000_000
TOO_LONG = f"it has over {MAX_ROWS:,} rows, which is the limit. Thin it out, or give --rows."
MAX_CELLS = 8_000_000
_SAMPLE_LINES = 200
_MOST_SAMPLED, _LONGEST_SAMPLED = 4000, 20_000  # lines, and characters, that show the delimiter
HEAD_LINES = 2000  # among which a table must begin
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NARROW = {0xFEE0 + ord(sign): sign for sign in "0123456789+-./"}  # the full-width forms
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949"]
Row = tuple[int, list[Cell]]  # its number in the file, and its cells


@dataclass
class Sheet:
    """The rows that are not blank, without their empty last cells."""

    cells: list[list[Cell]] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)  # their numbers in the file
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)  # with the empty last cells
    head: list[str] = field(default_factory=list)  # the first lines of a text, as they are
    uncomputed: list[str] = field(default_factory=list)  # cells whose formulas have no value

    def fill(self, rows: Iterable[Row]) -> "Sheet":
        width = count = 0
        for number, cells in rows:
            count += (length := len(cells))
            while cells and cells[-1] == "":
                cells.pop()
            if cells:
                self.cells.append(cells)
                self.rows.append(number)
                self.lengths.append(length)
                width = max(width, len(cells))
            if max(count, width * len(self.cells)) > MAX_CELLS:
                raise InputError(f"it is too large: the limit is {MAX_CELLS:,} cells. Split it.")
        return self


def open_sheet(
    path: Path | None, hints: FileHints, wanted: Collection[str] = ()
) -> tuple[Sheet, Iterator[Row]]:
    """A sheet with no cells yet, and its rows one at a time. `wanted` are names in it."""
    try:
        with path.open("rb") if path else open(sys.stdin.fileno(), "rb", closefd=False) as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"it is too large: the limit is {MAX_BYTES // 2**20} MiB. Split it.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls workbook, or an encrypted one. Save it as xlsx or CSV.")
    if not data.startswith(b"PK\x03\x04"):
        return _from_text(data, hints, wanted)
    page = _from_workbook(data, hints)
    padded = (
        cells + [""] * (n - len(cells)) for cells, n in zip(page.cells, page.lengths, strict=True)
    )
    return Sheet(uncomputed=page.uncomputed), zip(page.rows, padded, strict=True)


def _from_workbook(data: bytes, hints: FileHints) -> Sheet:
    sheets = {}
    try:
        for page in pages_of(data, hints.sheet):
            rows = ((number, list(map(_cell, row))) for number, row in enumerate(page.rows, 1))
            sheets[page.title] = Sheet(uncomputed=page.uncomputed).fill(rows)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the library
        raise InputError(
            f"it is not a readable xlsx workbook ({type(error).__name__}). Save it again."
        ) from None
    with_data = [
        name
        for name, sheet in sheets.items()
        if sum(is_measured(cell) for row in sheet.cells[:_SAMPLE_LINES] for cell in row) > 2
    ]
    if len(with_data) > 1:
        raise InputError(
            f"several sheets hold numbers: {brief(with_data)}. Choose one with --sheet."
        )
    return sheets[with_data[0]] if with_data else next(iter(sheets.values()), Sheet())


def _cell(value: Any) -> Cell:
    if isinstance(value, datetime):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else _tidied(str(value))


def _tidied(text: str) -> str:
    """Texts that look alike become equal, or one series' name would make two series."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_NARROW)
    return " ".join(text.split())


def _from_text(
    data: bytes, hints: FileHints, wanted: Collection[str]
) -> tuple[Sheet, Iterator[Row]]:
    sheet = Sheet()
    text = _decoded(data, hints.encoding, sheet.notes, wanted).removeprefix("\ufeff").rstrip("\x1a")
    if "\0" in text and not re.search(r"[\x01-\x08\x0e-\x19]|[^\0]\0[^\0]\0", text):
        text = text.replace("\0", " ")  # with which an instrument pads a field
    if "\0" in text:
        raise InputError("it is not text, nor an xlsx workbook. If it is text, give --encoding.")
    if not hints.rows and text.count("\n") > MAX_ROWS and _count_of_data_rows(text) > MAX_ROWS:
        raise InputError(TOO_LONG)
    stated = re.match(r'"?sep=(.)"?[\r\n]', text)  # as Excel writes it
    text = text[stated.end() - 1 :] if stated else text
    sheet.delimiter = hints.delimiter or (stated[1] if stated else _delimiter_in(text, hints))
    sheet.head = list(islice(_lines(text), HEAD_LINES))
    return sheet, _rows(text, sheet.delimiter)


def _delimiter_in(text: str, hints: FileHints) -> str | None:
    first = hints.row_range[0] - 1 - bool(hints.header_row)
    last = min(hints.row_range[1], first + _MOST_SAMPLED)
    sampled = islice(_lines(text), first, max(int(last), first))
    return delimiter_of((line[:_LONGEST_SAMPLED] for line in sampled), hints.decimal)


def _count_of_data_rows(text: str) -> int:
    """At least; in a moment, where splitting them takes many seconds."""
    with_digits = re.subn(r"(?m)^[^\n\d]*\d.*", "", text)[1]
    if with_digits > MAX_ROWS + HEAD_LINES or with_digits <= MAX_ROWS:
        return with_digits
    return re.subn(r"(?m)^[ \t]*[-+.]?\d.*", "", text)[1]


def _lines(text: str) -> Iterator[str]:
    for line in re.finditer(r"([^\r\n]*)(?:\r\n?|\n)|([^\r\n]+)", text):
        yield f"{line[1] or line[2] or ''}\n"


def _rows(text: str, delimiter: str | None) -> Iterator[Row]:
    def prepared(line: str) -> str:
        if '"' in line and COMMENT.match(line) and line.count('"') % 2:
            line = line.replace('"', "")
        return " ".join(line.split()) + "\n" if delimiter == " " else line

    reader = csv.reader(
        map(prepared, _lines(text)), delimiter=delimiter or "\0", skipinitialspace=True, strict=True
    )
    tidied = lru_cache(maxsize=2**16)(_tidied)  # dates and names recur, and are kept once
    try:
        for row in reader:
            yield reader.line_num, list(map(tidied, row))
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"row {reader.line_num} cannot be split into cells ({error}). Check the quotation "
            "marks up to there, or give --delimiter."
        ) from None


def _decoded(data: bytes, encoding: str | None, notes: list[str], wanted: Collection[str]) -> str:
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if data.startswith(mark)), None
    )
    if encoding is None and data[:400].count(0) > len(data[:400]) // 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if encoding:
            raise InputError(
                f"it cannot be read as {encoding} ({error}). Give --encoding."
            ) from None
    text = data.decode("utf-8", errors="replace")
    if len(re.findall("[^\0-\x7f]", text[: 2**20])) > 4 * text.count("\ufffd"):
        row = 1 + text.count("\n", 0, text.index("\ufffd"))
        raise InputError(f"it is UTF-8, but row {row} is not. Retype that row, or give --encoding.")
    return _in_code_page(data, notes, wanted)


def _in_code_page(data: bytes, notes: list[str], wanted: Collection[str]) -> str:
    from charset_normalizer import from_bytes

    # The digits say nothing about the code page, so the guess is made from the rest.
    words = dict.fromkeys(re.findall(rb"[A-Za-z \x80-\xff]+", data[: 2**20]))
    matches = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES, threshold=1.0)
    best = matches.best()
    # A lone accent or sign fits every page, and the Western one is the likeliest.
    foreign = best is not None and re.search(rb"[\x80-\xff]{3}", data)
    pages = [best.encoding] * bool(foreign) + _CODE_PAGES if best else _CODE_PAGES

    def misfit(page: str) -> tuple[int, bool]:
        """The wanted names that it lacks; and whether it puts a sign in the middle of a word."""
        text = b" ".join(words).decode(page, errors="replace")
        lacking = sum(name not in text for name in wanted if not name.isascii())
        return lacking, bool(re.search(r"[a-z][\xa1-\xaf\xb3\xb9\xbc-\xbf][a-z]", text))

    for page in sorted(pages, key=misfit):
        try:
            text = data.decode(page)
        except UnicodeDecodeError:
            continue
        notes.append(f"the text is not UTF-8, and was read as {page}; --encoding changes that")
        return text
    raise InputError("it is not text in a known encoding. Give --encoding.")
