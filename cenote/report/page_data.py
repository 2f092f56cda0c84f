"""What a page's script is given, as JSON: the table's columns, and the points of each figure."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cenote.errors import printable
from cenote.report.report import SortableTable, Tooltips

_SCALE = 10_000  # units of a place, along each side of a figure
_CELL = 30  # such units, or about two pixels; of the points in one, only the topmost is kept
_DIGITS = 12  # of a number: near copies still sort, and the page stays small
_LONGEST = 500  # characters of a cell


def as_data(table: SortableTable | None, figures: Iterable[Any]) -> str:
    """The figures have been drawn, so their layout is final."""
    columns = [_column(name, cells) for name, cells in (table.cells if table else {}).items()]
    places = {row: place for place, row in enumerate(table.rows.tolist())} if table else {}
    tooltips = [_points(each, places) for each in figures]
    data = {"columns": columns, "tooltips": tooltips, "scale": _SCALE}
    # Nothing in it may end the script element that holds it.
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _column(name: str, cells: Any) -> dict[str, Any]:
    if cells.dtype.kind in "iuf":
        return {"name": printable(name), "values": list(map(_number, cells.tolist()))}
    texts = cells.tolist()
    labels = sorted(set(texts) - {""})
    indices = {label: index for index, label in enumerate(labels)}
    shown = [printable(each[:_LONGEST]) for each in labels]
    return {"name": printable(name), "labels": shown, "values": list(map(indices.get, texts))}


def _number(value: float) -> float | None:
    if not math.isfinite(value):
        return None
    return int(value) if value % 1 == 0 and abs(value) < 2**53 else float(f"{value:.{_DIGITS}g}")


def _points(figure: Any, places: Mapping[int, int]) -> dict[str, list[Any]]:
    """From left to right, as the arrow keys step through them."""
    found: dict[tuple[int, int], tuple[int, int, Any]] = {}
    for tooltips in figure.tooltips:
        tips = tooltips.tips
        for index, left, top in _visible(figure, tooltips):
            tip = tips(index) if callable(tips) else places.get(int(tips[index]))
            if tip is not None:
                found[left // _CELL, top // _CELL] = left, top, tip
    points = sorted(found.values(), key=lambda each: each[:2])
    return {key: [each[n] for each in points] for n, key in enumerate(("left", "top", "tips"))}


def _visible(figure: Any, tooltips: Tooltips) -> Sequence[Sequence[int]]:
    """For the last point in each cell: its index, and its place from the left and the top."""
    transform = tooltips.transform or tooltips.axes.transData
    with np.errstate(all="ignore"):
        pixels = transform.transform(np.column_stack([tooltips.x, tooltips.y]).astype(float))
    low, high = tooltips.axes.bbox.padded(1).get_points()
    indices = np.flatnonzero(((low <= pixels) & (pixels <= high)).all(axis=1))[::-1]
    shares = figure.transFigure.inverted().transform(pixels[indices])
    places = np.round(_SCALE * ([0, 1] + [1, -1] * shares)).astype(int)
    kept = np.unique(places // _CELL, axis=0, return_index=True)[1]
    rows: list[list[int]] = np.column_stack([indices, places])[kept].tolist()
    return rows
