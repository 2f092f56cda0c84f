"""Joining a file's blocks into tables, and choosing one.

A block joins the one before it if it has no header of its own, or repeats that header under no new
title. Of several tables, the one with the wanted names is taken. If that leaves a doubt, none is.
"""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from cenote.errors import InputError, brief
from cenote.tables.blocks import Block, Splitter
from cenote.tables.cell_rows import Sheet, open_sheet
from cenote.tables.header import Header, find_header, spellings, usual_width
from cenote.tables.hints import FileHints
from cenote.tables.numbers import text_of

SETTLE = "See `cenote read`, and give --block, --rows or --header-row."
_MOST_NAMED = 5  # blocks, in a message
_FEW_ROWS = 3  # chosen: fewer rows with no header, beside a longer table, are settings


@dataclass(eq=False)
class Group:
    """Blocks under one header."""

    blocks: list[Block]
    header: Header | None

    @property
    def names(self) -> list[str]:
        return self.header.names if self.header else [""] * usual_width(self.blocks[0])

    @property
    def known(self) -> int:
        return self.header.known if self.header else 0

    @property
    def title(self) -> str:
        """The last line above its header, or else above its data."""
        header, above = self.header, self.blocks[0].above
        lines = [cells for row, cells in above if header and row < header.row] or [
            cells
            for _, cells in above
            if not (header and cells == header.cells) and len(cells) == 1
        ]
        return " ".join(map(text_of, lines[-1])).strip() if lines else ""

    def __str__(self) -> str:
        first, last = self.blocks[0], self.blocks[-1]
        span = f"blocks {first.number} to {last.number} (rows {first.rows[0]}:{last.rows[-1]})"
        return f"{first if first is last else span}{f' {brief(self.title, 40)}' * bool(self.title)}"


