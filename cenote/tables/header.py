"""Finding the names of the columns in what stands above a table's numbers."""

import re
from collections.abc import Collection, Iterator, Sequence

from cenote.tables.cell_rows import COMMENT, Row, Sheet
from cenote.tables.numbers import Cell, is_number, text_of

_UNIT = r"\s*[(\[{][^()\[\]{}]*[)\]}]"


def spellings(name: str) -> list[str]:
    """As it is; and as a formula can spell it, without and with its unit: "Flow rate (l/s)"."""
    bare = re.sub(_UNIT, "", name)
    forms = bare, re.split(r"\s*[/,]\s*|\s+in\s+", bare)[0], name
    return [name, *(re.sub(r"\W+", "_", each).strip("_") for each in forms)]


def find_header(
    sheet: Sheet, above: Sequence[Row], width: int, wanted: Collection[str]
) -> tuple[int, list[str]] | None:
    """The row that has most of the `wanted` names, and of those the last; with its names."""
    folded, candidates = {name.casefold() for name in wanted}, []
    for number, cells in above:
        line = sheet.head[number - 1] if number <= len(sheet.head) else ""
        for names in _splits(cells, line, sheet.delimiter, width):
            known = {each.casefold() for name in names for each in spellings(name)} & folded
            is_remark = len(cells) > width or COMMENT.match(line) or any(map(is_number, names))
            if known or not is_remark:
                candidates.append((len(known), number, names))
    return max(candidates, key=lambda each: each[:2])[1:] if candidates else None


def _splits(cells: list[Cell], line: str, delimiter: str | None, width: int) -> Iterator[list[str]]:
    """Each way to read a row as so many names."""
    names = [text_of(cell).removeprefix("'") for cell in cells]
    names += [""] * (width - len(names)) * (delimiter != " " and len(names) > width / 2)
    if len(names) >= width and not (delimiter == " " and len(names) > width):
        if (mark := COMMENT.match(names[0])) and (rest := names[0][mark.end() :].strip()):
            names[0] = rest
        if not (delimiter == " " and mark and not rest):
            yield names
    text = line[mark.end() if (mark := COMMENT.match(line)) else 0 :].strip()
    for part in (text, text.partition(":")[2].strip()):  # as in "Columns: t y"
        words = re.findall(rf"[^\s,;(\[]+(?:{_UNIT}|\s+/\s+\S+)?", part)
        for split in (words, re.split(r"\s{2,}|\t|\s*[,;|]\s*", part)):
            if len(split) == width:
                yield [each.strip('"') for each in split]
