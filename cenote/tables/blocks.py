"""Splitting a file's rows into blocks: runs of data rows, each with the text that stands above it.

The split depends on the file and on `rows` and `header_row` alone, so a block has the same number
in every command. Cells are kept in parts, a column as one text, so that a million rows fit.
"""

from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise, zip_longest

from cenote.errors import InputError
from cenote.tables.cell_rows import HEAD_LINES, MAX_ROWS, TOO_LONG, Row
from cenote.tables.delimiters import COMMENT
from cenote.tables.hints import FileHints
from cenote.tables.measured_values import is_measured
from cenote.tables.numbers import Cell, is_missing
from cenote.tables.remarks import is_statistic, is_units

_PART = 10_000  # rows that are kept together
_HEADER_ROWS = 3  # chosen: names, units and one more may stand right above the data
_LEAST_ALIKE = 3  # chosen: a row of fewer cells may as well be a setting and its value
_END: Row = (0, [])


class Block:
    def __init__(self, number: int, above: Sequence[Row], first: list[Cell]) -> None:
        self.number, self.above = number, above
        self.rows, self.lengths = array("q"), array("q")  # numbers in the file; counts of cells
        self.width, self.is_labelled = len(first), is_labelled(first)
        self.labels: dict[int, str] = {}  # of the rows that may be totals or statistics
        self.comments: list[int] = []  # rows among the data that begin with a comment's mark
        self.last = first  # the cells of its latest row
        self._open: list[list[Cell]] = []
        self._parts: list[tuple[int, list[str | Sequence[Cell]]]] = []

    def __str__(self) -> str:
        return f"block {self.number} (rows {self.rows[0]}:{self.rows[-1]})"

    def add(self, row: int, cells: list[Cell]) -> None:
        self.rows.append(row)
        self.lengths.append(len(cells))
        self._open.append(cells)
        self.last = cells
        if len(self._open) == _PART:
            self.pack()

    def pack(self) -> None:
        if self._open:
            columns = zip_longest(*self._open, fillvalue="")
            self._parts.append((len(self._open), list(map(_packed, columns))))
            self._open = []

    def column(self, index: int) -> Iterator[Sequence[Cell]]:
        """In parts."""
        for count, columns in self._parts:
            cells = columns[index] if index < len(columns) else [""] * count
            yield cells.split("\n") if isinstance(cells, str) else cells


