"""From the bytes of a text file or a workbook to rows of cells."""

import codecs
import csv
import io
import re
import sys
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import lru_cache
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from cenote.errors import InputError, brief, suggest
from cenote.tables.hints import Hints
from cenote.tables.numbers import Cell, is_number

MAX_BYTES = 128 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_CELLS = 8_000_000
_SAMPLE_LINES = 200
HEAD_LINES = 2000  # among which a table must begin
COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV|VALUE|NUM|REF)|%|//|!)+")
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


def read_sheet(path: Path | None, hints: Hints) -> Sheet:
    sheet, rows = open_sheet(path, hints)
    if not sheet.fill(rows).cells:
        raise InputError("it is empty.")
    return sheet


def open_sheet(path: Path | None, hints: Hints) -> tuple[Sheet, Iterator[Row]]:
    """A sheet with no cells yet, and its rows one at a time."""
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
        return _from_text(data, hints)
    page = _from_workbook(data, hints)
    padded = (
        cells + [""] * (n - len(cells)) for cells, n in zip(page.cells, page.lengths, strict=True)
    )
    return Sheet(), zip(page.rows, padded, strict=True)


def _from_workbook(data: bytes, hints: Hints) -> Sheet:
    import openpyxl

    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise InputError(f"it unpacks to over {MAX_UNPACKED_BYTES // 2**20} MiB. Split it.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if hints.sheet is not None and hints.sheet not in book.sheetnames:
                advice = suggest(hints.sheet, book.sheetnames)
                raise InputError(f"it has no sheet {brief(hints.sheet)}. {advice}")
            pages = [book[hints.sheet]] if hints.sheet else book.worksheets
            shown = [page for page in pages if hints.sheet or page.sheet_state == "visible"]
            sheets = {page.title: _worksheet(page) for page in shown}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the library
        raise InputError(
            f"it is not a readable xlsx workbook ({type(error).__name__}). Save it again."
        ) from None
    with_data = [
        name
        for name, sheet in sheets.items()
        if sum(is_number(cell) for row in sheet.cells[:_SAMPLE_LINES] for cell in row) > 2
    ]
    if len(with_data) > 1:
        raise InputError(
            f"several sheets hold numbers: {brief(with_data)}. Choose one with --sheet."
        )
    return sheets[with_data[0]] if with_data else next(iter(sheets.values()), Sheet())


def _worksheet(page: Any) -> Sheet:
    page.reset_dimensions()  # the stated ones are often wrong
    rows = enumerate(page.iter_rows(values_only=True), 1)
    return Sheet().fill((number, [_cell(value) for value in row]) for number, row in rows)


def _cell(value: Any) -> Cell:
    if isinstance(value, date):
        return (
            value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
        )
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else _tidied(str(value))


def _tidied(text: str) -> str:
    """Texts that look alike become equal, or one series' name would make two series."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_NARROW)
    return " ".join(text.split())


def _from_text(data: bytes, hints: Hints) -> tuple[Sheet, Iterator[Row]]:
    sheet = Sheet()
    text = _decoded(data, hints.encoding, sheet.notes).removeprefix("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError("it is not text, nor an xlsx workbook. If it is text, give --encoding.")
    stated = re.match(r'"?sep=(.)"?[\r\n]', text)  # as Excel writes it
    text = text[stated.end() - 1 :] if stated else text
    sheet.delimiter = hints.delimiter or (stated[1] if stated else _delimiter(text, hints))
    sheet.head = list(islice(_lines(text), HEAD_LINES))
    return sheet, _rows(text, sheet.delimiter)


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


def _decoded(data: bytes, encoding: str | None, notes: list[str]) -> str:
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
    return _in_code_page(data, notes)


def _in_code_page(data: bytes, notes: list[str]) -> str:
    from charset_normalizer import from_bytes

    # The digits say nothing about the code page, so the guess is made from the rest.
    words = dict.fromkeys(re.findall(rb"[A-Za-z \x80-\xff]+", data[: 2**20]))
    matches = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES, threshold=1.0)
    best = matches.best()
    # A lone accent or sign fits every page, and the Western one is the likeliest.
    foreign = best is not None and re.search(rb"[\x80-\xff]{3}", data)
    for page in [best.encoding] * bool(foreign) + _CODE_PAGES if best else _CODE_PAGES:
        try:
            text = data.decode(page)
        except UnicodeDecodeError:
            continue
        notes.append(f"the text is not UTF-8, and was read as {page}; --encoding changes that")
        return text
    raise InputError("it is not text in a known encoding. Give --encoding.")


def _delimiter(text: str, hints: Hints) -> str | None:
    """None for a single column."""
    stripped = (line.strip(" \n") for line in _lines(text[: 2**22]))
    lines = list(islice((line for line in stripped if line.strip(",;\t|")), HEAD_LINES))
    numeric = [line for line in lines if re.search(r"\d", line) and not COMMENT.match(line)]
    # An instrument may write more about its settings than it has measured.
    is_bare = [bool(re.fullmatch(r"[-+\d\s.,;|eEdD]+", line)) for line in numeric]
    if any(is_bare) and sum(is_bare) > max(2, 0.8 * len(numeric[is_bare.index(True) :])):
        numeric = numeric[is_bare.index(True) :]
    numeric = numeric[:_SAMPLE_LINES]
    words = [line.split(" ") for line in numeric if re.fullmatch(r"[-+\d ,eE]+", line)]
    is_spaced = all(is_number(word) and word[-1] != "," for each in words for word in each if word)
    if is_spaced and len(words) == len(numeric) and min(map(len, words), default=0) > 1:
        above = lines[: lines.index(numeric[0])][-1:]
        if "," not in "".join(above) and not all(map(is_number, numeric)):  # decimal commas
            return " "
    for delimiter in "\t;|,":
        unquoted = [re.sub(r'"[^"]*"', "", line) for line in numeric]
        # A comma inside a number need not be on most lines, but a delimiter is.
        if sum(delimiter in line for line in unquoted) > len(numeric) / 2:
            break
    else:
        gaps = Counter(len(line.split()) for line in numeric if not is_number(line.strip('"')))
        spaced = gaps and max(gaps.values()) > len(numeric) / 2 and gaps.most_common(1)[0][0] > 1
        return " " if spaced else None
    if delimiter != "," or sum(map(is_number, numeric)) < 0.8 * len(numeric):
        return delimiter
    # Each line is one number with a comma in it, or several numbers.
    heading = [
        line for line in lines[:20] if not is_number(line) and not re.match(r"[\d,.]+$", line)
    ]
    firsts = [line.partition(",")[0] for line in numeric if is_number(line)]
    counting = all(
        a.isdigit() and b.isdigit() and abs(int(a) - int(b)) == 1 for a, b in pairwise(firsts)
    )
    if (heading and "," in heading[-1]) or (counting and hints.decimal != ","):
        return ","
    if heading or hints.decimal or not all("," in line for line in numeric):
        return None
    raise InputError(
        f"{brief(numeric[0])} may be one number or two columns. Give --delimiter , for columns, "
        "or --decimal , or --decimal . for one number."
    )
