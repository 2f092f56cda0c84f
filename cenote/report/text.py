"""Results as plain text and as HTML. Whatever a user wrote stays text in both."""

import html
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cenote.errors import printable

if TYPE_CHECKING:
    from cenote.result import Result

Rows = Sequence[Sequence[str]]
_MOST_LISTED = 20
_FEW_VARIABLES = 10  # with more, only one point is shown


def number(value: float, digits: int = 10) -> str:
    return f"{value + 0.0:.{digits}g}"


def point(names: Sequence[str], x: Any) -> str:
    return _listed(
        (f"{name} = {number(at)}" for name, at in zip(names, np.ravel(x), strict=True)), ", "
    )


def result_rows(result: "Result") -> Rows:
    rows = [("status", f"{result.status}: {result.message}")]
    if result.roots is not None:
        rows.append(("roots", _listed((number(root, 16) for root in result.roots), "\n") or "none"))
    elif not math.isnan(result.fun):
        rows.append(("maximum" if result.sense == "max" else "minimum", number(result.fun, 12)))
        places = result.optima if len(result.optima) > 1 else [result.x]
        label = f"at {len(places)} points" if len(places) > 1 else "at"
        most = _MOST_LISTED if len(result.variables) <= _FEW_VARIABLES else 1
        rows.append((label, _listed((point(result.variables, x) for x in places), "\n", most)))
    if result.violation > 0:
        rows.append(("violation", number(result.violation, 3)))
    if result.multipliers:
        rows.append(("multipliers", _listed((number(m, 6) for m in result.multipliers), ", ")))
    if result.bound is not None:
        rows.append(("proven bound", number(result.bound, 12)))
    roots = result.roots or []
    if intervals := [
        (a, b) for a, b in result.intervals or [] if not any(a <= x <= b for x in roots)
    ]:
        spans = (f"[{number(left)}, {number(right)}]" for left, right in intervals)
        rows.append(("intervals" if result.roots is None else "undecided", _listed(spans, "\n")))
    several_starts = result._record.header["job"]["starts"] > 1
    others = result.local_optima[0 if several_starts else len(result.optima) :]
    if others and result.intervals is None and len(result.variables) <= _FEW_VARIABLES:
        lines = (
            f"{number(each.fun)} at {point(result.variables, each.x)}"
            + f" (from {each.count} start{'s' * (each.count > 1)})" * several_starts
            for each in others
        )
        label = "local optima" if several_starts else "next best"
        rows.append((label, _listed(lines, "\n", most=10 if several_starts else 3)))
    gradients = f", {result.njev:,} with gradients" if result.njev else ""
    rows.append(("evaluations", f"{result.nfev:,} by {result.method}{gradients}"))
    if result.checkpoint:
        rows.append(("job", str(result.checkpoint)))
    return rows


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


def _listed(items: Iterable[str], separator: str, most: int = _MOST_LISTED) -> str:
    items = list(items)
    more = [f"and {len(items) - most:,} more"] if len(items) > most else []
    return separator.join(items[:most] + more)
