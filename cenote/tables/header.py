"""Finding the names of a block's columns in the text above it."""

import re
from collections.abc import Collection, Iterator
from statistics import mode
from typing import NamedTuple

from cenote.tables.blocks import Block
from cenote.tables.cell_rows import Row, Sheet
from cenote.tables.delimiters import COMMENT
from cenote.tables.numbers import Cell, is_number, text_of
from cenote.tables.remarks import UNIT, is_units

_SETTING = re.compile(r"[^:=]+(?::\s|=)|.*[:=]$")
_LONGEST = 100_000  # characters of a line that is split in other ways than the data are


class Header(NamedTuple):
    row: int
    cells: list[Cell]
    names: list[str]
    known: int  # how many of the wanted names it has
    is_firm: bool  # a row of names, split as the data are; else it may be only a remark


def spellings(name: str) -> list[str]:
    """As it is; and as a formula can spell it, without and with its unit: "Flow rate (l/s)"."""
    bare = re.sub(UNIT, "", name)
    forms = bare, re.split(r"\s*[/,]\s*|\s+in\s+", bare)[0], name
    return [name, *(re.sub(r"\W+", "_", each).strip("_") for each in forms)]


def usual_width(block: Block) -> int:
    return mode(block.lengths[:1000][::-1])


def find_header(
    sheet: Sheet, above: Collection[Row], width: int, wanted: Collection[str]
) -> Header | None:
    """The row with most of the `wanted` names; of those, the last that looks most like a header."""
    folded, ranked, before = {name.casefold() for name in wanted}, [], (0, 0)
    for row, cells in above:
        texts = list(map(text_of, cells))
        is_first = row <= len(sheet.head)
        line = sheet.head[row - 1] if is_first else (sheet.delimiter or "\t").join(texts)
        is_remark = bool(COMMENT.match(texts[0]) or _SETTING.match(texts[0]))
        is_below = before == (row - 1, len(cells)) and is_units(cells)
        for names, is_as_data in _splits(texts, line, sheet.delimiter, width):
            known = len({each.casefold() for name in names for each in spellings(name)} & folded)
            is_row, is_text = is_as_data and not is_remark, not any(map(is_number, names))
            header = Header(row, cells, names, known, is_row and is_text)
            ranked.append(((known, is_row, not is_below, is_text, row), header))
        before = row, len(cells)
    return max(ranked, key=lambda each: each[0])[1] if ranked else None


def _splits(
    texts: list[str], line: str, delimiter: str | None, width: int
) -> Iterator[tuple[list[str], bool]]:
    """Each way to read a row as so many names, and whether that is the data's own way."""
    names = texts + [""] * (width - len(texts)) * (delimiter != " " and len(texts) > width / 2)
    if len(names) >= width and not (delimiter == " " and len(names) > width):
        if (mark := COMMENT.match(names[0])) and (rest := names[0][mark.end() :].strip()):
            names[0] = rest
        if not (delimiter == " " and mark and not rest):
            yield [name.removeprefix("'") for name in names], True
    text = line[mark.end() if (mark := COMMENT.match(line)) else 0 : _LONGEST].strip()
    text = text.strip('" ') if text.count('"') == 2 else text
    for part in (text.partition(":")[2].strip(), text):  # as in "Columns: t y"
        words = re.findall(rf"[^\s,;(\[]+(?:{UNIT}|\s+/\s+\S+)?", part)
        for split in (words, re.split(r"\s{2,}|\t|\s*[,;|]\s*", part)):
            if len(split) == width:
                yield [each.strip('"') for each in split], False