class Outline:
    """All the tables of a file."""

    def __init__(self, sheet: Sheet, split: Splitter, wanted: Collection[str], hints: FileHints):
        self.sheet, self.loose, self.hints = sheet, split.loose, hints
        self._wanted, self._stated = wanted, split.header
        if hints.header_row and not split.header:
            raise InputError(f"--header-row is {hints.header_row}, but that row is empty. {SETTLE}")
        if not split.blocks:
            raise InputError(
                "it is empty, or has no data: it must have a header, and under it rows with "
                "numbers. If they are there, give --delimiter or --rows."
            )
        self.groups: list[Group] = []
        for block in split.blocks:
            header = self._header(block)
            if self.groups and self._joins(self.groups[-1], block, header):
                self.groups[-1].blocks.append(block)
            else:
                self.groups.append(Group([block], header))

    @classmethod
    def of_file(
        cls,
        path: Path | None,
        wanted: Collection[str],
        hints: FileHints,
        *,
        has_words: bool = False,
    ) -> "Outline":
        sheet, rows = open_sheet(path, hints, wanted)
        return cls(
            sheet, Splitter(rows, sheet.delimiter, hints, has_words=has_words), wanted, hints
        )

    def chosen(self) -> Group:
        if number := self.hints.block:
            for group in self.groups:
                for block in (each for each in group.blocks if each.number == number):
                    return Group([block], group.header)
            count = self.groups[-1].blocks[-1].number
            raise InputError(f"--block is {number}, but it has only {count}. See `cenote read`.")
        if len(best := self._best()) > 1:
            raise InputError(
                f"it holds several tables: {_listed(best)}. Choose one with --block N; or join "
                "those that have the same columns, with --rows FIRST:LAST."
            )
        if len(best[0].blocks) > 1:
            self.sheet.notes.append(
                f"{best[0]} were joined{_under(best[0])}; --block N reads one alone"
            )
        self._note_others(best)
        return best[0]

    def each_block(self) -> list[Group]:
        """Those of all the tables that have the wanted names, each by itself."""
        self._note_others(best := self._best())
        return [Group([block], group.header) for group in best for block in group.blocks]

    def _best(self) -> list[Group]:
        top = max(ranks := list(map(self._rank, self.groups)))
        return [group for group, rank in zip(self.groups, ranks, strict=True) if rank == top]

    def _note_others(self, read: list[Group]) -> None:
        if others := [group for group in self.groups if group not in read]:
            self.sheet.notes.append(f"not read: {_listed(others)}; --block N chooses another")

    def _rank(self, group: Group) -> tuple[int, bool, bool]:
        first, count = group.blocks[0], sum(len(block.rows) for block in group.blocks)
        positions = [int(name[3:]) for name in self._wanted if is_position(name)]
        is_settings = (first.is_labelled and first.width <= 2) or count < _FEW_ROWS
        return (
            group.known,
            len(group.names) >= max([2, *positions]),
            bool(group.known) or not is_settings,
        )

    def _header(self, block: Block) -> Header | None:
        width, stated = usual_width(block), self._stated if block.number == 1 else None
        above = [stated] if stated else block.above
        found = find_header(self.sheet, above, width, self._wanted)
        short = find_header(self.sheet, above, width - 1, self._wanted) if width > 2 else None
        if (
            short
            and self._lacks_a_name(short, width)
            and not (found and found.row != short.row and found.is_firm)
        ):
            first = self.sheet.head[block.rows[0] - 1 : block.rows[0]]
            if block.is_labelled or "".join(first).startswith('"'):  # row names, as R writes them
                found = short._replace(names=["", *short.names])
            elif found or stated:
                self.sheet.notes.append(
                    "the header lacks a name, which is taken to be the last column's; if it is the "
                    "first, write col2, col3 and so on"
                )
        if not stated:
            return found
        names = list(map(text_of, stated[1]))
        found = found or Header(*stated, names + [""] * (width - len(names)), 0, True)
        return found._replace(is_firm=True, known=len(self._wanted) or 1)

    def _lacks_a_name(self, header: Header, width: int) -> bool:
        line = "".join(self.sheet.head[header.row - 1 : header.row]).rstrip("\n ")
        is_cut = bool(line) and not line.endswith(self.sheet.delimiter or "\n")
        return header.is_firm and len(header.cells) == width - 1 and is_cut

    def _joins(self, group: Group, block: Block, own: Header | None) -> bool:
        first, header = group.blocks[0], group.header
        if header and any(cells == header.cells for _, cells in block.above):
            seen = {tuple(cells) for _, cells in first.above}
            return bool(self.hints.rows) or all(tuple(cells) in seen for _, cells in block.above)
        before = group.blocks[-1]
        if block.rows[0] == before.rows[-1] + 1 and usual_width(block) == usual_width(before) > 2:
            return True  # only its first column differs, as where settings stand beside the data
        # One word in every cell, such as OVER, is a row of no values and no header.
        if own and (own.known or (own.is_firm and len(set(own.names)) > 1)):
            return False
        if block.is_labelled != first.is_labelled:
            lead = {each.casefold() for each in spellings(group.names[0])}
            is_read = any(name.casefold() in lead for name in self._wanted)
            is_named = group.known or (header and header.is_firm and first.width > 2)
            if (is_read and first.width <= 2) or not is_named:
                return False
        width = usual_width(block)
        lacks_last = not block.above and 1 < width <= len(group.names)  # values not yet filled in
        return width == usual_width(first) or lacks_last


def is_position(name: str) -> bool:
    """As col2 is."""
    return name.startswith("col") and name[3:].isascii() and name[3:].isdigit() and len(name) < 10


def _under(group: Group) -> str:
    titles = dict.fromkeys(Group([each], group.header).title for each in group.blocks)
    return f", under {brief([*filter(None, titles)], 100)}" * (len(titles) > 1)


def _listed(groups: list[Group]) -> str:
    more = f" and {len(groups) - _MOST_NAMED:,} more" * (len(groups) > _MOST_NAMED)
    return ", ".join(map(str, groups[:_MOST_NAMED])) + more
