"""What `cenote read` shows of a file: its blocks, their columns, and the rows that are left out."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from cenote.errors import InputError, brief, printable
from cenote.report.text import aligned
from cenote.tables.header import spellings
from cenote.tables.hints import FileHints
from cenote.tables.plain import PlainTable
from cenote.tables.selection import Group, Outline, is_position

_MOST_SHOWN = 20  # blocks, or rows that are left out, in the text


def facts_of(path: Path | None, hints: FileHints) -> dict[str, Any]:
    try:
        outline = Outline.of_file(path, (), hints)
        groups = [outline.chosen()] if hints.block else outline.groups
    except InputError as error:
        raise InputError(f"{path or 'standard input'}: {error}") from None
    headers = {group.header.row for group in outline.groups if group.header}
    left_out = {row: "a setting or a remark" for row in outline.loose if row not in headers}
    blocks = []
    for group in groups:
        for block in group.blocks:
            alone = Group([block], group.header)
            facts = {
                "block": block.number,
                "rows": [block.rows[0], block.rows[-1]],
                "header_row": group.header and group.header.row,
                "title": alone.title,
                "joins": group.blocks[0].number if block is not group.blocks[0] else None,
            }
            blocks.append(facts | _contents(outline, alone, left_out))
    notes = [note for note in dict.fromkeys(outline.sheet.notes) if " skipped" not in note]
    rows = [{"row": row, "reason": left_out[row]} for row in sorted(left_out)]
    return {"blocks": blocks, "left_out": rows, "notes": notes}


def _contents(outline: Outline, group: Group, left_out: dict[int, str]) -> dict[str, Any]:
    left_out |= dict.fromkeys(group.blocks[0].comments, "a comment")
    try:
        table = PlainTable("it", outline.sheet, group, (), outline.hints)
    except InputError as error:
        return {"count": 0, "columns": [], "problem": str(error)}
    left_out |= table.left_out
    columns, spelt = [], [spellings(name) for name in table.names]
    headers, table.names = table.names, [f"col{n}" for n in range(1, len(spelt) + 1)]
    counts = Counter(form for forms in spelt for form in set(forms))
    for position, header, forms in zip(table.names, headers, spelt, strict=True):
        usable = (each for each in forms[1:] if each.isidentifier() and counts[each] == 1)
        name = next((each for each in usable if not is_position(each)), position)
        column = {"name": name, "position": position, "header": header * (header != position)}
        columns.append(column | {"holds": _holds(table, position, left_out)})
    return {"count": len(table.rows), "columns": columns, "problem": None}


def _holds(table: PlainTable, name: str, left_out: dict[int, str]) -> str:
    try:
        values = table.measurements(name)
    except InputError as error:
        return f"text: {str(error).partition(': ')[2].partition(', which')[0].partition('. ')[0]}"
    is_coded = np.isnan(values) & ~np.isnan(table.numbers(name))
    left_out |= dict.fromkeys(table.rows[is_coded].tolist(), f"a code for no value, in {name}")
    if not len(known := values[~np.isnan(values)]):
        return "nothing"
    missing = f", {len(values) - len(known):,} missing" * (len(known) < len(values))
    return f"{known.min():.6g} to {known.max():.6g}{missing}"


def as_text(facts: dict[str, Any]) -> str:
    parts = list(map(_block_text, facts["blocks"][:_MOST_SHOWN]))
    lines = [f"Row {each['row']} is left out: {each['reason']}." for each in facts["left_out"]]
    lines = lines[:_MOST_SHOWN] + [f"Note: {printable(note)}." for note in facts["notes"]]
    if max(len(facts["blocks"]), len(facts["left_out"])) > _MOST_SHOWN:
        lines.append(f"Only the first {_MOST_SHOWN} are shown. --json lists them all.")
    return "\n\n".join([*parts, *["\n".join(lines)] * bool(lines)])


def _block_text(block: dict[str, Any]) -> str:
    first, last = block["rows"]
    header = f"header in row {block['header_row']}" if block["header_row"] else "no header"
    title = f", {brief(block['title'])}" * bool(block["title"])
    line = f"Block {block['block']}{title}: rows {first}:{last}, {header}"
    if block["joins"]:
        return f"{line}; joined to block {block['joins']}"
    if block["problem"]:
        return f"{line}; {printable(block['problem'])}"
    keys = ("position", "name", "header", "holds")
    rows = [[printable(column[key]) for key in keys] for column in block["columns"]]
    return f"{line}\n{aligned([['column', 'in a formula', 'header', 'holds'], *rows])}"