class Splitter:
    """`blocks` holds the data. `loose` are the other rows that hold a number.

    In a table that `has_words`, a row of data need not hold a number.
    """

    def __init__(
        self,
        rows: Iterable[Row],
        delimiter: str | None,
        hints: FileHints,
        *,
        has_words: bool = False,
    ) -> None:
        self.blocks: list[Block] = []
        self.loose: list[int] = []
        self.header: Row | None = None  # the row that `header_row` names
        self._header_width = 0  # of the header that the last block stands under
        self._is_spaced, self._hints, self._has_words = delimiter == " ", hints, has_words
        self._above: deque[Row] = deque(maxlen=HEAD_LINES)  # since the last row of data
        self._split(pairwise(chain(self._selected(rows), [_END])))
        lone = [row for row in self._above if _has_value(row[1]) and not _is_comment(row[1])]
        if lone and not self.blocks:
            self._above = deque(row for row in self._above if row[0] < lone[-1][0])
            self.loose.remove(lone[-1][0])
            self._begin(lone[-1][1]).add(*lone[-1])
        for block in self.blocks[-1:]:
            block.pack()

    def _selected(self, rows: Iterable[Row]) -> Iterator[Row]:
        first, last = self._hints.row_range
        for row, cells in rows:
            while cells and cells[-1] == "":
                cells.pop()
            if row > last:
                return
            if row == self._hints.header_row and cells:
                self.header = row, cells
            if cells and row >= first:
                yield row, cells
            elif cells and (is_labelled(cells) or not _has_value(cells)):
                self._above.append((row, cells))

    def _split(self, pairs: Iterable[tuple[Row, Row]]) -> None:
        block, count = None, 0
        for (row, cells), (_, following) in pairs:
            if block and not self._above and _is_plainly_next(block, row, cells):
                block.add(row, cells)
            else:
                block = self._place(block, row, cells, following)
            if (count := count + 1) - len(self.loose) > MAX_ROWS + HEAD_LINES:
                raise InputError(TOO_LONG)

    def _place(
        self, block: Block | None, row: int, given: list[Cell], following: list[Cell]
    ) -> Block | None:
        cells = without_comment(given, 1) if self._is_spaced else given
        is_open = block is not None and not self._above
        if _is_comment(cells) and not self._is_label(cells, following, block if is_open else None):
            is_lone = following and not _is_comment(following) and _has_value(cells)
            if block and is_open and is_lone and row == block.rows[-1] + 1:
                block.comments.append(row)
                return block
        elif block and is_open and self._continues(block, row, cells, following):
            return _with_row(block, row, cells)
        elif self._has_words and self._fits_under_header(block, row, cells):
            return _with_row(block if block and is_open else self._begin(cells), row, cells)
        elif self._begins(cells, following):
            return _with_row(self._begin(cells), row, cells)
        self._above.append((row, given))
        self.loose += [row] * _has_value(given)
        return block

    def _begin(self, cells: list[Cell]) -> Block:
        for block in self.blocks[-1:]:
            block.pack()
        if self._above:
            self._header_width = len(self._header_above())
        self.blocks.append(Block(len(self.blocks) + 1, list(self._above), cells))
        self._above.clear()
        return self.blocks[-1]

    def _is_label(self, cells: list[Cell], following: list[Cell], block: Block | None) -> bool:
        """Whether "#2 redo" is a sample's name: so it is in a column of names."""
        if self._is_spaced or len(cells) < 2 or not _has_value(cells[1:]):
            return False
        if block:
            return block.is_labelled and len(cells) >= min(block.width, 3)
        is_alike = _has_value(following) and is_labelled(following)
        return is_alike and min(width := len(self._header_above()), 3) <= len(cells) <= width

    def _fits_under_header(self, block: Block | None, row: int, cells: list[Cell]) -> bool:
        """Whether it stands right under a header, or a row of data, and fits under the header."""
        if row <= (self._hints.header_row or 0):
            return False
        if self._above:
            last, above = self._above[-1]
            fits = len(above) >= len(cells) >= min(len(above), 2)
            is_header = fits and not (_is_comment(above) or _has_value(above))
            return is_header and last == row - 1 and not is_units(cells)
        if block is None or any(cells == each for _, each in block.above):
            return False
        return block.rows[-1] == row - 1 and len(cells) <= max(block.width, self._header_width)

    def _continues(self, block: Block, row: int, cells: list[Cell], following: list[Cell]) -> bool:
        is_gap = row > block.rows[-1] + 1 + _trailing(block)
        is_double_spaced = len(block.rows) < 2 or block.rows[-1] - block.rows[-2] > 1
        if is_gap and not (is_double_spaced and len(cells) == block.width):
            return False
        if not _has_value(cells):
            return all(map(is_missing, cells)) or "nan" in cells
        if any(cells == each for _, each in block.above[-_HEADER_ROWS:]):
            return False
        fits = _first_cell_fits(block, cells, following)
        return fits or self._is_like_above(block, cells, following)

    def _is_like_above(self, block: Block, cells: list[Cell], following: list[Cell]) -> bool:
        """Whether a row has numbers where the row above has them, whatever its first cell holds.

        A first column may mix BC547 and 2N2222, and the last columns may be partly filled.
        """
        if not _LEAST_ALIKE <= len(cells) <= self._header_width:
            return False
        # As in "slope, 1.2, 0.03", under a table with more columns of numbers.
        is_result = is_labelled(cells) and all(map(is_measured, cells[1:]))
        is_short = len(cells) < block.width and _has_value(block.last[len(cells) :])
        if is_result and is_short and not _is_unlabelled_data(following):
            return False
        pairs = zip(block.last[1:], cells[1:], strict=False)
        return all(
            is_measured(a) == is_measured(b) or is_missing(a) or is_missing(b) for a, b in pairs
        )

    def _begins(self, cells: list[Cell], following: list[Cell]) -> bool:
        if not _has_value(cells):
            return False
        is_stated = self._hints.rows or self._hints.header_row
        if is_stated and not self.blocks and not (self._hints.rows and is_labelled(cells)):
            return True
        if self._is_spaced:
            following = without_comment(following, 1)
        header = self._header_above()
        if len(header) >= len(cells) >= min(2, len(header)):
            is_text = is_labelled(cells) and _is_unlabelled_data(following)
            values = [
                is_measured(a) for a, b in zip(cells, following, strict=False) if is_measured(b)
            ]
            return not (is_text and 2 * sum(values) < len(values))
        is_repeated = any(cells == each for block in self.blocks[-1:] for _, each in block.above)
        if is_repeated or _header_like(cells, following):
            return False
        shape = len(cells), is_labelled(cells)
        for block in self.blocks[-1:]:
            is_short = 1 < len(cells) < block.width and not (block.is_labelled or shape[1])
            if is_short or shape == (block.width, block.is_labelled):
                return True
            is_after_gap = not self._above and (block.is_labelled or not is_labelled(cells))
            if is_after_gap and self._is_like_above(block, cells, following):
                return True
        return _has_value(following) and shape == (len(following), is_labelled(following))

    def _header_above(self) -> list[Cell]:
        """The widest of the last few rows that could name columns."""
        last = [self._above[-n][1] for n in range(1, 1 + min(_HEADER_ROWS, len(self._above)))]
        rows = [
            each for each in last if each[0] == "" or not (_is_comment(each) or _has_value(each))
        ]
        return max(rows, key=len, default=[])


