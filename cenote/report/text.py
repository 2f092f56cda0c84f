"""Rows as plain text and as HTML. Whatever a user wrote stays text in both."""

import html
import math
from collections.abc import Iterable, Sequence
from typing import Any

from cenote.errors import printable

Rows = Sequence[Sequence[str]]
MOST_LISTED = 20


def number(value: float, digits: int = 10) -> str:
    return f"{value + 0.0:.{digits}g}"


def aligned(rows: Rows, *, right: Sequence[int] = ()) -> str:
    """Rows as columns. A last cell of several lines stays in its column."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
    indent = "\n" + " " * sum(width + 2 for width in widths[:-1])
    lines = (
        "  ".join(
            cell.rjust(widths[column]) if column in right else cell.ljust(widths[column])
            for column, cell in enumerate(row)
        )
        for row in rows
    )
    return "\n".join(line.rstrip().replace("\n", indent) for line in lines)


def as_html(rows: Rows) -> str:
    cell = '<td style="text-align: left; vertical-align: top; white-space: pre-wrap">{}</td>'
    lines = ("".join(cell.format(html.escape(printable(text))) for text in row) for row in rows)
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def listed(items: Iterable[str], separator: str, most: int = MOST_LISTED) -> str:
    items = list(items)
    more = [f"and {len(items) - most:,} more"] if len(items) > most else []
    return separator.join(items[:most] + more)


def shown(value: Any, digits: int = 10) -> str:
    return number(value, digits) if isinstance(value, float) else str(value)


def assignments(pairs: Iterable[tuple[str, Any]], digits: int = 10, most: int = MOST_LISTED) -> str:
    return listed((f"{name} = {shown(at, digits)}" for name, at in pairs), ", ", most)


def estimate(value: float, stderr: float | None, digits: int) -> str:
    """With no more digits than its standard error leaves it."""
    if not stderr or math.isnan(stderr):
        return number(value, digits)
    decimals = 1 - math.floor(math.log10(stderr))
    return f"{number(round(value, decimals), 15)} +/- {number(round(stderr, decimals))}"