def _first_cell_fits(block: Block, cells: list[Cell], following: list[Cell]) -> bool:
    """Whether a row's first cell is of the block's kind, or is a lone exception to it."""
    if block.is_labelled:
        return is_labelled(cells) or not following or is_labelled(following)
    if not is_labelled(cells) or is_statistic(_label(cells)):
        return True
    # One word in a column of numbers is a slip, which is refused if that column is read.
    is_among_data = _is_unlabelled_data(following)
    is_header = _header_like(cells, following) and len(block.rows) < _HEADER_ROWS
    return len(cells) == block.width and not is_header and (is_among_data or len(cells) > 2)


def is_labelled(cells: list[Cell]) -> bool:
    """Whether a row begins with a word, and not with a number, a date or a gap."""
    first = cells[0]
    if not isinstance(first, str) or first[:1].isdigit():
        return False
    return not (is_missing(first) or is_measured(first))


def without_comment(cells: list[Cell], start: int) -> list[Cell]:
    for index, cell in enumerate(cells[start:], start):
        if isinstance(cell, str) and cell[:1] in "#%/!" and COMMENT.match(cell):
            return cells[:index]
    return cells


def _is_plainly_next(block: Block, row: int, cells: list[Cell]) -> bool:
    """A quick test that settles nearly every row."""
    first = cells[0]
    if block.is_labelled or len(cells) != block.width or row != block.rows[-1] + 1:
        return False
    return not isinstance(first, str) or (first[-1:].isdigit() and first[0] in "-+.0123456789")


def _with_row(block: Block, row: int, cells: list[Cell]) -> Block:
    block.add(row, cells)
    if is_statistic(label := _label(cells)) or (is_labelled(cells) and not block.is_labelled):
        block.labels[row] = label
    return block


def _trailing(block: Block) -> int:
    """How many comments follow its last row."""
    return max(block.comments[-1] - block.rows[-1], 0) if block.comments else 0


def _header_like(cells: list[Cell], following: list[Cell]) -> bool:
    """As ",450,500" is: numbers that name columns, beside an empty corner."""
    return cells[0] == "" and bool(following) and following[0] != ""


def _label(cells: list[Cell]) -> str:
    first = next(cell for cell in cells if cell != "")
    return first if isinstance(first, str) else ""


def _has_value(cells: list[Cell]) -> bool:
    return any(map(is_measured, reversed(cells)))


def _is_unlabelled_data(cells: list[Cell]) -> bool:
    return _has_value(cells) and not is_labelled(cells)


def _is_comment(cells: list[Cell]) -> bool:
    return isinstance(first := cells[0], str) and bool(COMMENT.match(first))


def _packed(cells: Sequence[Cell]) -> str | Sequence[Cell]:
    try:
        return "\n".join(cells)  # type: ignore[arg-type]
    except TypeError:  # a workbook's numbers
        return cells
